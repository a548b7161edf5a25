// The plots of the receiver view. Each is given its panel and what the view has loaded.

import { fixed, sentence, systemName, unixSeconds, utc } from "../format.js";
import { clockName, outage, whyNoTime } from "../parts.js";
import { markWords, phaseMarks, residualLine, seriesName, takenOff } from "../plots/clocks.js";
import { axis, colour, label, line, plotTime, seriesColour, signalStyle, timeAxis } from "../plots/plot.js";
import { route } from "../route.js";
import { deviation, known, minus } from "../plots/statistics.js";
import { inUnit, unit } from "../unit.js";
import { spikeWords } from "./event_list.js";

const ROW_GAP = 0.035;
const MIN_RANGE_NS = [-2.2, 2.2]; // quiet signals share a scale, and a spike stretches only its own
const NO_TRACE = { time_s: [], time_ns: [], time_pair_ns: [], time_smooth_ns: [], iono_ns: [], elevation_deg: [] };

const signalOf = (key) => key.split(" ")[1];
const satelliteTrace = ({ traces, sat }) => traces.satellites.byKey.get(sat) ?? NO_TRACE;
const titled = (sat, title) => (sat ? `${sat} ${title}` : sentence(title));

/** Why a plot is empty: `cause` if the history has the satellite or system, else that it has not. */
function why({ source, sat }, traces, cause) {
  if (traces.byKey.size) return sentence(cause);
  return outage(source) ?? (sat ? "The history has nothing for this span." : "No satellite has been tracked yet.");
}

/** A dashed line at the moment that the view was opened for. */
function alarmMark() {
  const at_s = Number(route().at);
  if (!(at_s > 0)) return [];
  const x = plotTime(at_s);
  return [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: colour("bad"), dash: "dash", width: 1.5 } }];
}

const overTime = (traces, title, more = {}) => ({ xaxis: timeAxis(traces), yaxis: axis(title), shapes: alarmMark(), ...more });

/** Each is in the row of the signal that it hit hardest. */
function spikeMarks(all, key, yaxis) {
  const spikes = all.filter((event) => event.signal === signalOf(key));
  return {
    name: "Spike",
    x: spikes.map((event) => plotTime(unixSeconds(event.time))),
    y: spikes.map((event) => inUnit(event.size_ns)),
    text: spikes.map((event) => label(spikeWords(event))),
    mode: "markers",
    marker: { symbol: "diamond", size: 11, color: colour("bad"), line: { color: colour("panel"), width: 1.5 } },
    cliponaxis: false,
    yaxis,
  };
}

export function signals(plot, view) {
  const traces = view.traces.signals;
  // A signal that was there only between two plotted points still needs a row for its spikes.
  const spiked = new Map(view.spikes.map(({ sat, signal }) => [`${sat} ${signal}`, { time_s: [], mp_ns: [], mp_smooth_ns: [] }]));
  const rows = [...new Map([...spiked, ...traces.byKey])]
    .filter(([key, trace]) => known(trace.mp_ns).length || spiked.has(key))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const spikeTimes = { time_s: view.spikes.map((event) => unixSeconds(event.time)).reverse() };
  const extent = view.spikes.length ? { end_s: traces.end_s, byKey: new Map([...traces.byKey, ["spikes", spikeTimes]]) } : traces;
  const layout = { showlegend: false, shapes: alarmMark() };
  const lines = rows.flatMap(([key, trace], index) => {
    const { time_s, mp_ns, mp_smooth_ns } = trace;
    const [number, color] = [index ? index + 1 : "", seriesColour(index)];
    const domain = [1 - (index + 1) / rows.length + ROW_GAP, 1 - index / rows.length];
    const title = { text: `<b>${label(signalOf(key))}</b>`, font: { color }, standoff: 10 };
    layout[`yaxis${number}`] = axis("", { title, domain, nticks: 5, automargin: false, autorangeoptions: { include: MIN_RANGE_NS.map(inUnit) } });
    layout.xaxis = timeAxis(extent, { anchor: `y${number}` });
    const yaxis = `y${number}`;
    return [
      line(key, time_s, mp_ns.map(inUnit), color, { width: 1, opacity: 0.55, yaxis }),
      line(`${key}, 60 s`, time_s, mp_smooth_ns.map(inUnit), color, { width: 2.4, yaxis }),
      spikeMarks(view.spikes, key, yaxis),
    ];
  });
  const note = `${unit()} · thin: with noise · bold: 60 s average · ◆ spike`;
  plot.heading(titled(view.sat, "multipath"), note, view.windows.signals, traces);
  return plot.draw(lines, layout, why(view, traces, "no multipath yet: it needs a minute or two of unbroken carrier."));
}

export function blue(plot, view) {
  const { time_s, time_ns, time_pair_ns, time_smooth_ns } = satelliteTrace(view);
  const scatter = (name, values, color) => {
    const rest = minus(values, time_smooth_ns);
    const sigma_ns = deviation(rest);
    return line(sigma_ns == null ? name : `${name}, σ ${fixed(sigma_ns)} ns`, time_s, rest, color, { width: 1.2 });
  };
  const lines = [scatter(seriesName("pair"), time_pair_ns, seriesColour(1)), scatter("BLUE", time_ns, seriesColour(0))];
  const said = view.source.topics.satellites?.rows.find((row) => row.sat === view.sat)?.reason;
  const traces = view.traces.satellites;
  plot.heading(titled(view.sat, "time"), "less the carrier-smoothed BLUE", view.windows.satellites);
  return plot.draw(lines, overTime(traces, "ns"), why(view, traces, said ?? "this satellite gave no time in this span."));
}

function ofSatellite(column, title, note, axisTitle, cause) {
  return (plot, view) => {
    const [trace, traces] = [satelliteTrace(view), view.traces.satellites];
    plot.heading(titled(view.sat, title), note, view.windows.satellites);
    const lines = [line(title, trace.time_s, trace[column], seriesColour(2))];
    return plot.draw(lines, overTime(traces, axisTitle, { showlegend: false }), why(view, traces, cause));
  };
}

export const ionosphere = ofSatellite("iono_ns", "ionosphere", "slant at L1, with any code bias", "ns", "the ionosphere needs codes on two bands.");
export const elevation = ofSatellite("elevation_deg", "elevation", "", "degrees", "the elevation needs an ephemeris and the antenna's position.");

export function clock(plot, view) {
  const residuals = view.traces.clock;
  const shown = [...residuals.byKey].filter(([key]) => key !== "smooth" || !residuals.byKey.has("phase"));
  const lines = shown.map((entry) => residualLine(entry));
  const now = view.source.topics[`clock/${view.system}`] ?? {};
  const note = takenOff(residuals) + markWords(residuals);
  const layout = overTime(residuals, "ns", { shapes: [...alarmMark(), ...phaseMarks(residuals)] });
  plot.heading(`${clockName(view.source)} − ${systemName(view.system)} time`, note, view.windows.clock, residuals);
  return plot.draw(lines, layout, sentence(now.reason ?? whyNoTime(view.source) ?? "this system gave no clock in this span."));
}

export function counter(plot, view) {
  const residuals = view.traces.counter;
  const why = outage(view.source) ?? view.source.topics.pps?.reason;
  const corrected = residuals.byKey.get("corrected");
  const last_s = corrected?.time_s.findLast((_, i) => corrected.residual_ns[i] != null);
  const note = [corrected && `${fixed(corrected.latest_ns)} ns at ${utc(last_s)}`, takenOff(residuals), why].filter((part) => part).join(" · ");
  plot.heading("Counter: lab's pulse to receiver's", note, view.windows.counter, residuals);
  const lines = [...residuals.byKey].map((entry) => residualLine(entry));
  return plot.draw(lines, overTime(residuals, "ns"), sentence(why ?? "the counter gave no reading in this span."));
}

export function multipath(plot, view) {
  const traces = view.traces.multipath;
  const lines = [...traces.byKey].map(([key, trace], index) =>
    line(signalOf(key), trace.time_s, trace.multipath_rms_ns.map(inUnit), seriesColour(index), { width: 2, dash: signalStyle(index) }),
  );
  const layout = overTime(traces, unit(), { yaxis: axis(unit(), { rangemode: "tozero" }) });
  plot.heading(`${systemName(view.system)} multipath RMS`, "all satellites, rolling", view.windows.multipath);
  return plot.draw(lines, layout, outage(view.source) ?? "No RMS in this span: it needs a minute or two of unbroken carrier.");
}

export function tracks(plot, view) {
  const traces = view.traces.tracks;
  const lines = [...traces.byKey].map(([key, { time_s, residual_ns }], index) => {
    const [color, width] = signalOf(key) === "BLUE" ? [colour("text"), 2.2] : [seriesColour(index), 1.2];
    const dash = signalOf(key) === "BLUE" ? "solid" : signalStyle(index);
    return line(signalOf(key), time_s, residual_ns, color, { width, dash });
  });
  plot.heading("CGGTTS tracks", `REFSYS of all satellites ${takenOff(traces, "each signal's mean")}`, view.windows.tracks);
  return plot.draw(lines, overTime(traces, "ns"), whyNoTime(view.source) ?? "No track has ended in this span. One takes 13 minutes, on the BIPM schedule.");
}
