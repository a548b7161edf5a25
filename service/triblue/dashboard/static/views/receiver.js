// A receiver: what it lacks, its clock and counter, its sky, one satellite's traces, and one system's multipath.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html } from "../dom.js";
import { bySystem, systemName } from "../format.js";
import { choices, empty, notes, outage, reason, spanChoices, staleClass, titleRow, unitChoices } from "../parts.js";
import { Stability, loadResiduals } from "../plots/clocks.js";
import { Plot } from "../plots/plot.js";
import { TRACK_SPAN_S, linkWith, route, shownWindow } from "../route.js";
import { get } from "../server.js";
import { skyPlot } from "../plots/sky.js";
import { Traces } from "../plots/traces.js";
import { eventList } from "./event_list.js";
import { multipathTables } from "./multipath_tables.js";
import { readiness } from "./readiness.js";
import * as draw from "./receiver_plots.js";
import { SatelliteChoice } from "./satellite_choice.js";

const SKY_MAP_MS = 10000;
const HISTORIES = ["signals", "satellites", "multipath"];
const RESIDUALS = ["clock", "counter", "tracks"];

const rowsOf = (source, topic) => source.topics[topic]?.rows ?? [];

export class ReceiverView {
  #head = html("div.stack");
  #readiness = html("section.panel.whole", { id: "readiness" });
  #sky = html("section.panel.sky-panel", { id: "sky" });
  #tables = html("div.grid.whole", { id: "tables" });
  #events = html("section.panel.whole", { id: "events" });
  #plots = {
    clock: new Plot("clock", "half", "growing"),
    signals: new Plot("signals", "beside-sky", "tall"),
    counter: new Plot("counter", "half", "growing"),
    blue: new Plot("blue", "third"),
    ionosphere: new Plot("ionosphere", "third"),
    elevation: new Plot("elevation", "third"),
    multipath: new Plot("multipath", "half"),
    tracks: new Plot("tracks", "half"),
  };
  #stability = { clock: new Stability("quarter"), counter: new Stability("quarter", "counter-") };
  #traces = Object.fromEntries(HISTORIES.map((name) => [name, new Traces()]));
  #choice = new SatelliteChoice();
  #maps = { all: [], loadedAt: -Infinity };
  plots = [...Object.values(this.#plots), ...Object.values(this.#stability).flatMap(({ tdev, adev }) => [tdev, adev])];
  element = html("div");

  constructor() {
    const panels = (...names) => names.map((name) => this.#plots[name].element);
    const ofSatellite = panels("signals", "blue", "ionosphere", "elevation");
    const clocks = [this.#withStability("clock"), this.#withStability("counter")];
    const grid = [this.#readiness, clocks, this.#sky, ofSatellite, this.#tables, panels("multipath", "tracks"), this.#events];
    this.element.append(this.#head, html("div.grid", {}, grid));
    this.#head.onchange = ({ target }) => (location.hash = linkWith({ sat: target.value, system: null }));
  }

  #withStability(name) {
    return [this.#plots[name], this.#stability[name].tdev, this.#stability[name].adev].map((plot) => plot.element);
  }

  show(_, source) {
    const { system, sat } = this.#choice.of(source);
    const inView = [...new Set(rowsOf(source, "signals").map((row) => row.sat))];
    const systems = [...new Set(inView.map((name) => name[0]))].sort(bySystem);
    const names = [...new Set([sat, ...inView])].filter((name) => name?.[0] === system).sort();
    this.element.className = `stack ${staleClass(source)} ${source.only_tracks ? "only-tracks" : ""}`;
    fill(
      this.#head,
      html("div", {}, titleRow(source), notes(source)),
      html(
        "div.row",
        {},
        choices("System", systems.map((each) => [systemName(each), { system: each, sat: null }, each === system])),
        sat && html("select", { "aria-label": "Satellite" }, names.map((name) => html("option", {}, name))),
        spanChoices(source, ["Pass", "pass"]),
        unitChoices(),
      ),
      standing(source).map((alarm) => alarmRow(source, alarm)),
    );
    const select = this.#head.querySelector("select");
    if (select && select !== document.activeElement) select.value = sat;
    fill(this.#readiness, readiness(source));
    for (const panel of this.#withStability("counter")) panel.hidden = !source.topics.pps;
    this.#showSky(source, system, sat);
    fill(this.#tables, multipathTables(source, system));
  }

  #showSky(source, system, sat) {
    const maps = this.#maps.all;
    const map = maps.find((each) => each.band === route().band) ?? maps[0];
    const [satellites, signals] = ["satellites", "signals"].map((topic) => rowsOf(source, topic).filter((row) => row.sat[0] === system));
    const plot = skyPlot({ map, satellites, signals, site: source.topics.site, chosen: sat, pass: this.#traces.satellites.byKey.get(sat) });
    const why = satellites.length
      ? "No directions yet: they need ephemerides and the antenna's position."
      : (reason(source) ?? "No satellites have arrived yet.");
    const bands = choices("Band of the map", maps.map((each) => [each.band, { band: each.band }, each === map]));
    fill(this.#sky, html("div.row", {}, html("h2", {}, `Multipath by direction, with ${systemName(system)} now`), html("span.push.small", {}, bands)), plot ?? empty(why));
  }

  async load(source) {
    const { system, sat } = await this.#choice.settle(source);
    const shown = (route().span === "pass" && (await this.#choice.passWindow(source, sat))) || shownWindow(source);
    const windows = {
      signals: { ...shown, topic: "signals", keys: sat ?? "none" },
      satellites: { ...shown, topic: "satellites", keys: sat ?? "none" },
      clock: { ...shown, topic: `clock/${system}` },
      counter: { ...shown, topic: "pps" },
      multipath: { ...shown, topic: `multipath/${system}` },
      tracks: { ...shown, topic: source.only_tracks ? "cggtts" : `cggtts/${system}`, span_s: Math.max(shown.span_s, TRACK_SPAN_S) },
    };
    const asked = get("events", shown);
    const loads = Object.fromEntries(HISTORIES.map((name) => [name, this.#traces[name].load(windows[name])]));
    for (const name of RESIDUALS) loads[name] = loadResiduals(windows[name]).then((found) => (this.#traces[name] = found));
    loads.maps = this.#loadMaps(source);
    Promise.allSettled(Object.values(loads)); // only the first failure is reported
    const events = await asked;
    fill(this.#events, eventList(events));
    for (const [name, plot] of Object.entries(this.#plots)) {
      if (plot.element.hidden) continue;
      await (loads[name] ?? loads.satellites);
      await draw[name](plot, { source, system, sat, events, windows, traces: this.#traces });
      await new Promise((resolve) => setTimeout(resolve)); // lets each plot appear, and clicks through
    }
    for (const [name, stability] of Object.entries(this.#stability)) {
      if (!stability.tdev.element.hidden) await stability.draw(windows[name], outage(source));
    }
  }

  async #loadMaps(source) {
    if (performance.now() - this.#maps.loadedAt < SKY_MAP_MS) return;
    this.#maps = { all: await get("skymap", { source: source.id }), loadedAt: performance.now() };
  }
}
