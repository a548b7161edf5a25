// A plot's lines and ranges in plain SVG, shown until Plotly has started. It takes Plotly's description.

import { html, svg } from "../dom.js";
import { fixed, scientific } from "../format.js";
import { known } from "./statistics.js";

const bounds = (values) => values.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);
const place = (value, [low, high], scale) => (high > low ? (scale(value) - scale(low)) / (scale(high) - scale(low)) : 0.5);
const number = (x) => (typeof x === "string" ? Date.parse(`${x}Z`) : x);
const scaleOf = (axis) => (axis.type === "log" ? Math.log : (value) => value);
const ends = (classes, texts) => html(`div.${classes}`, {}, texts.map((text) => html("span", {}, text)));

function band(lines, yaxis, across) {
  const range = bounds(lines.flatMap((line) => known(line.y)));
  const path = ({ x, y, line }) => {
    const step = (value, i) =>
      `${y[i - 1] == null ? "M" : "L"}${across(x[i]).toFixed(4)},${(1 - place(value, range, scaleOf(yaxis))).toFixed(3)}`;
    const d = y.map((value, i) => (value == null ? "" : step(value, i))).join("");
    return svg("path", { d, stroke: line.color, "stroke-width": line.width });
  };
  const name = yaxis.title.text.replace(/<\/?b>/g, "");
  const write = yaxis.type === "log" ? scientific : fixed;
  return html(
    "div.band",
    {},
    ends("heights", [write(range[1]), name, write(range[0])]),
    html("div", {}, svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none" }, lines.map(path))),
  );
}

export function sketch(all, layout) {
  const lines = all.filter((each) => each.line && known(each.y).length);
  const span = layout.xaxis.type === "log" ? bounds(lines.flatMap((line) => line.x)) : layout.xaxis.range;
  const range = span.map(number);
  const across = (x) => place(number(x), range, scaleOf(layout.xaxis));
  const axisOf = (line) => `yaxis${(line.yaxis ?? "y").slice(1)}`;
  return html(
    "div.sketch.muted.small",
    {},
    [...new Set(lines.map(axisOf))].map((name) => band(lines.filter((line) => axisOf(line) === name), layout[name], across)),
    ends("widths", span.map((x) => String(x).slice(0, 19).replace("T", " "))),
  );
}
