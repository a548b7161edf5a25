// A link: the paper's Figure 3 as it grows, its scatter, and TDEV.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html } from "../dom.js";
import { bySystem, fixed, payloads, systemName } from "../format.js";
import { choices, empty, notes, reason, spanChoices, staleClass, table, titleRow } from "../parts.js";
import { Plot, axis, colour, line, seriesColour, timeAxis } from "../plot.js";
import { TRACK_SPAN_S, route, shownWindow } from "../route.js";
import { get } from "../server.js";
import { deviation, known, mean } from "../statistics.js";
import { Traces } from "../traces.js";

const COMBINATIONS = new Map([
  ["iono_free", ["Ionosphere-free BLUE", "series-0"]],
  ["average", ["Average", "text"]],
]);

const isIonosphereFree = (key) => key === "iono_free" || key.startsWith("L3");
const nameOf = (key) => COMBINATIONS.get(key)?.[0] ?? key;

function systems(source) {
  const differences = [...payloads(source, "epoch"), ...payloads(source, "track")];
  return [...new Set(differences.map((each) => each.system))].sort(bySystem);
}

function chosen(source) {
  const { system = systems(source)[0] ?? "G", per = source.only_tracks && "track" } = route();
  return { system, per: per === "track" ? "track" : "epoch" };
}

/** The single signals, then the combinations, which are drawn over them. */
function ordered(traces) {
  const keys = [...traces.byKey.keys()].filter((key) => !COMBINATIONS.has(key)).concat([...COMBINATIONS.keys()]);
  return keys.filter((key) => traces.byKey.has(key)).map((key) => [key, traces.byKey.get(key)]);
}

/** The ionosphere-free differences scatter several times more, so they get an axis of their own. */
function stacked(lines, traces) {
  const used = (name) => lines.some((each) => each.yaxis === name && known(each.y).length);
  const both = used("y") && used("y2");
  return {
    xaxis: timeAxis(traces, { anchor: used("y2") ? "y2" : "y" }),
    yaxis: axis("Signals, ns", { domain: [both ? 0.53 : 0, 1], visible: used("y") }),
    yaxis2: axis("Iono-free, ns", { domain: [0, both ? 0.47 : 1], visible: used("y2") }),
  };
}

function scatterTable(traces) {
  const rows = ordered(traces).map(([key, { difference_ns, sigma_ns }]) => [
    html("th", {}, nameOf(key)),
    [mean(difference_ns), deviation(difference_ns), mean(sigma_ns)].map((value) => html("td", {}, fixed(value, 3))),
    html("td", {}, String(known(difference_ns).length)),
  ]);
  return rows.length > 0 && table("", ["", "Mean", "Scatter", "Mean sigma", "Points"], rows);
}

export class LinkView {
  #head = html("div.stack");
  #differences = new Plot("difference", "whole", "tall");
  #stability = new Plot("tdev", "half", "growing");
  #scatter = html("section.panel.half", { id: "scatter" });
  #traces = new Traces();
  plots = [this.#differences, this.#stability];
  element = html("div", {}, this.#head, html("div.grid", {}, this.plots.map((plot) => plot.element), this.#scatter));

  show(_, source) {
    const { system, per } = chosen(source);
    this.element.className = `stack ${staleClass(source)}`;
    fill(
      this.#head,
      html("div", {}, titleRow(source), notes(source)),
      html(
        "div.row",
        {},
        choices("System", systems(source).map((each) => [systemName(each), { system: each }, each === system])),
        choices("Points", [
          ["Epochs", { per: "epoch", span: null }, per === "epoch"],
          ["Tracks", { per: "track", span: TRACK_SPAN_S }, per === "track"],
        ]),
        spanChoices(source),
      ),
      standing(source).map((alarm) => alarmRow(source, alarm)),
    );
  }

  async load(source) {
    const { system, per } = chosen(source);
    const shown = { ...shownWindow(source), topic: `${per}/${system}` };
    const [traces, tdev] = await Promise.all([this.#traces.load(shown), get("stability", shown)]);
    const noTracks = "No common track in this span. A track takes 13 minutes, on the BIPM schedule.";
    const why = per === "track" ? noTracks : (reason(source) ?? "No common epoch in this span.");

    const lines = ordered(traces).map(([key, trace], index) => {
      const combination = COMBINATIONS.get(key);
      const [color, style] = combination
        ? [colour(combination[1]), { width: 1.6 }]
        : [seriesColour(1 + (index % 6)), { width: 1, opacity: 0.7 }];
      const yaxis = isIonosphereFree(key) ? "y2" : "y";
      return line(nameOf(key), trace.time_s, trace.difference_ns, color, { ...style, yaxis });
    });
    const note = "A − B per signal and combined, as in the paper's Figure 3";
    this.#differences.heading("Common view", note, shown, per === "epoch" ? traces : null);
    await this.#differences.draw(lines, stacked(lines, traces), why);

    fill(this.#scatter, html("h2", {}, "Over the plotted points, ns"), scatterTable(traces) || empty(why));
    await this.#drawStability(tdev);
  }

  #drawStability(tdev) {
    const lines = [...COMBINATIONS].map(([key, [name, color]]) => ({
      name,
      x: tdev[key].tau_s,
      y: tdev[key].tdev_ns,
      mode: "lines+markers",
      line: { color: colour(color), width: 2 },
    }));
    const logarithmic = { type: "log", dtick: "D2", tickformat: "~f" };
    const layout = { xaxis: axis("Averaging time, s", logarithmic), yaxis: axis("ns", logarithmic) };
    this.#stability.heading("TDEV", "of the plotted points");
    return this.#stability.draw(lines, layout, "TDEV needs more evenly spaced points than this span holds.");
  }
}
