// Draws the charts that charts.py describes, and keeps all time axes in step.
"use strict";
const { time, charts } = JSON.parse(document.getElementById("data").textContent);
const MOST_IN_ONE_LABEL = 12;
const whole = [time.edges[0], time.edges.at(-1)];
const when = (x) => (time.dated ? new Date(x).toISOString().slice(0, 19) : x);
// A point at both ends of each period, so that hovering anywhere in it finds its own value.
const ends = time.edges.slice(1).flatMap((end, t) => [time.edges[t], end - (end - time.edges[t]) / 100]).map(when);
const edges = time.edges.map(when);
const twice = (values) => values.flatMap((value) => [value, value]);
const timed = [];
let shown = whole.map(when);

function trace(series, chart, crowded) {
  const detail = series.detail_unit ? ` (%{customdata:,.4~f} ${series.detail_unit})` : "";
  const common = {
    name: series.name,
    mode: "lines",
    customdata: series.detail,
    hovertemplate: `${crowded ? "%{x}: " : ""}%{y:,.2f}${detail}`,
    line: { color: series.colour, width: 1.5, dash: series.kind === "dashed" ? "dash" : "solid" },
  };
  if (series.kind === "curve") return { ...common, x: chart.prices, y: series.values, mode: "lines+markers" };
  if (series.kind === "level") return { ...common, x: edges, y: series.values };
  const step = { ...common, x: ends, y: twice(series.values), line: { ...common.line, shape: "hv" } };
  if (series.kind === "right") return { ...step, yaxis: "y2", line: { ...step.line, width: 1.1 } };
  if (series.kind !== "above" && series.kind !== "below") return step;
  return { ...step, stackgroup: series.kind, fillcolor: series.colour, line: { ...step.line, width: 0 } };
}

function switches(rows) {
  const state = (row) => row.values.map((on, t) => `${row.name}: ${on ? `on, ${row.detail[t].toFixed(2)} MW` : "off"}`);
  return {
    type: "heatmap",
    x: edges,
    z: rows.map((row) => row.values),
    text: rows.map(state),
    hovertemplate: "%{text}<extra></extra>",
    colorscale: [[0, "#eef1f2"], [1, "#0072B2"]],
    zmin: 0,
    zmax: 1,
    ygap: 2,
    showscale: false,
  };
}

function layout(chart, crowded) {
  const rows = chart.series.length;
  const longest = Math.max(...chart.series.map((series) => Math.min(series.name.length, 26)));
  const found = {
    height: 290 + 20 * Math.min(Math.ceil((rows * (50 + 7 * longest)) / 800), 12), // with room for the legend
    margin: { l: 130, r: 70, t: 10, b: 50 }, // the same in all, so that their times line up
    font: { family: "system-ui, sans-serif", size: 12 },
    hovermode: crowded ? "closest" : "x unified",
    hoverlabel: { namelength: -1 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    xaxis: {
      type: time.dated ? "date" : "linear",
      range: [...shown],
      title: { text: time.title },
      hoverformat: time.dated ? "%d %b %H:%M" : ".2f",
    },
    yaxis: { title: { text: chart.unit }, fixedrange: true, exponentformat: "none", separatethousands: true },
    yaxis2: { title: { text: chart.right }, fixedrange: true, overlaying: "y", side: "right", showgrid: false, zeroline: false, tickmode: "auto" },
  };
  if (chart.prices) {
    return { ...found, height: 480, xaxis: { title: { text: "price per MWh" }, range: chart.range } };
  }
  if (chart.series[0].kind !== "switch") return found;
  const names = { tickvals: chart.series.map((_, k) => k), ticktext: chart.series.map((row) => row.name) };
  const yaxis = { ...names, autorange: "reversed", fixedrange: true, showgrid: false, zeroline: false, ticks: "", tickfont: { size: 10 } };
  return { ...found, height: 90 + 16 * rows, margin: { ...found.margin, t: 30 }, hovermode: "closest", showlegend: false, yaxis };
}

function follow(source, change) {
  const zoomed = "xaxis.range[0]" in change && [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (!zoomed && !change["xaxis.autorange"]) return;
  shown = zoomed || whole.map(when);
  for (const other of timed) {
    if (other !== source || !zoomed) Plotly.relayout(other, { "xaxis.range": [...shown] });
  }
}

async function draw(holder) {
  if (holder.data || holder.closest("details:not([open])")) return;
  const chart = charts[holder.dataset.chart];
  const crowded = chart.series.length > MOST_IN_ONE_LABEL || Boolean(chart.prices);
  const traces = chart.series[0].kind === "switch" ? [switches(chart.series)] : chart.series.map((s) => trace(s, chart, crowded));
  const buttons = [["zoom2d", "pan2d", "autoScale2d", "toImage"]];
  const options = { responsive: true, displaylogo: false, typesetMath: false, doubleClick: "autosize", modeBarButtons: buttons };
  await Plotly.newPlot(holder, traces, layout(chart, crowded), options);
  if (chart.prices) return;
  timed.push(holder);
  holder.on("plotly_relayout", (change) => follow(holder, change));
}

async function drawAll() {
  for (const holder of document.querySelectorAll("[data-chart]")) await draw(holder);
}

document.addEventListener("toggle", drawAll, true);
drawAll();
