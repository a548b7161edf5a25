// A card for each receiver and link, to be read across a room.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html, svg } from "../dom.js";
import { bySystem, duration, fixed, payloads, sentence, systemName } from "../format.js";
import { empty, identity, notes, staleClass, titleRow } from "../parts.js";
import { known, roundUp, runs } from "../statistics.js";
import { Traces } from "../traces.js";

const MOST_TRENDS = 12;
const TREND_S = 900;

const inSystemOrder = (source, head) => payloads(source, head).sort((a, b) => bySystem(a.system, b.system));

/** The systems' clocks, or a link's differences, with the first that has a value in front. */
function headlines(source) {
  const [head, field] = source.is_link ? ["epoch", "average_ns"] : ["clock", "time_ns"];
  return inSystemOrder(source, head).sort((a, b) => (a[field] == null) - (b[field] == null));
}

function figure(caption, value_ns, sigma_ns, classes = "") {
  const unit = html("span.muted", {}, sigma_ns == null ? " ns" : ` ± ${fixed(sigma_ns)} ns`);
  return html("div.live", {}, html("p.muted", {}, caption), html(`p.figure.${classes}`, {}, fixed(value_ns), unit));
}

function others(list, field) {
  const each = (one) => html("span", {}, html("span.muted", {}, `${systemName(one.system)} `), `${fixed(one[field])} ns`);
  return html("div.row.live", {}, list.filter((one) => one[field] != null).map(each));
}

function trend(times, values) {
  const some = known(values ?? []);
  if (some.length < 2) return null;
  const [low, high, span_s] = [Math.min(...some), Math.max(...some), times.at(-1) - times[0]];
  const place = (i) => `${((times[i] - times[0]) / span_s).toFixed(4)},${((high - values[i]) / (high - low || 1)).toFixed(3)}`;
  const lines = runs(times).map((run) => svg("polyline", { points: run.filter((i) => values[i] != null).map(place).join(" ") }));
  return html(
    "div.live",
    {},
    svg("svg", { class: "trend", viewBox: "0 -0.05 1 1.1", preserveAspectRatio: "none" }, lines),
    html("p.muted.small", {}, `Last ${duration(span_s)}, ${fixed(high - low)} ns from lowest to highest`),
  );
}

function bars(caption, items, top, whyEmpty) {
  const bar = ([name, value]) => {
    const rail = html("div.rail", {}, html("div", { style: `width:${Math.round((100 * value) / top)}%` }));
    return html("div.bar", {}, html("span", {}, name), rail, html("b", {}, fixed(value)));
  };
  return [html("p.muted", {}, items.length ? caption : whyEmpty), html("div.bars.live", {}, items.map(bar))];
}

const multipath = (source) => inSystemOrder(source, "multipath").filter((each) => each.multipath_rms_ns != null);

function receiverBody(source, trace, top_ns) {
  const [clock, ...rest] = headlines(source);
  const signals = multipath(source).map((each) => [`${each.system} ${each.signal}`, each.multipath_rms_ns]);
  const whyNone = clock?.time_ns == null && !source.topics.status?.reason && (clock?.reason ?? "no clock has arrived yet");
  return [
    figure(`Receiver clock − ${clock ? systemName(clock.system) : "system"} time`, clock?.time_ns, clock?.time_sigma_ns),
    whyNone && html("p.muted", {}, sentence(whyNone)),
    others(rest, "time_ns"),
    trend(trace?.time_s, trace?.time_ns),
    bars("Multipath RMS, ns", signals, top_ns, "No multipath yet: it needs a minute or two of unbroken carrier."),
  ];
}

function linkBody(source, trace) {
  const [first, ...rest] = headlines(source);
  if (!first) return empty("No common epoch of the two receivers has arrived yet.");
  return [
    figure(`${systemName(first.system)} common view, average of all signals`, first.average_ns, first.average_sigma_ns),
    others(rest, "average_ns"),
    trend(trace?.time_s, trace?.difference_ns),
    figure("Ionosphere-free BLUE", first.iono_free_ns, first.iono_free_sigma_ns, "second"),
    html("p.muted", {}, `${first.satellites} satellites in common`),
  ];
}

export class Overview {
  element = html("div.stack");
  plots = [];
  #live = null;
  #trends = new Map();

  show(live) {
    this.#live = live;
    const worst_ns = Math.max(0, ...live.sources.flatMap(multipath).map((each) => each.multipath_rms_ns));
    const cards = live.sources.map((source) => this.#card(source, roundUp(worst_ns, 1)));
    const why = live.connected
      ? "The broker is there, but no station has published to it. Start one with “triblue run” or “triblue demo”."
      : "Nothing to show until the broker answers.";
    fill(
      this.element,
      cards.length ? html("div.cards", {}, cards) : empty(why),
      live.ignored && html("p.muted.small", {}, `Messages ignored as malformed or over a limit: ${live.ignored}`),
    );
  }

  async load() {
    const shown = this.#live.sources.filter((source) => headlines(source).length).slice(0, MOST_TRENDS);
    const loads = shown.map(async (source) => {
      const { system } = headlines(source)[0];
      const [topic, keys] = source.is_link ? [`epoch/${system}`, "average"] : [`clock/${system}`, system];
      const traces = this.#trends.get(source.id) ?? new Traces();
      return [source.id, await traces.load({ source: source.id, topic, keys, span_s: TREND_S })];
    });
    this.#trends = new Map(await Promise.all(loads));
    this.show(this.#live);
  }

  #card(source, top_ns) {
    const alarms = standing(source);
    const [trace] = this.#trends.get(source.id)?.byKey.values() ?? [];
    const alarmed = alarms.some((alarm) => alarm.state === "active") ? "alarmed" : "";
    return html(
      `article.panel.card.${alarmed}.${staleClass(source)}`,
      { "data-source": source.id },
      html("div", {}, titleRow(source), identity(source)),
      html("div.stack", {}, alarms.map((alarm) => alarmRow(source, alarm, { shelves: false }))),
      source.is_link ? linkBody(source, trace) : receiverBody(source, trace, top_ns),
      notes(source),
    );
  }
}
