// A receiver: what it lacks, its clock and counter, its sky, one satellite's traces, and one system's multipath.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html } from "../dom.js";
import { bySystem, sentence, systemName } from "../format.js";
import { ShownHeadline, clockHeadline } from "../headline.js";
import { choices, empty, notes, outage, spanChoices, staleClass, titleRow, unitChoices } from "../parts.js";
import { Stability, loadResiduals } from "../plots/clocks.js";
import { Plot } from "../plots/plot.js";
import { TRACK_SPAN_S, linkWith, route, shownWindow } from "../route.js";
import { get } from "../server.js";
import { Traces } from "../plots/traces.js";
import { EventList } from "./event_list.js";
import { multipathTables } from "./multipath_tables.js";
import { readiness } from "./readiness.js";
import * as draw from "./receiver_plots.js";
import { rfPanel } from "./rf.js";
import { SatelliteChoice } from "./satellite_choice.js";
import { SkyPanel } from "./sky_panel.js";

const HISTORIES = ["signals", "satellites", "multipath"];
const RESIDUALS = ["clock", "counter", "tracks"];

const rowsOf = (source, topic) => source.topics[topic]?.rows ?? [];

export class ReceiverView {
  #head = html("div.stack");
  #latest = html("section.panel.third.card", { id: "latest" });
  #headline = new ShownHeadline();
  #readiness = html("section.panel.two-thirds", { id: "readiness" });
  #rf = html("section.panel.whole", { id: "rf" });
  #sky = new SkyPanel();
  #tables = html("div.grid.whole", { id: "tables" });
  #events = new EventList();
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
  #revealed = null;
  plots = [...Object.values(this.#plots), ...Object.values(this.#stability).flatMap(({ tdev, adev }) => [tdev, adev])];
  element = html("div");

  constructor() {
    const panels = (...names) => names.map((name) => this.#plots[name].element);
    const ofSatellite = panels("signals", "blue", "ionosphere", "elevation");
    const clocks = [this.#withStability("clock"), this.#withStability("counter")];
    const grid = [this.#latest, this.#readiness, clocks, this.#sky.element, ofSatellite, this.#tables, panels("multipath", "tracks"), this.#rf, this.#events.element];
    this.element.append(this.#head, html("div.grid", {}, grid));
    this.#head.onchange = ({ target }) => (location.hash = linkWith({ sat: target.value, system: null }));
    this.#sky.element.onclick = ({ target: { dataset } }) => {
      if (dataset.cell) location.hash = linkWith({ cell: dataset.cell });
    };
  }

  #withStability(name) {
    return [this.#plots[name], this.#stability[name].tdev, this.#stability[name].adev].map((plot) => plot.element);
  }

  show(_, source) {
    const { system, sat } = this.#choice.of(source);
    const tracked = [...rowsOf(source, "signals").map((row) => row.sat), ...this.#sky.satellites];
    const systems = [...new Set([...source.systems, ...tracked.map((name) => name[0])])].sort(bySystem);
    const names = [...new Set([sat, ...tracked])].filter((name) => name?.[0] === system).sort();
    this.element.className = `stack ${staleClass(source)} ${source.only_tracks ? "only-tracks" : ""}`;
    fill(
      this.#head,
      html("div", {}, titleRow(source), notes(source)),
      html(
        "div.row",
        {},
        choices("System", systems.map((each) => [systemName(each), { system: each, sat: null }, each === system])),
        sat && html("select", { "aria-label": "Satellite" }, names.map((name) => html("option", {}, name))),
        source.only_tracks ? spanChoices(source) : [spanChoices(source, ["Pass", "pass"]), unitChoices()],
      ),
      standing(source).map((alarm) => alarmRow(source, alarm)),
    );
    const select = this.#head.querySelector("select");
    if (select && select !== document.activeElement) select.value = sat;
    this.#showHeadline(source, system);
    fill(this.#readiness, readiness(source));
    fill(this.#rf, rfPanel(source));
    for (const panel of this.#withStability("counter")) panel.hidden = !source.has_counter;
    this.#sky.show(source, system, sat, this.#traces.satellites.byKey.get(sat));
    fill(this.#tables, multipathTables(source, system));
  }

  #showHeadline(source, system) {
    const headline = this.#headline.of(source, `${source.lead_topic}/${system}`);
    const why = (!route().at && source.topics[`clock/${system}`]?.reason) || `${systemName(system)} gave no clock at this time`;
    fill(this.#latest, headline ? clockHeadline(source, headline) : empty(`${sentence(why)}.`));
  }

  /** An alarm's or a spike's link is followed for the satellite's traces, which lie below the clock. */
  reveal() {
    const { sat, at } = route();
    const asked = sat && at && `${sat} ${at}`;
    if (asked && asked !== this.#revealed) this.#plots.signals.element.scrollIntoView({ block: "nearest" });
    this.#revealed = asked;
  }

  async load(source) {
    const { hash } = location;
    const { system, sat } = await this.#choice.settle(source);
    const shown = (route().span === "pass" && (await this.#choice.passWindow(source, sat))) || shownWindow(source);
    const windows = {
      signals: { ...shown, topic: "signals", keys: sat ?? "none" },
      satellites: { ...shown, topic: "satellites", keys: sat ?? "none" },
      clock: { ...shown, topic: `clock/${system}` },
      counter: { ...shown, topic: "pps" },
      multipath: { ...shown, topic: `multipath/${system}` },
      tracks: { ...shown, topic: `cggtts/${system}`, span_s: Math.max(shown.span_s, source.only_tracks ? 0 : TRACK_SPAN_S) },
    };
    const spikes = get("events", { ...shown, kinds: "spike", keys: sat ?? "none" });
    const loads = Object.fromEntries(HISTORIES.map((name) => [name, this.#traces[name].load(windows[name])]));
    for (const name of RESIDUALS) loads[name] = loadResiduals(windows[name]).then((found) => (this.#traces[name] = found));
    const panels = Promise.all([this.#sky.load(source), this.#events.load(shown, sat), this.#headline.load(source, `${source.lead_topic}/${system}`)]);
    Promise.allSettled([...Object.values(loads), panels]); // only the first failure is reported
    const { events } = await spikes;
    for (const [name, plot] of Object.entries(this.#plots)) {
      if (plot.element.hidden) continue;
      await (loads[name] ?? loads.satellites);
      if (hash !== location.hash) return; // the next load need not wait for plots that it will replace
      await draw[name](plot, { source, system, sat, spikes: events, windows, traces: this.#traces });
      await new Promise((resolve) => setTimeout(resolve)); // lets each plot appear, and clicks through
    }
    for (const [name, stability] of Object.entries(this.#stability)) {
      if (!stability.tdev.element.hidden) await stability.draw(windows[name], this.#traces[name], outage(source));
    }
    await panels;
  }
}
