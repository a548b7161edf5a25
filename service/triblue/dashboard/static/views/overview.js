// A card for each receiver and link, to be read across a room.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html } from "../dom.js";
import { bySystem, fixed, payloads, sentence, systemName, utc } from "../format.js";
import { clockHeadline, headlines, linkHeadline } from "../headline.js";
import { empty, figure, notes, staleClass, titleRow, unitChoices, verdict } from "../parts.js";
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
  const { system } = headlines(source)[0] ?? {};
  const shown = { source: source.id, span_s: defaultSpan(source) };
  if (source.is_link) return system && { ...shown, topic: `${source.only_tracks ? "track" : "epoch"}/${system}` };
  return source.only_tracks ? { ...shown, topic: "cggtts" } : system && { ...shown, topic: `clock/${system}` };
}

function others(list) {
  const mark = (one) => (one.lab_clock ? html("span.good", { title: "The lab's clock" }, " ✓") : html("span.warning", { title: one.caveats ?? "" }, " ?"));
  const each = (one) => {
    const name = `${one.utc_ns == null ? "" : "UTC by "}${systemName(one.system)} `;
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
  const whyNone = !source.topics.status?.reason && (inSystemOrder(source, "clock")[0]?.reason ?? "no clock has arrived yet");
  const series = (name) => residuals?.byKey.get(name);
  const bold = series("phase") ? "Bold: phase" : series("smooth") ? "Bold: carrier-smoothed" : "Code";
  return [
    clock ? clockHeadline(source, clock) : whyNone && html("p.muted", {}, sentence(whyNone)),
    others(rest),
    rfWarning(source),
    trend(series("blue"), series("phase") ?? series("smooth"), `${bold} · ${takenOff(residuals)}`),
    bars(multipath(source), top_ns),
  ];
}

function tracksBody(source, residuals) {
  // The newest track's verdict is of one signal, so that one is shown.
  const [system, clock] = Object.entries(source.track_clocks).sort(([a], [b]) => bySystem(a, b))[0] ?? [];
  const all = [...(residuals?.byKey ?? [])].sort(([a], [b]) => bySystem(a, b));
  const judged = all.find(([name]) => name === `${system} ${clock?.signal}`);
  const [key, series] = judged ?? all[0] ?? [];
  if (!series) return empty("Only CGGTTS tracks arrive. Loading them…");
  const caption = `${systemName(key[0])} REFSYS of the last track, ${key.slice(2)}, at ${utc(judged ? clock.time_s : series.time_s.at(-1))}`;
  return [figure(caption, judged ? clock.time_ns : series.latest_ns), judged && verdict(source, clock), trend(series, null, sentence(takenOff(residuals, `mean ${fixed(series.mean_ns)} ns`)))];
}

function linkBody(source, residuals) {
  const [first, ...rest] = headlines(source);
  if (!first) return empty("No common epoch of the two receivers has arrived yet.");
  const plotted = residuals?.byKey.get(first.estimate);
  const latest = source.topics[`${source.only_tracks ? "track" : "epoch"}/${first.system}`];
  const codes = ["blue", "iono_free"].find((name) => latest?.[`${name}_ns`] != null);
  return [
    linkHeadline(source, first),
    others(rest),
    plotted && trend(plotted, null, sentence(takenOff(residuals, `mean ${fixed(plotted.mean_ns, 3)} ns`))),
    codes && codes !== first.estimate && [
      figure(`From the codes, ${codes}`, latest[`${codes}_ns`], latest[`${codes}_sigma_ns`], { classes: "second" }),
      verdict(source, { lab_clock: latest[`${codes}_lab_clock`], caveats: latest.caveats }),
    ],
    latest && html("p.muted.live", {}, `${latest.satellites} satellites in common`),
  ];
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
    this.show(this.#live);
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
