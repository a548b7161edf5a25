// A panel with one Plotly chart in the page's colours, or the reason why there is nothing to draw.

import { fill, html } from "../dom.js";
import { duration } from "../format.js";
import { address } from "../server.js";
import { sketch } from "./sketch.js";
import { known, runs } from "./statistics.js";

let script = null;

/** Plotly is 5 MB and takes seconds to start, so it comes after the first picture. Then "plotly" fires. */
function fetchPlotly() {
  if (script) return;
  script = html("script", { src: "plotly.min.js" });
  script.onload = () => dispatchEvent(new Event("plotly"));
  script.onerror = () => {
    script.remove();
    script = null;
  };
  requestAnimationFrame(() => setTimeout(() => document.head.append(script)));
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
export const seriesColour = (index) => colour(`series-${index % 7}`);

// Five dashes and seven colours, so that no two signals look alike.
const DASHES = ["solid", "dash", "dot", "dashdot", "longdash"];
export const signalStyle = (index) => DASHES[index % DASHES.length];

/** Plotly reads tags, entities and %{...} in its labels. Outside text must pass through here. */
export const label = (text) => String(text).replace(/[&<>%$]/g, (sign) => `&#${sign.charCodeAt(0)};`);

/** With no zone, because Plotly would move numbers and Dates to the browser's own. */
export const plotTime = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 23);

export function line(name, times, values, color, { width = 1.5, dash = "solid", ...more } = {}) {
  const pieces = runs(times);
  const along = (pick) => pieces.flatMap((run) => [...run.map(pick), null]);
  return {
    name: label(name),
    x: along((i) => plotTime(times[i])),
    y: along((i) => values[i]),
    mode: known(values).length < 40 ? "lines+markers" : "lines",
    line: { color, width, dash },
    marker: { color, size: 4 + width },
    cliponaxis: false,
    ...more,
  };
}

export function axis(title, more = {}) {
  const lines = { gridcolor: colour("line"), zerolinecolor: colour("line"), linecolor: colour("line") };
  const numbers = { exponentformat: "none", hoverformat: ".3f", automargin: true };
  return { title: { text: title, standoff: 8 }, ...lines, ...numbers, ...more };
}

const TIME_TICKS = {
  tickangle: 0,
  automargin: false,
  tickformatstops: [
    { dtickrange: [null, 59999], value: "%H:%M:%S" },
    { dtickrange: [60000, 86399999], value: "%H:%M" },
    { dtickrange: [86400000, null], value: "%b %e" },
  ],
};

export function timeAxis(traces, more = {}) {
  // A history shorter than the window fills the plot, rather than a sliver of it.
  const first_s = Math.min(traces.end_s - 10, ...[...traces.byKey.values()].map((trace) => trace.time_s[0]));
  const range = [first_s, traces.end_s].map(plotTime);
  return axis("", { type: "date", range, hoverformat: "%Y-%m-%d %H:%M:%S UTC", ...TIME_TICKS, ...more });
}

// Each entry is a group of its own, so that it takes its own width. Else one long name gives each a row on a phone.
const LEGEND = { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "grouped", tracegroupgap: 0 };

export class Plot {
  #heading = html("div.row");
  #chart;
  #empty = html("p.empty");
  #drawn = null; // what Plotly was last given

  constructor(name, classes, chartClasses = "") {
    // It has its full height from the start, so that nothing below it moves away from under the pointer.
    this.#chart = html(`div.plot.${chartClasses}`, {}, html("p.empty", {}, "Loading…"));
    this.element = html(`section.panel.${classes}`, { id: name }, this.#heading, this.#chart, this.#empty);
  }

  /** `shown` is the window behind the plot, offered as CSV. */
  heading(title, note, shown, traces, table = "traces.csv") {
    const thinned = traces?.byKey.size && traces.step_s > 1 && `at most one point in ${duration(traces.step_s)}`;
    const csv = shown && { href: address(table, shown), download: `triblue-${this.element.id}.csv` };
    fill(
      this.#heading,
      html("h2", {}, title),
      html("span.muted.small", {}, [note, thinned].filter((part) => part).join(" · ")),
      csv && html("a.small.push", csv, "CSV"),
    );
  }

  /** `whyEmpty` is shown in place of lines that hold no value. */
  async draw(lines, layout, whyEmpty) {
    const empty = !lines.some((each) => each.y.some((value) => value != null));
    if (empty) this.#show(whyEmpty);
    if (empty || !this.element.clientWidth) return; // in a panel that is not shown, Plotly would guess a size
    this.#show(null);
    const { Plotly } = window;
    if (!Plotly) {
      fill(this.#chart, sketch(lines, layout));
      return fetchPlotly();
    }
    this.#chart.querySelector(".sketch, .empty")?.remove();
    const { fontFamily, fontSize } = getComputedStyle(document.body);
    const rem = parseFloat(fontSize);
    const common = {
      width: this.#chart.clientWidth,
      height: this.#chart.clientHeight,
      font: { family: fontFamily, size: 0.85 * rem, color: colour("muted") },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      margin: { l: 3.6 * rem, r: 1.4 * rem, t: 0.4 * rem, b: 1.5 * rem },
      separators: ".\u202f",
      showlegend: true,
      legend: { ...LEGEND, font: { color: colour("text") } },
      hoverlabel: { namelength: -1 },
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls the page
      uirevision: location.hash, // a zoom lasts until the view changes
    };
    const entries = lines.map((each) => ({ legendgroup: each.name, ...each }));
    // Most loads bring nothing new, and Plotly takes a tenth of a second to find that out.
    const drawn = JSON.stringify([entries, common, layout]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    await Plotly.react(this.#chart, entries, { ...common, ...layout }, { displayModeBar: false });
  }

  close() {
    window.Plotly?.purge(this.#chart);
  }

  #show(whyEmpty) {
    this.#chart.hidden = whyEmpty !== null;
    fill(this.#empty, whyEmpty);
  }
}
