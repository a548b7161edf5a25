// A card for each receiver and link, to be read across a room.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html, svg } from "../dom.js";
import { bySystem, duration, fixed, payloads, sentence, systemName } from "../format.js";
import { empty, notes, staleClass, titleRow } from "../parts.js";
import { defaultSpan } from "../route.js";
import { known, roundUp, runs } from "../statistics.js";
import { Traces } from "../traces.js";

const MAX_TRENDS = 12;
const MAX_LARGE_CARDS = 3;

const inSystemOrder = (source, head) => payloads(source, head).sort((a, b) => bySystem(a.system, b.system));

/** The systems' clocks, or a link's differences, with the first that has a value in front. */
function headlines(source) {
  const [head, field] = source.is_link ? [source.only_tracks ? "track" : "epoch", "average_ns"] : ["clock", "time_ns"];
  return inSystemOrder(source, head).sort((a, b) => (a[field] == null) - (b[field] == null));
}

/** The history behind a card's trend, or nothing. */
function trendWindow(source) {
  const { system } = headlines(source)[0] ?? {};
  const shown = { source: source.id, span_s: defaultSpan(source) };
  if (source.is_link) return system && { ...shown, topic: `${source.only_tracks ? "track" : "epoch"}/${system}`, keys: "average" };
  return source.only_tracks ? { ...shown, topic: "cggtts" } : system && { ...shown, topic: `clock/${system}` };
}

function figure(caption, value_ns, sigma_ns, classes = "") {
  const digits = fixed(value_ns);
  const style = `--characters:${Math.max(digits.length, 7)}`;
  const unit = html("span.muted", {}, sigma_ns == null ? " ns" : ` ± ${fixed(sigma_ns)} ns`);
  return html("div.live", {}, html("p.muted", {}, caption), html(`p.figure.${classes}`, { style }, digits, unit));
}

function others(list, field) {
  const each = (one) => html("span", {}, html("span.muted", {}, `${systemName(one.system)} `), `${fixed(one[field])} ns`);
  return html("div.row.live", {}, list.filter((one) => one[field] != null).map(each));
}

function trend(times, values, smooth = []) {
  const some = known(values ?? []);
  if (some.length < 2) return null;
  const [low, high, span_s] = [Math.min(...some), Math.max(...some), times.at(-1) - times[0]];
  const curve = (heights, name) => {
    const place = (i) => `${((times[i] - times[0]) / span_s).toFixed(4)},${((high - heights[i]) / (high - low || 1)).toFixed(3)}`;
    const points = (run) => run.filter((i) => heights[i] != null).map(place).join(" ");
    return runs(times).map((run) => svg("polyline", { class: name, points: points(run) }));
  };
  const lines = [curve(values), curve(smooth, "smooth")];
  const key = known(smooth).length > 0 && " · bold: carrier-smoothed";
  return html(
    "div.live.trend",
    {},
    html("div", {}, svg("svg", { viewBox: "0 -0.05 1 1.1", preserveAspectRatio: "none" }, lines)),
    html("p.muted.small", {}, `Last ${duration(span_s)}, range ${fixed(high - low)} ns`, key),
  );
}

/** A column of bars for each system, on one scale for all cards. */
function bars(summaries, top_ns) {
  if (!summaries.length) return html("p.muted", {}, "No multipath yet: it needs a minute or two of unbroken carrier.");
  const bar = ({ signal, multipath_rms_ns: rms_ns }) => {
    const rail = html("div.rail", {}, html("div", { style: `width:${Math.round((100 * rms_ns) / top_ns)}%` }));
    return html("div.bar", {}, html("span", {}, signal), rail, html("b", {}, fixed(rms_ns)));
  };
  const column = (system) =>
    html(
      "div",
      {},
      html("p.muted", {}, systemName(system)),
      summaries.filter((each) => each.system === system).map(bar),
    );
  const systems = [...new Set(summaries.map((each) => each.system))];
  return html("div.live", {}, html("h2", {}, "Multipath RMS, ns"), html("div.bars", {}, systems.map(column)));
}

const multipath = (source) => inSystemOrder(source, "multipath").filter((each) => each.multipath_rms_ns != null);

function receiverBody(source, trace, top_ns) {
  const [clock, ...rest] = headlines(source);
  const whyNone = clock?.time_ns == null && !source.topics.status?.reason && (clock?.reason ?? "no clock has arrived yet");
  return [
    figure(`Receiver clock − ${clock ? systemName(clock.system) : "system"} time`, clock?.time_ns, clock?.time_sigma_ns),
    whyNone && html("p.muted", {}, sentence(whyNone)),
    others(rest, "time_ns"),
    trend(trace?.time_s, trace?.time_ns, trace?.time_smooth_ns),
    bars(multipath(source), top_ns),
  ];
}

function tracksBody(key, trace) {
  if (!trace) return empty("Only CGGTTS tracks arrive. Loading them…");
  const caption = `${systemName(key[0])} REFSYS of the last track, ${key.slice(2)}`;
  return [figure(caption, trace.refsys_ns.at(-1)), trend(trace.time_s, trace.refsys_ns)];
}

function linkBody(source, trace) {
  const [first, ...rest] = headlines(source);
  if (!first) return empty("No common epoch of the two receivers has arrived yet.");
  return [
    figure(`${systemName(first.system)} common view, average of the signals`, first.average_ns, first.average_sigma_ns),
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
      cards.length ? html(`div.cards.${cards.length > MAX_LARGE_CARDS ? "many" : ""}`, {}, cards) : empty(why),
      live.ignored && html("p.muted.small", {}, `Messages ignored as malformed or over a limit: ${live.ignored}`),
    );
  }

  async load() {
    const loads = this.#live.sources.filter(trendWindow).slice(0, MAX_TRENDS).map(async (source) => {
      const traces = this.#trends.get(source.id) ?? new Traces();
      return [source.id, await traces.load(trendWindow(source))];
    });
    this.#trends = new Map(await Promise.all(loads));
    this.show(this.#live);
  }

  #card(source, top_ns) {
    const alarms = standing(source);
    const [key, trace] = [...(this.#trends.get(source.id)?.byKey ?? [])].sort(([a], [b]) => bySystem(a, b))[0] ?? [];
    const body = () => (source.only_tracks ? tracksBody(key, trace?.refsys_ns && trace) : receiverBody(source, trace, top_ns));
    const alarmed = alarms.some((alarm) => alarm.state === "active") ? "alarmed" : "";
    return html(
      `article.panel.card.${alarmed}.${staleClass(source)}`,
      { "data-source": source.id },
      titleRow(source),
      html("div.stack", {}, alarms.map((alarm) => alarmRow(source, alarm, { shelves: false }))),
      source.is_link ? linkBody(source, trace) : body(),
      notes(source),
    );
  }
}
