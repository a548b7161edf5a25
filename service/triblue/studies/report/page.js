// Draws each figure from the JSON beside it, one per task, so that the text shows at once.
const axis = { gridcolor: "#e6eaef", zerolinecolor: "#b9c2cd", automargin: true };
const template = {
  layout: {
    colorway: COLOURS,
    font: { family: "system-ui, sans-serif", size: 13, color: "#1c2430" },
    title: { x: 0, xref: "container", font: { size: 15, weight: 600 } },
    margin: { l: 60, r: 20, t: 50, b: 45 },
    xaxis: axis,
    yaxis: axis,
  },
};
// The buttons are listed, since Plotly's own choice includes one that sends the data to its cloud.
const buttons = [["toImage"], ["zoom2d", "pan2d"], ["zoomIn2d", "zoomOut2d", "autoScale2d", "resetScale2d"]];
const config = { responsive: true, displaylogo: false, modeBarButtons: buttons };
for (const figure of document.querySelectorAll("figure")) {
  const { data, layout = {} } = JSON.parse(figure.firstElementChild.textContent);
  const plot = figure.lastElementChild;
  plot.style.height = `${layout.height ?? 420}px`;
  delete layout.height;
  setTimeout(() => Plotly.newPlot(plot, data, { template, ...layout }, config));
}

// A figure does not follow the width of the paper by itself, and a folded part would be left out.
const PAPER_WIDTH_PX = 700; // A4 less its margins
const plots = () => document.querySelectorAll(".js-plotly-plot");
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach((part) => (part.open = true));
  plots().forEach((plot) => Plotly.relayout(plot, { width: Math.min(plot.clientWidth, PAPER_WIDTH_PX), autosize: false }));
});
addEventListener("afterprint", () => {
  folded.forEach((part) => (part.open = false));
  plots().forEach((plot) => Plotly.relayout(plot, { width: null, autosize: true }));
});
