// One system's multipath RMS and correlations, from the rolling summaries.

import { html } from "../dom.js";
import { duration, fixed, payloads, systemName, unixSeconds, utc } from "../format.js";
import { empty, isLive, outage, table } from "../parts.js";
import { route } from "../route.js";
import { inUnit, unit } from "../unit.js";

function panel(title, note, ...body) {
  const heading = html("div.row", {}, html("h2", {}, title), html("span.muted.small", {}, note));
  return html("section.panel.third", {}, heading, body);
}

function rmsTable(summaries) {
  const row = (name, pick) => [html("th", {}, name), summaries.map((each) => html("td", {}, pick(each)))];
  const unseparated = summaries.some((each) => !each.separated);
  const singleBand = summaries.filter((each) => each.n_single_band).map((each) => each.signal);
  return [
    table("live", ["", ...summaries.map((each) => each.signal)], [
      row("Noise and multipath", (each) => fixed(inUnit(each.total_rms_ns))),
      row("Multipath", (each) => fixed(inUnit(each.multipath_rms_ns))),
      row("Samples", (each) => String(each.n)),
    ]),
    singleBand.length > 0 &&
      html("p.muted.small", {}, `${singleBand.join(", ")}: includes code minus one carrier, less the ionosphere's trend.`),
    unseparated && html("p.muted.small", {}, "Epochs are too far apart for a 60 s average to remove the noise."),
  ];
}

function correlationTable(signals, matrix) {
  const cell = (value) => {
    const shade = `color-mix(in srgb, var(--series-${value < 0 ? 1 : 0}) ${Math.round(55 * Math.abs(value ?? 0))}%, transparent)`;
    return html("td", { style: `background:${shade}` }, fixed(value));
  };
  const rows = signals.slice(0, -1).map((signal, i) => [
    html("th", {}, signal),
    signals.slice(1).map((_, j) => (j < i ? html("td") : cell(matrix[i]?.[j + 1]))),
  ]);
  return table("live", ["", ...signals.slice(1)], rows);
}

export function multipathTables(source, system) {
  const summaries = payloads(source, "multipath").filter((each) => each.system === system);
  const correlation = source.topics[`correlation/${system}`];
  const when = ({ time, window_s }) =>
    isLive(source) && !route().at ? `last ${duration(window_s)}` : `${duration(window_s)} up to ${utc(unixSeconds(time))}`;
  const span = (summary) => `${systemName(system)}${summary ? `, ${when(summary)}` : ""}`;
  const why = (text) => empty(outage(source) ?? text);
  const correlations = (field) =>
    correlation?.signals.length > 1
      ? correlationTable(correlation.signals, correlation[field])
      : why("Correlations come once a minute, and need two signals of one satellite.");
  return [
    panel(
      `Code error by signal, RMS in ${unit()}`,
      span(summaries[0]),
      summaries.length ? rmsTable(summaries) : why("The RMS needs a minute or two of unbroken carrier."),
    ),
    panel("Correlation of noise and multipath", span(correlation), correlations("total")),
    panel("Correlation of multipath", span(correlation), correlations("multipath")),
  ];
}
