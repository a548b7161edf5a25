// Time differences less their offset and drift, and their TDEV and ADEV. The server does the arithmetic.

import { duration, fixed } from "../format.js";
import { route } from "../route.js";
import { get, query } from "../server.js";
import { Plot, axis, colour, label, line, plotTime } from "./plot.js";

// A day has 86,400 points to read, so the server rests this many times as long as the last answer took.
const REST_PER_WORK = 10;
const MAX_REST_MS = 20000; // an answer also seems slow when the browser was busy

// Name, colour and width of the series that mean the same in every plot. The later are drawn on top.
// A link's have the names that they have in the topics and in `triblue compare`.
const STYLES = new Map([
  ["interval", ["Counter's reading", "series-1", 1]],
  ["corrected", ["With the sawtooth corrected", "series-0", 1.6]],
  ["pair", ["Reference pair", "series-1", 1.2]],
  ["iono_free", ["iono_free", "series-1", 1.2]],
  ["average", ["average", "series-2", 1.6]],
  ["blue", ["blue", "series-0", 1.2]],
  ["smooth", ["Carrier-smoothed", "series-3", 1.6]],
  ["phase", ["phase", "text", 2]],
]);

export const isCombination = (key) => STYLES.has(key);
// A receiver's tracks and the tables of `triblue analyze` write BLUE.
export const seriesName = (key) => (key === "blue" && route().view === "receiver" ? "BLUE" : (STYLES.get(key)?.[0] ?? key));

/** Shaped as a Traces is, with each series' `residual_ns`. */
export async function loadResiduals(shown) {
  const { traces, ...fit } = await get("residuals", shown);
  const place = (key) => [...STYLES.keys()].indexOf(key);
  return { ...fit, byKey: new Map(Object.entries(traces).sort(([a], [b]) => place(a) - place(b) || (a < b ? -1 : 1))) };
}

export function residualLine([key, { time_s, residual_ns }], more = {}) {
  const [, color, width] = STYLES.get(key);
  return line(seriesName(key), time_s, residual_ns, colour(color), { width, ...more });
}

/** Where the phase began anew or its level was settling, so that neither is taken for the clock's doing. */
export function phaseMarks(residuals) {
  const { begins_anew_s = [], settling_s = [] } = residuals.byKey.get("phase") ?? {};
  const tall = (from_s, to_s) => ({ x0: plotTime(from_s), x1: plotTime(to_s), yref: "paper", y0: 0, y1: 1 });
  return [
    ...begins_anew_s.map((at_s) => ({ type: "line", ...tall(at_s, at_s), line: { color: colour("warning"), dash: "dot" } })),
    ...settling_s.map((ends) => ({ type: "rect", ...tall(...ends), fillcolor: colour("warning"), opacity: 0.08, line: { width: 0 } })),
  ];
}

const rate = (ns_s) => (Math.abs(ns_s) < 1 ? `${fixed(1000 * ns_s, 3)} ps/s` : `${fixed(ns_s, 3)} ns/s`);

/** What has been taken off the series, in words. */
export function takenOff(residuals, what) {
  if (!residuals?.byKey.size) return "";
  const { offset_ns, drift_ns_s, drift_removed, steps_removed } = residuals;
  const parts = [
    what ?? `offset ${fixed(offset_ns)} ns`,
    drift_removed && drift_ns_s != null && `drift ${rate(drift_ns_s)}`,
    steps_removed && `${steps_removed} ${steps_removed > 1 ? "steps" : "step"} of whole milliseconds`,
  ];
  return `less ${parts.filter((part) => part).join(", ")}`;
}

/** What `phaseMarks` has drawn, in words. */
export function markWords(residuals) {
  const { begins_anew_s = [], settling_s = [] } = residuals.byKey.get("phase") ?? {};
  return (begins_anew_s.length ? " · dotted: the phase began anew" : "") + (settling_s.length ? " · shaded: its level is settling" : "");
}

/** A logarithmic axis from one round number to another, so that it has numbers however short the curve is. */
function logAxis(title, values, write, more) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const factors = high > 20 * low ? [1] : [1, 2, 5];
  const round = Array.from({ length: 36 }, (_, i) => i - 24).flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)));
  const tickvals = round.slice(round.findLastIndex((x) => x < low), round.findIndex((x) => x > high) + 1);
  const range = [tickvals[0], tickvals.at(-1)].map(Math.log10);
  return axis(title, { type: "log", tickvals, ticktext: tickvals.map(write), tickangle: 0, range, ...more });
}

/** A panel of TDEV and one of ADEV. `prefix` tells two such pairs on one page apart. */
export class Stability {
  #loaded = { asked: null };

  constructor(classes, prefix = "") {
    this.tdev = new Plot(`${prefix}tdev`, classes, "growing");
    this.adev = new Plot(`${prefix}adev`, classes, "growing");
  }

  async draw(shown, residuals, whyEmpty) {
    const curves = await this.#curves(shown, residuals);
    const [points, step_s] = ["points", "step_s"].map((field) => Math.max(0, ...curves.map(([, curve]) => curve[field])));
    const note = points && `${fixed(points, 0)} points, ${duration(step_s)} apart`;
    for (const [plot, title, field, write, hoverformat] of [
      [this.tdev, "TDEV, ns", "tdev_ns", String, ".4f"],
      [this.adev, "ADEV", "adev", (value) => value.toExponential(0), ".2e"],
    ]) {
      const lines = curves.map(([key, curve]) => ({
        name: label(seriesName(key)),
        x: curve.tau_s,
        y: curve[field],
        mode: "lines+markers",
        line: { color: colour(STYLES.get(key)[1]), width: 2 },
      }));
      const along = (side) => lines.flatMap((each) => each[side]).filter((value) => value);
      const layout = { xaxis: logAxis("Averaging time, s", along("x"), String), yaxis: logAxis("", along("y"), write, { hoverformat }) };
      plot.heading(title, note, curves.length > 0 && shown, null, "stability.csv");
      await plot.draw(lines, layout, whyEmpty ?? "It needs more evenly spaced points than this span holds.");
    }
  }

  /** `residuals` tell whether the data has changed. */
  async #curves(shown, residuals) {
    const data = JSON.stringify([residuals.end_s, ...[...residuals.byKey.values()].map((series) => series.points)]);
    const { asked, dueAt } = this.#loaded;
    if (asked !== query(shown) || (data !== this.#loaded.data && performance.now() > dueAt)) {
      const began = performance.now();
      const curves = Object.entries(await get("stability", shown)).filter(([, curve]) => curve.tau_s.length);
      const ended = performance.now();
      this.#loaded = { asked: query(shown), data, dueAt: ended + Math.min(REST_PER_WORK * (ended - began), MAX_REST_MS), curves };
    }
    return this.#loaded.curves;
  }
}
