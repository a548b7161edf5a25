// The sky plot of one system, and the value and the passes of the cell that was clicked.

import { fill, html } from "../dom.js";
import { direction, systemName, utc } from "../format.js";
import { choices, empty, isLive, outage } from "../parts.js";
import { cellName, skyPlot } from "../plots/sky.js";
import { linkWith, route } from "../route.js";
import { get, query } from "../server.js";
import { withUnit } from "../unit.js";

const REFRESH_MS = 10000;
const DAY_S = 86400; // passes are looked for in the day up to the latest data, or about the time shown
const PASS_SPAN_S = 3600;

function passLink({ sat, start_s, end_s }) {
  const href = linkWith({ sat, system: null, at: (start_s + end_s) / 2, span: PASS_SPAN_S });
  return html("a.button", { href }, `${sat} ${utc(start_s).slice(5, 16)}`);
}

export class SkyPanel {
  element = html("section.panel.sky-panel", { id: "sky" });
  satellites = []; // that the history has of the day
  #maps = [];
  #passes = { cell: null, found: [] };
  #loaded = { asked: null };

  #map() {
    return this.#maps.find((each) => each.band === route().band) ?? this.#maps[0];
  }

  #cell() {
    return this.#map()?.cells.find((each) => cellName(each) === route().cell);
  }

  show(source, system, sat, pass) {
    const map = this.#map();
    const ofSystem = (topic) => (source.topics[topic]?.rows ?? []).filter((row) => row.sat[0] === system);
    const [satellites, signals] = ["satellites", "signals"].map(ofSystem);
    const plot = skyPlot({ map, satellites, signals, site: source.topics.site, chosen: sat, pass });
    const why = satellites.length
      ? "No directions yet: they need ephemerides and the antenna's position."
      : (outage(source) ?? `The latest epoch has no satellite of ${systemName(system)}.`);
    const bands = choices("Band of the map", this.#maps.map((each) => [each.band, { band: each.band }, each === map]));
    const dots = satellites.length > 0 && `, with ${systemName(system)} ${isLive(source) ? "now" : "at the last epoch"}`;
    const heading = html("div.row", {}, html("h2", {}, "Multipath by direction", dots), html("span.push.small", {}, bands));
    fill(this.element, heading, plot ?? empty(why), this.#cellWords());
  }

  #cellWords() {
    const cell = this.#cell();
    if (!cell) return null;
    const passes = this.#passes.cell === route().cell && this.#passes.found;
    return html(
      "div.stack.small",
      { id: "cell" },
      html("p", {}, html("b", {}, `${withUnit(cell.rms_ns)} RMS`), ` of ${cell.n} samples, at ${direction(cell)}`),
      passes && html("div.row", {}, passes.length ? ["Passes:", passes.map(passLink)] : "The history has no pass through it in this day."),
    );
  }

  async load(source) {
    const { at, cell: name } = route();
    const day = { source: source.id, topic: "satellites", span_s: DAY_S, end_s: at && Number(at) + DAY_S / 2 };
    const asked = query({ ...day, name });
    if (asked === this.#loaded.asked && performance.now() - this.#loaded.at < REFRESH_MS) return;
    [this.#maps, this.satellites] = await Promise.all([get("skymap", { source: source.id }), get("satellites", day)]);
    const cell = this.#cell();
    if (cell) {
      const { azimuth_step_deg, elevation_step_deg } = this.#map();
      const place = { azimuth_deg: cell.azimuth_deg, elevation_deg: cell.elevation_deg, azimuth_step_deg, elevation_step_deg };
      this.#passes = { cell: name, found: await get("passes", { ...day, ...place }) };
    }
    this.#loaded = { asked, at: performance.now() };
  }
}
