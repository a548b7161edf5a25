// The sky plot: the accumulated map of one band, and on it each satellite, both coloured by multipath.
// Sectors where the site has changed are outlined.

import { html, svg } from "../dom.js";
import { direction, fixed, sentence } from "../format.js";
import { linkWith, route } from "../route.js";
import { inUnit, unit, withUnit, wordsInUnit } from "../unit.js";
import { known, quantile, roundUp, runs } from "./statistics.js";

const HORIZON = 100; // its radius
const MIN_SCALE_NS = 0.1;
const MIN_SHARE_OF_WORST = 0.75;
const DOT_RADIUS = 4.6;
const LABEL_HALF_WIDTH = 6.5;
const LABEL_HALF_HEIGHT = 3.4;
// From a dot's centre to its label's: below, above, right and left.
const LABEL_SIDES = [[0, 9], [0, -9], [12.5, 0], [-12.5, 0]];
const radius = (elevation_deg) => (HORIZON * (90 - Math.min(Math.max(elevation_deg, 0), 90))) / 90;

function point(azimuth_deg, distance) {
  const angle = (azimuth_deg * Math.PI) / 180;
  return [distance * Math.sin(angle), -distance * Math.cos(angle)].map((value) => Number(value.toFixed(1)));
}

function heat(share) {
  const steps = 2 * Math.min(share, 1);
  const low = Math.min(Math.floor(steps), 1);
  return `color-mix(in oklab, var(--heat-${low + 1}) ${Math.round(100 * (steps - low))}%, var(--heat-${low}))`;
}

/** The outline of a piece of sky of less than half a turn. */
function patch(azimuth_deg, width_deg, low_deg, high_deg) {
  const [left, right] = [-0.5, 0.5].map((side) => azimuth_deg + side * width_deg);
  const [outer, inner] = [low_deg, high_deg].map(radius);
  return (
    `M${point(left, outer)}A${outer},${outer} 0 0 1 ${point(right, outer)}` +
    `L${point(right, inner)}A${inner},${inner} 0 0 0 ${point(left, inner)}Z`
  );
}

export const cellName = ({ azimuth_deg, elevation_deg }) => `${azimuth_deg},${elevation_deg}`;

function cell(own, map, top_ns, chosen) {
  const { azimuth_deg, elevation_deg, rms_ns } = own;
  const half_deg = map.elevation_step_deg / 2;
  const d = patch(azimuth_deg, map.azimuth_step_deg, elevation_deg - half_deg, elevation_deg + half_deg);
  const attributes = { d, style: `fill:${heat(rms_ns / top_ns)}`, "data-cell": cellName(own), "aria-current": cellName(own) === chosen };
  return svg("path", attributes, svg("title", {}, `${withUnit(rms_ns)} RMS at ${direction(own)}`));
}

function outline({ azimuth_deg, azimuth_width_deg, min_elevation_deg, max_elevation_deg }) {
  if (azimuth_deg == null) return svg("circle", { r: radius(min_elevation_deg) });
  return svg("path", { d: patch(azimuth_deg, azimuth_width_deg, min_elevation_deg, max_elevation_deg) });
}

function siteWords(site, risen) {
  const words = ({ name, rms_ns, usual_rms_ns, signals }) => {
    const which = signals.filter((each) => each.change > 0).map((each) => each.signal).join(" ");
    return html("p.bad", {}, `▲ Site change, ${name}: ${fixed(inUnit(rms_ns))} ${unit()} for the usual ${fixed(inUnit(usual_rms_ns))}, on ${which}`);
  };
  if (risen.length) return html("div", {}, risen.map(words));
  return site?.message && html("p.muted.small", {}, sentence(wordsInUnit("site_change", site.message)));
}

/** Neighbours overlap, and the whole sky rises with any of them, so only the worst few are shown. */
function risenSectors(site) {
  const risen = (site?.changed ? site.sectors : []).filter((sector) => sector.change > 0).sort((a, b) => b.ratio - a.ratio);
  return risen.filter((sector) => sector.ratio - 1 >= MIN_SHARE_OF_WORST * (risen[0].ratio - 1) || sector === risen[0]);
}

function graticule() {
  return [
    [0, 30, 60].map((elevation_deg) => svg("circle", { class: "ring", r: radius(elevation_deg) })),
    svg("path", { class: "ring", d: `M${-HORIZON},0H${HORIZON}M0,${-HORIZON}V${HORIZON}` }),
    [30, 60].map((elevation_deg) => svg("text", { x: 7, y: 4 - radius(elevation_deg) }, `${elevation_deg}°`)),
    [..."NESW"].map((letter, quarter) => {
      const [x, y] = point(90 * quarter, HORIZON + 7);
      return svg("text", { x, y }, letter);
    }),
  ];
}

function track({ time_s, azimuth_deg, elevation_deg }) {
  return runs(time_s).map((run) => {
    const placed = run.filter((i) => azimuth_deg[i] != null && elevation_deg[i] != null);
    const points = placed.map((i) => point(azimuth_deg[i], radius(elevation_deg[i]))).join(" ");
    return svg("polyline", { class: "pass", points });
  });
}

/** The area that two boxes share. Each has a centre, and half its width and height. */
function overlap(a, b) {
  const along = (axis) => Math.max(a.half[axis] + b.half[axis] - Math.abs(a.centre[axis] - b.centre[axis]), 0);
  return along(0) * along(1);
}

/** Each dot's label goes on the side where it covers least of the dots and of the labels before it. */
function labelPoints(dots) {
  const taken = dots.map((centre) => ({ centre, half: [DOT_RADIUS, DOT_RADIUS] }));
  const covered = (box) => taken.reduce((sum, other) => sum + overlap(box, other), 0);
  return dots.map(([x, y]) => {
    const sides = LABEL_SIDES.map(([right, down]) => ({ centre: [x + right, y + down], half: [LABEL_HALF_WIDTH, LABEL_HALF_HEIGHT] }));
    const best = sides.reduce((a, b) => (covered(b) < covered(a) ? b : a));
    taken.push(best);
    return best.centre;
  });
}

function marker(satellite, [x, y], [labelX, labelY], signals, chosen, top_ns) {
  const sizes = known(signals.filter((row) => row.sat === satellite.sat).map((row) => row.mp_smooth_ns));
  const worst_ns = sizes.length ? Math.max(...sizes.map(Math.abs)) : null;
  const href = linkWith({ sat: satellite.sat, system: null, span: "pass" });
  return svg(
    "a",
    { href, "aria-current": satellite.sat === chosen, "data-sat": satellite.sat },
    svg("title", {}, `${satellite.sat}: multipath ${fixed(inUnit(worst_ns))} ${unit()}`),
    svg("circle", { cx: x, cy: y, r: DOT_RADIUS, style: `fill:${worst_ns == null ? "var(--panel)" : heat(worst_ns / top_ns)}` }),
    svg("text", { x: labelX, y: labelY }, satellite.sat),
  );
}

/** Null while no direction is known. `pass` is the chosen satellite's trace. */
export function skyPlot({ map, satellites, signals, chosen, pass, site }) {
  const placed = satellites.filter((row) => row.azimuth_deg != null && row.elevation_deg != null);
  const cells = map?.cells ?? [];
  const risen = risenSectors(site);
  if (!placed.length && !cells.length) return risen.length ? siteWords(site, risen) : null;
  const top_ns = roundUp(quantile(cells.map((each) => each.rms_ns), 0.95), MIN_SCALE_NS);
  const dots = placed.map((row) => point(row.azimuth_deg, radius(row.elevation_deg)));
  const chosenCell = route().cell;
  const labels = labelPoints(dots);
  return [
    siteWords(site, risen),
    svg(
      "svg",
      { class: "sky", viewBox: "-113 -113 226 226", role: "group", "aria-label": "Sky plot" },
      svg("g", { class: "map" }, cells.map((each) => cell(each, map, top_ns, chosenCell))),
      svg("g", { class: "guides" }, graticule(), pass && track(pass)),
      svg("g", { class: "changed" }, risen.map(outline)),
      svg("g", { class: "live" }, placed.map((satellite, i) => marker(satellite, dots[i], labels[i], signals, chosen, top_ns))),
    ),
    html("div.row.muted.small", {}, html("span", {}, "0"), html("span.scale"), html("span", {}, `≥ ${fixed(inUnit(top_ns), unit() === "m" ? 2 : 1)} ${unit()}`)),
    html("p.muted.small", {}, "Cells: RMS so far. Dots: worst signal. Click either."),
  ];
}
