// The small plot on an overview card: plain SVG with its two axes.

import { html, svg } from "../dom.js";
import { fixed, utc } from "../format.js";
import { known, roundUp, runs } from "./statistics.js";

const MIN_RANGE_NS = 0.01;
const DAY_S = 86400;

/** `thin` and `bold` are series of residuals, and either may be missing. */
export function trend(thin, bold, caption) {
  const shown = [thin, bold].filter((series) => known(series?.residual_ns ?? []).length > 1);
  if (!shown.length) return null;
  const top_ns = roundUp(Math.max(...shown.flatMap((series) => known(series.residual_ns)).map(Math.abs)), MIN_RANGE_NS);
  const first_s = Math.min(...shown.map((series) => series.time_s[0]));
  const span_s = Math.max(...shown.map((series) => series.time_s.at(-1))) - first_s;
  const curve = (series) => {
    const { time_s, residual_ns } = series;
    const place = (i) => `${((time_s[i] - first_s) / span_s).toFixed(4)},${(-residual_ns[i] / top_ns).toFixed(3)}`;
    const points = (run) => run.filter((i) => residual_ns[i] != null).map(place).join(" ");
    return runs(time_s).map((run) => svg("polyline", { class: series === bold ? "smooth" : null, points: points(run) }));
  };
  const decimals = Math.max(0, -Math.floor(Math.log10(top_ns)));
  const height = (share) => html("span", {}, share ? fixed(share * top_ns, decimals) : "0 ns");
  const moment = (share) => html("span", {}, utc(first_s + share * span_s).slice(span_s > DAY_S / 2 ? 5 : 11, span_s > 600 ? 16 : 19));
  return html(
    "div.live.trend",
    {},
    html("div.heights.muted.small", {}, [1, 0, -1].map(height)),
    html("div.area", {}, svg("svg", { viewBox: "0 -1 1 2", preserveAspectRatio: "none" }, svg("path", { d: "M0,0H1" }), shown.map(curve))),
    html("div.widths.muted.small", {}, [0, 0.5, 1].map(moment)),
    html("p.muted.small", {}, caption),
  );
}
