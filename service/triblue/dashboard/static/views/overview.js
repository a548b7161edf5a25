// A card for each receiver and link, to be read across a room.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html } from "../dom.js";
import { bySystem, fixed, payloads, sentence, systemName } from "../format.js";
import { clockHeadline, headlines, linkHeadline } from "../headline.js";
import { empty, figure, notes, staleClass, titleRow, unitChoices, verdict, whyNoTime } from "../parts.js";
import { loadResiduals, takenOff } from "../plots/clocks.js";
import { quantile, roundUp } from "../plots/statistics.js";
import { trend } from "../plots/trend.js";
import { defaultSpan } from "../route.js";
import { inUnit, unit } from "../unit.js";

const MAX_TRENDS = 12;
const MAX_LARGE_CARDS = 3;

const inSystemOrder = (source, head) => payloads(source, head).sort((a, b) => bySystem(a.system, b.system));

/** The history behind a card's trend, or nothing. */
function trendWindow(source) {
  const [first] = headlines(source);
  return first && { source: source.id, span_s: defaultSpan(source), topic: `${source.lead_topic}/${first.system}` };
}

function others(source, list) {
  const mark = (one) => (one.lab_clock ? html("span.good", { title: "The lab's clock" }, " ✓") : html("span.warning", { title: one.caveats ?? "" }, " ?"));
  const each = (one) => {
    const system = systemName(one.system);
    const name = source.is_link ? `By ${system} ` : one.utc_ns == null ? `Against ${system} time ` : `Against UTC by ${system} `;
    return html("span", {}, html("span.muted", {}, name), `${fixed(one.utc_ns ?? one.value_ns)} ns`, mark(one));
  };
  return html("div.row.live", {}, list.map(each));
}

/** Only what calls for a look. The receiver's view has the rest. */
function rfWarning({ topics: { rf } }) {
  const fallen = rf?.frequencies.filter((each) => each.fallen).map((each) => each.frequency_mhz) ?? [];
  return fallen.length > 0 && html("p.bad.live", {}, `▼ The signals are weaker at ${fallen.join(", ")} MHz`);
}

/** A column of bars for each system, on one scale for all cards. */
function bars(summaries, top_ns) {
  if (!summaries.length) return html("p.muted", {}, "No multipath yet: it needs a minute or two of unbroken carrier.");
  const bar = ({ signal, multipath_rms_ns: rms_ns }) => {
    const rail = html("div.rail", {}, html("div", { style: `width:${Math.round((100 * rms_ns) / top_ns)}%` }));
    return html("div.bar", {}, html("span", {}, signal), rail, html("b", {}, fixed(inUnit(rms_ns))));
  };
  const column = (system) =>
    html(
      "div",
      {},
      html("p.muted", {}, systemName(system)),
      summaries.filter((each) => each.system === system).map(bar),
    );
  const systems = [...new Set(summaries.map((each) => each.system))];
  return html("div.live", {}, html("div.row", {}, html("h2", {}, `Multipath RMS, ${unit()}`), html("span.push.small", {}, unitChoices())), html("div.bars", {}, systems.map(column)));
}

const multipath = (source) => inSystemOrder(source, "multipath").filter((each) => each.multipath_rms_ns != null);

function receiverBody(source, residuals, top_ns) {
  const [clock, ...rest] = headlines(source);
  const whyNone = !whyNoTime(source) && (inSystemOrder(source, "clock")[0]?.reason ?? "no clock has arrived yet");
  const series = (name) => residuals?.byKey.get(name);
  const bold = series("phase") ? "Bold: phase" : series("smooth") ? "Bold: carrier-smoothed" : "Code";
  return [
    clock ? clockHeadline(source, clock) : whyNone && html("p.muted", {}, sentence(whyNone)),
    others(source, rest),
    rfWarning(source),
    trend(series("blue"), series("phase") ?? series("smooth"), `${bold} · ${takenOff(residuals)}`),
    bars(multipath(source), top_ns),
  ];
}

function tracksBody(source, residuals) {
  const [clock, ...rest] = headlines(source);
  if (!clock) return empty("The latest CGGTTS tracks hold no REFSYS.");
  return [clockHeadline(source, clock), others(source, rest), trendLessMean(residuals, `${clock.system} ${clock.estimate}`, 2)];
}

function linkBody(source, residuals) {
  const [first, ...rest] = headlines(source);
  if (!first) return empty("No common epoch of the two receivers has arrived yet.");
  const latest = source.topics[`${source.lead_topic}/${first.system}`];
  const codes = first.by_codes;
  return [
    linkHeadline(source, first),
    others(source, rest),
    trendLessMean(residuals, first.estimate, 3),
    codes && [figure(`From the codes, ${codes.estimate}`, codes.value_ns, codes.sigma_ns, { classes: "second" }), verdict(source, codes)],
    latest && html("p.muted.live", {}, `${latest.satellites} satellites in common`),
  ];
}

function trendLessMean(residuals, key, decimals) {
  const series = residuals?.byKey.get(key);
  return series && trend(series, null, sentence(takenOff(residuals, `mean ${fixed(series.mean_ns, decimals)} ns`)));
}

export class Overview {
  element = html("div.stack");
  plots = [];
  #live = null;
  #trends = new Map();

  show(live) {
    this.#live = live;
    // One poor receiver fills its bars, and does not flatten those of the others.
    const usual_ns = quantile(live.sources.flatMap(multipath).map((each) => each.multipath_rms_ns), 0.9);
    const cards = live.sources.map((source) => this.#card(source, roundUp(usual_ns, 1)));
    const why = live.connected
      ? "The broker is there, but no station has published to it. Start one with “triblue run” or “triblue demo”."
      : "Nothing to show until the broker answers.";
    fill(
      this.element,
      cards.length ? html(`div.cards.${cards.length > MAX_LARGE_CARDS ? "many" : ""}`, {}, cards) : empty(why),
      live.ignored && html("p.muted.small", {}, `Messages ignored as malformed or over a limit: ${live.ignored}`),
    );
  }

  async load() {
    const loads = this.#live.sources
      .filter(trendWindow)
      .slice(0, MAX_TRENDS)
      .map(async (source) => [source.id, await loadResiduals(trendWindow(source))]);
    this.#trends = new Map(await Promise.all(loads));
  }

  #card(source, top_ns) {
    const alarms = standing(source);
    const residuals = this.#trends.get(source.id);
    const body = source.is_link ? linkBody : receiverBody;
    const alarmed = alarms.some((alarm) => alarm.state === "active") ? "alarmed" : "";
    return html(
      `article.panel.card.${alarmed}.${staleClass(source)}`,
      { "data-source": source.id },
      titleRow(source),
      html("div.stack", {}, alarms.map((alarm) => alarmRow(source, alarm, { shelves: false }))),
      source.only_tracks && !source.is_link ? tracksBody(source, residuals) : body(source, residuals, top_ns),
      notes(source),
    );
  }
}
