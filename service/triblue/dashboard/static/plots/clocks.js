// Time differences less their offset and drift, and their TDEV and ADEV. The server does the arithmetic.

import { duration, fixed, scientific } from "../format.js";
import { get, query } from "../server.js";
import { Plot, axis, colour, label, line, plotTime } from "./plot.js";

const MIN_REFRESH_MS = 4000;
const REFRESHES_PER_SPAN = 200; // a day has 86,400 points to read, and changes slowly

// Name, colour and width of the series that mean the same in every plot. The later are drawn on top.
const STYLES = new Map([
  ["interval", ["Counter's reading", "series-1", 1]],
  ["corrected", ["With the sawtooth corrected", "series-0", 1.6]],
  ["pair", ["Reference pair", "series-1", 1.2]],
  ["iono_free", ["Ionosphere-free, equal weights", "series-1", 1.2]],
  ["average", ["Average of the signals", "series-2", 1.6]],
  ["blue", ["Code BLUE", "series-0", 1.2]],
  ["smooth", ["Carrier-smoothed", "series-3", 1.6]],
  ["phase", ["Phase", "text", 2]],
]);

export const isCombination = (key) => STYLES.has(key);
export const seriesName = (key) => STYLES.get(key)?.[0] ?? key;

/** Shaped as a Traces is, with each series' `residual_ns`. */
export async function loadResiduals(shown) {
  const { traces, ...fit } = await get("residuals", shown);
  const place = (key) => [...STYLES.keys()].indexOf(key);
  return { ...fit, byKey: new Map(Object.entries(traces).sort(([a], [b]) => place(a) - place(b) || (a < b ? -1 : 1))) };
}

export function residualLine([key, { time_s, residual_ns }], more = {}) {
  const [name, color, width] = STYLES.get(key);
  return line(name, time_s, residual_ns, colour(color), { width, ...more });
}

/** A dotted line wherever the phase began anew, so that its step is not taken for the clock's. */
export function breakMarks(residuals) {
  const mark = (x) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: colour("warning"), dash: "dot" } });
  return (residuals.byKey.get("phase")?.begins_anew_s ?? []).map(plotTime).map(mark);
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
  const anew = residuals.byKey.get("phase")?.begins_anew_s.length ? " · dotted: the phase began anew" : "";
  return `less ${parts.filter((part) => part).join(", ")}${anew}`;
}

export function frequencyWords({ frequency_offset, frequency_window_s }) {
  return frequency_offset == null ? null : `Frequency offset ${scientific(frequency_offset)} over ${duration(frequency_window_s)}`;
}

/** A panel of TDEV and one of ADEV. `prefix` tells two such pairs on one page apart. */
export class Stability {
  #loaded = { asked: null };

  constructor(classes, prefix = "") {
    this.tdev = new Plot(`${prefix}tdev`, classes, "growing");
    this.adev = new Plot(`${prefix}adev`, classes, "growing");
  }

  async draw(shown, whyEmpty) {
    const curves = await this.#curves(shown);
    const [points, step_s] = ["points", "step_s"].map((field) => Math.max(0, ...curves.map(([, curve]) => curve[field])));
    const note = points && (step_s > 1 ? `${fixed(points, 0)} points, one in ${duration(step_s)}` : `all ${fixed(points, 0)} points`);
    const logarithmic = { type: "log", dtick: 1, minor: { ticks: "outside", tickcolor: colour("line") } };
    for (const [plot, title, field, numbers] of [
      [this.tdev, "TDEV, ns", "tdev_ns", { type: "log", tickformat: "~f", hoverformat: ".4f" }],
      [this.adev, "ADEV", "adev", { ...logarithmic, exponentformat: "e", hoverformat: ".2e" }],
    ]) {
      const lines = curves.map(([key, curve]) => ({
        name: label(seriesName(key)),
        x: curve.tau_s,
        y: curve[field],
        mode: "lines+markers",
        line: { color: colour(STYLES.get(key)[1]), width: 2 },
      }));
      const values = lines.flatMap((each) => each.y).filter((value) => value);
      const dtick = Math.max(...values) > 30 * Math.min(...values) ? 1 : "D2";
      const layout = { xaxis: axis("Averaging time, s", { ...logarithmic, tickformat: "~f" }), yaxis: axis("", { ...numbers, dtick }) };
      plot.heading(title, note);
      await plot.draw(lines, layout, whyEmpty ?? "It needs more evenly spaced points than this span holds.");
    }
  }

  async #curves(shown) {
    const refresh_ms = Math.max(MIN_REFRESH_MS, (1000 * shown.span_s) / REFRESHES_PER_SPAN);
    const { asked, at, curves } = this.#loaded;
    if (asked !== query(shown) || !curves.length || performance.now() - at > refresh_ms) {
      const found = Object.entries(await get("stability", shown)).filter(([, curve]) => curve.tau_s.length);
      this.#loaded = { asked: query(shown), at: performance.now(), curves: found };
    }
    return this.#loaded.curves;
  }
}
