// A receiver: its sky, one satellite's traces, the clock, and the paper's tables for one system.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html } from "../dom.js";
import { bySystem, systemName } from "../format.js";
import { choices, empty, notes, reason, spanChoices, staleClass, titleRow } from "../parts.js";
import { Plot } from "../plot.js";
import { TRACK_SPAN_S, linkWith, route, shownWindow } from "../route.js";
import { get } from "../server.js";
import { skyPlot } from "../sky.js";
import { Traces } from "../traces.js";
import { eventList } from "./event_list.js";
import { paperTables } from "./paper_tables.js";
import * as draw from "./receiver_plots.js";
import { SatelliteChoice } from "./satellite_choice.js";

const SKY_MAP_MS = 10000;
const HISTORIES = ["signals", "satellites", "clock", "multipath", "tracks"];

const rowsOf = (source, topic) => source.topics[topic]?.rows ?? [];

export class ReceiverView {
  #head = html("div.stack");
  #sky = html("section.panel.third", { id: "sky" });
  #tables = html("div.grid.whole", { id: "tables" });
  #events = html("section.panel.half", { id: "events" });
  #plots = {
    signals: new Plot("signals", "two-thirds", "tall"),
    blue: new Plot("blue", "third"),
    ionosphere: new Plot("ionosphere", "third"),
    elevation: new Plot("elevation", "third"),
    clock: new Plot("clock", "half"),
    multipath: new Plot("multipath", "half"),
    tracks: new Plot("tracks", "half"),
  };
  #traces = Object.fromEntries(HISTORIES.map((name) => [name, new Traces()]));
  #choice = new SatelliteChoice();
  #maps = { all: [], loadedAt: -Infinity };
  plots = Object.values(this.#plots);
  element = html("div");

  constructor() {
    const panels = this.plots.map((plot) => plot.element);
    const [ofSatellite, ofSystem] = [panels.slice(0, 4), panels.slice(4)];
    this.element.append(this.#head, html("div.grid", {}, this.#sky, ofSatellite, this.#tables, ofSystem, this.#events));
    this.#head.onchange = ({ target }) => (location.hash = linkWith({ sat: target.value, system: null }));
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
      ),
      standing(source).map((alarm) => alarmRow(source, alarm)),
    );
    const select = this.#head.querySelector("select");
    if (select && select !== document.activeElement) select.value = sat;
    this.#showSky(source, sat);
    fill(this.#tables, paperTables(source, system));
  }

  #showSky(source, sat) {
    const maps = this.#maps.all;
    const map = maps.find((each) => each.band === route().band) ?? maps[0];
    const [satellites, signals] = [rowsOf(source, "satellites"), rowsOf(source, "signals")];
    const plot = skyPlot({ map, satellites, signals, chosen: sat, pass: this.#traces.satellites.byKey.get(sat) });
    const why = satellites.length
      ? "No directions yet: they need ephemerides and the antenna's position."
      : (reason(source) ?? "No satellites have arrived yet.");
    const bands = choices("Band of the map", maps.map((each) => [each.band, { band: each.band }, each === map]));
    fill(this.#sky, html("div.row", {}, html("h2", {}, "Sky"), html("span.push.small", {}, bands)), plot ?? empty(why));
  }

  async load(source) {
    const { system, sat } = await this.#choice.settle(source);
    const shown = (route().span === "pass" && (await this.#choice.passWindow(source, sat))) || shownWindow(source);
    const windows = {
      signals: { ...shown, topic: "signals", keys: sat ?? "none" },
      satellites: { ...shown, topic: "satellites", keys: sat ?? "none" },
      clock: { ...shown, topic: `clock/${system}` },
      multipath: { ...shown, topic: `multipath/${system}` },
      tracks: { ...shown, topic: source.only_tracks ? "cggtts" : `cggtts/${system}`, span_s: Math.max(shown.span_s, TRACK_SPAN_S) },
    };
    const asked = get("events", shown);
    const loads = Object.fromEntries(HISTORIES.map((name) => [name, this.#traces[name].load(windows[name])]));
    loads.maps = this.#loadMaps(source);
    Promise.allSettled(Object.values(loads)); // only the first failure is reported
    const events = await asked;
    fill(this.#events, eventList(events));
    for (const [name, plot] of Object.entries(this.#plots)) {
      await (loads[name] ?? loads.satellites);
      await draw[name](plot, { source, system, sat, events, windows, traces: this.#traces });
      await new Promise((resolve) => setTimeout(resolve)); // lets each plot appear, and clicks through
    }
  }

  async #loadMaps(source) {
    if (performance.now() - this.#maps.loadedAt < SKY_MAP_MS) return;
    this.#maps = { all: await get("skymap", { source: source.id }), loadedAt: performance.now() };
  }
}
