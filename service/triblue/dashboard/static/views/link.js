// A link: the difference from the phase and from the codes, their scatter, and their stability.

import { alarmRow, standing } from "../alarm_rows.js";
import { fill, html } from "../dom.js";
import { bySystem, fixed, sentence, systemName } from "../format.js";
import { ShownHeadline, linkHeadline } from "../headline.js";
import { choices, empty, notes, spanChoices, staleClass, table, titleRow, whyNoTime } from "../parts.js";
import { Stability, isCombination, loadResiduals, markWords, phaseMarks, residualLine, seriesName, takenOff } from "../plots/clocks.js";
import { Plot, axis, line, seriesColour, signalStyle, timeAxis } from "../plots/plot.js";
import { TRACK_SPAN_S, route, shownWindow } from "../route.js";

const SIGNAL_COLOURS = [0, 1, 3, 4, 5, 6]; // the average has the remaining one

const LEGEND =
  "phase: the carrier phase at the codes' level · blue: all codes, weighted by their noise · " +
  "iono_free: ionosphere-free, with equal weights · average: of the signals";

const systems = (source) => source.systems.toSorted(bySystem);

function chosen(source) {
  const { system = systems(source)[0] ?? "G", per = source.only_tracks && "track" } = route();
  return { system, per: per === "track" ? "track" : "epoch" };
}

/** The ionosphere-free differences scatter several times more, so they get an axis of their own. */
function stacked(lines, residuals) {
  const used = (name) => lines.some((each) => each.yaxis === name);
  const both = used("y") && used("y2");
  return {
    xaxis: timeAxis(residuals, { anchor: used("y2") ? "y2" : "y" }),
    yaxis: axis("Signals, ns", { domain: [both ? 0.53 : 0, 1], visible: used("y") }),
    yaxis2: axis("Iono-free, ns", { domain: [0, both ? 0.47 : 1], visible: used("y2") }),
  };
}

function scatterTable(residuals) {
  const all = [...residuals.byKey];
  const ordered = [...all.filter(([key]) => isCombination(key)).reverse(), ...all.filter(([key]) => !isCombination(key))];
  const rows = ordered.map(([key, { mean_ns, scatter_ns, sigma_ns, points, lab_clock }]) => [
    html("th", {}, seriesName(key)),
    [mean_ns, scatter_ns, sigma_ns].map((value) => html("td", {}, fixed(value, 3))),
    html("td", {}, String(points)),
    html("td", {}, lab_clock == null ? "" : lab_clock ? "yes" : "no"),
  ]);
  return rows.length > 0 && [table("small", ["", "Mean", "Scatter", "Sigma", "Points", "Lab clock"], rows), html("p.muted.small", {}, LEGEND)];
}

function baseline({ baseline_m, short_baseline, baseline_source }) {
  const found = baseline_source === "phase" ? "found from the phase" : "from the two positions";
  return baseline_m != null && html("p.muted.small", {}, `${short_baseline ? "Short" : "Long"} baseline of ${fixed(baseline_m)} m, ${found}`);
}

export class LinkView {
  #head = html("div.stack");
  #latest = html("section.panel.third.card", { id: "latest" });
  #headline = new ShownHeadline();
  #phase = new Plot("phase", "two-thirds", "growing");
  #differences = new Plot("difference", "two-thirds", "tall");
  #scatter = html("section.panel.third", { id: "scatter" });
  #stability = new Stability("half");
  plots = [this.#phase, this.#differences, this.#stability.tdev, this.#stability.adev];
  element = html("div");

  constructor() {
    const [phase, differences, ...deviations] = this.plots.map((plot) => plot.element);
    this.element.append(this.#head, html("div.grid", {}, this.#latest, phase, differences, this.#scatter, deviations));
  }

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
    this.#latest.hidden = per === "track" && !source.only_tracks;
    this.#phase.element.hidden = per === "track";
    this.#latest.className = `panel card ${per === "track" ? "whole" : "third"}`;
    const headline = this.#headline.of(source, `${per}/${system}`);
    fill(this.#latest, headline ? linkHeadline(source, headline) : empty("There is no value of this time."), baseline(source.topics.status ?? {}));
  }

  async load(source) {
    const { system, per } = chosen(source);
    const shown = { ...shownWindow(source), topic: `${per}/${system}` };
    const [residuals] = await Promise.all([loadResiduals(shown), this.#headline.load(source, shown.topic)]);
    const noTracks = "No common track in this span. A track takes 13 minutes, on the BIPM schedule.";
    const why = per === "track" ? noTracks : (whyNoTime(source) ?? "No common epoch in this span.");
    if (per === "epoch") await this.#drawPhase(residuals, shown, source.topics[shown.topic]?.phase_reason ?? why);
    await this.#drawCodes(residuals, shown, per, why);
    const note = residuals.drift_removed ? "at the latest point, less the drift" : "of the plotted points";
    const heading = html("div.row", {}, html("h2", {}, "Means and scatter, ns"), html("span.muted.small", {}, note));
    fill(this.#scatter, heading, scatterTable(residuals) || empty(why));
    await this.#stability.draw(shown, residuals, residuals.byKey.size ? null : why);
  }

  #drawPhase(residuals, shown, why) {
    const phase = residuals.byKey.get("phase");
    const layout = { xaxis: timeAxis(residuals), yaxis: axis("ns"), showlegend: false, shapes: phaseMarks(residuals) };
    const note = phase && takenOff(residuals, `mean ${fixed(phase.mean_ns, 3)} ns`) + markWords(residuals);
    this.#phase.heading("A − B from the carrier phase", note, { ...shown, keys: "phase" }, residuals);
    return this.#phase.draw(phase ? [residualLine(["phase", phase], { width: 1.4 })] : [], layout, sentence(why));
  }

  #drawCodes(residuals, shown, per, why) {
    const codes = { ...residuals, byKey: new Map([...residuals.byKey].filter(([key]) => key !== "phase")) };
    const signals = [...codes.byKey.keys()].filter((key) => !isCombination(key));
    const lines = [...codes.byKey].map(([key, series]) => {
      const yaxis = series.is_iono_free ? "y2" : "y";
      if (isCombination(key)) return residualLine([key, series], { yaxis });
      const index = signals.indexOf(key);
      const color = seriesColour(SIGNAL_COLOURS[index % SIGNAL_COLOURS.length]);
      return line(key, series.time_s, series.residual_ns, color, { width: 1, opacity: 0.7, dash: signalStyle(index), yaxis });
    });
    this.#differences.heading("A − B from the codes", takenOff(codes, "each one's mean"), shown, per === "epoch" ? codes : null);
    return this.#differences.draw(lines, stacked(lines, codes), why);
  }
}
