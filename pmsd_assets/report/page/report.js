"use strict";
// Draws the charts of report/charts.py. Plotly reads a few tags in its labels, so every text is escaped.
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;").replace(/\$/g, "&#36;");
const brief = (text) => plain(text.length > 42 ? `${text.slice(0, 28)}…${text.slice(-12)}` : text);
const moment = (minutes) => new Date(minutes * 60000).toISOString().slice(0, 16);
const positions = (items) => items.map((_, index) => index);
const named = (labels) => ({ tickmode: "array", tickvals: positions(labels), ticktext: labels.map(brief), showgrid: false, ticklabelstandoff: 5 });
const WEEK = 7 * 1440;

// Weeks begin on Monday, and none runs across the mark. A band is that of single steps, so it is left out.
function weeklyMeans(chart) {
  const weeks = new Map();
  chart.x.forEach((minutes, index) => {
    const key = `${Math.floor((minutes + 3 * 1440) / WEEK)} ${chart.mark && minutes >= chart.mark[0]}`;
    weeks.has(key) ? weeks.get(key).push(index) : weeks.set(key, [index]);
  });
  const means = (values) => values && [...weeks.values()].map((steps) => {
    const known = steps.map((index) => values[index]).filter((value) => value !== null);
    return known.length ? Number((known.reduce((sum, value) => sum + value) / known.length).toPrecision(4)) : null;
  });
  const series = chart.series.map((own) => ({ ...own, values: means(own.values), lower: null }));
  return { ...chart, x: [...weeks.values()].map(([first]) => chart.x[first]), series };
}

// Steps that zigzag would fill the chart with ink.
function isDense(chart) {
  const values = chart.series[0].values.filter((value) => value !== null);
  const path = values.slice(1).reduce((sum, value, index) => sum + Math.abs(value - values[index]), 0);
  const crossings = path / (Math.max(...values) - Math.min(...values));
  return chart.x.length > 200 && crossings * (chart.x.length / values.length) > 25 && chart.x.at(-1) - chart.x[0] > 8 * WEEK;
}

async function drawWithSwitch(element, chart) {
  const button = element.parentElement.querySelector("b").appendChild(document.createElement("button"));
  const show = (isWeekly) => {
    button.textContent = isWeekly ? "weekly means" : "every step";
    button.title = "Switch between weekly means and every step";
    button.onclick = () => show(!isWeekly);
    return draw(element, isWeekly ? weeklyMeans(chart) : chart);
  };
  await show(true);
}

function lines(chart, layout) {
  const x = chart.x.map(moment);
  const traces = [];
  for (const series of chart.series) {
    const name = brief(series.label);
    if (series.lower) {
      const known = positions(x).filter((index) => series.lower[index] !== null);
      const back = [...known].reverse();
      traces.push({
        x: [...known, ...back].map((index) => x[index]),
        y: [...known.map((index) => series.upper[index]), ...back.map((index) => series.lower[index])],
        fill: "toself", fillcolor: `${series.colour}30`, mode: "none", hoverinfo: "skip", showlegend: false, legendgroup: name,
      });
    }
    const line = { color: series.colour, dash: series.style, width: series.style === "solid" ? 1.4 : 1.2 };
    const showlegend = !traces.some((trace) => trace.name === name);
    traces.push({ x, y: series.values, name, showlegend, legendgroup: name, mode: "lines", connectgaps: true, line });
  }
  Object.assign(layout, { hovermode: "x unified", showlegend: chart.series.length > 1, height: chart.series.length > 1 ? 290 : 220 });
  if (chart.mark) {
    const at = moment(chart.mark[0]);
    layout.shapes = [{ type: "line", x0: at, x1: at, yref: "paper", y0: 0, y1: 1, line: { color: "#59616c", width: 1, dash: "dash" } }];
    layout.annotations = [{ x: at, yref: "paper", y: 1, yanchor: "bottom", xanchor: "left", text: `${chart.mark[1]} →`, showarrow: false }];
  }
  return traces;
}

function scatter(chart, layout) {
  const [series] = chart.series;
  const [names] = chart.notes;
  layout.height = names ? 320 : 240;
  if (chart.ticks.length) Object.assign(layout.xaxis, named(chart.ticks), { zeroline: false, range: [-0.5, chart.ticks.length - 0.5] });
  const line = { color: "#59616c", width: 1, dash: "dash" };
  layout.shapes = chart.levels.map(([, y]) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line }));
  layout.annotations = levelLabels(chart.levels, Math.max(...series.values));
  if (chart.levels.length) layout.margin.r = 30 + 6 * Math.max(...chart.levels.map(([label]) => label.length));
  const hover = names ? { hovertext: names.map(plain), hoverinfo: "text+y" } : { hoverinfo: "x+y" };
  const x = chart.is_timed ? chart.x.map(moment) : chart.x;
  return [{ x, y: series.values, mode: "markers", marker: { color: series.colour, size: 5, opacity: 0.55 }, ...hover }];
}

// Right of the plot. A label that would cover the one below it moves up.
function levelLabels(levels, highest) {
  const gap = 0.06 * Math.max(highest, ...levels.map(([, y]) => y));
  let below = -Infinity;
  return levels.map(([label, y]) => {
    below = Math.max(y, below + gap);
    return { xref: "paper", x: 1, xanchor: "left", y: below, text: plain(label), showarrow: false };
  });
}

function bars(chart, layout) {
  // Bars that begin at `lower` are a timeline, with one bar to a row. The outline keeps an instant visible.
  const isTimeline = Boolean(chart.series[0].lower);
  const row = 10 + 12 * (isTimeline || chart.stacked ? 1 : chart.series.length);
  Object.assign(layout, { height: 100 + chart.x.length * row, showlegend: chart.series.length > 1, barmode: isTimeline ? "overlay" : chart.stacked ? "stack" : "group" });
  Object.assign(layout.yaxis, named(chart.x), { autorange: "reversed", zeroline: false });
  return chart.series.map((series) => ({
    type: "bar", orientation: "h", x: series.values, y: positions(chart.x), name: brief(series.label),
    hovertext: chart.x.map(plain), hoverinfo: "text+x+name", base: series.lower ?? undefined,
    marker: { color: series.colour, line: { color: series.colour, width: isTimeline ? 2 : 0 } },
  }));
}

function heatmap(chart, layout) {
  const labels = chart.series.map((series) => series.label);
  const hasNotes = chart.notes.length > 0;
  layout.height = (hasNotes ? 150 : 80) + labels.length * (hasNotes ? 36 : 24);
  Object.assign(layout.yaxis, named(labels), { autorange: "reversed", title: null, zeroline: false });
  Object.assign(layout.xaxis, hasNotes ? named(chart.x) : { nticks: 13, showgrid: false }, { zeroline: false });
  const scale = chart.diverging
    ? { colorscale: [[0, "#b35806"], [0.5, "#f7f7f7"], [1, "#2166ac"]], zmin: -1, zmax: 1 }
    : { colorscale: [[0, "#e3eef7"], [1, "#08306b"]], zmin: 0, zmax: Math.max(...chart.series.flatMap((series) => series.values)) };
  return [{
    type: "heatmap", x: chart.is_timed ? chart.x.map(moment) : hasNotes ? positions(chart.x) : chart.x, y: positions(labels),
    z: chart.series.map((series) => series.values), ygap: 1, xgap: chart.is_timed ? 0 : 1, hoverongaps: false, hoverinfo: "x+y+z",
    colorbar: { title: { text: plain(chart.y_label), side: "right" }, thickness: 10, outlinewidth: 0 },
    ...scale, ...(hasNotes ? { text: chart.notes, texttemplate: "%{text}", textfont: { size: 11 } } : {}),
  }];
}

async function draw(element, chart) {
  const axis = (label) => ({ title: { text: plain(label), standoff: 6 }, automargin: true, gridcolor: "#eceef1", zerolinecolor: "#c5cad1" });
  const layout = {
    margin: { l: 10, r: 10, t: 22, b: 24 }, font: { size: 11.5, color: "#1b1f24", family: "system-ui, Helvetica, Arial, sans-serif" },
    xaxis: axis(chart.x_label), yaxis: axis(chart.y_label), showlegend: false,
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", traceorder: "normal" },
  };
  const traces = { lines, scatter, bars, heatmap }[chart.kind](chart, layout);
  layout.height = chart.height ?? layout.height;
  element.style.height = `${layout.height}px`;
  const buttons = [["zoom2d", "pan2d", "autoScale2d", "toImage"]];
  await Plotly.react(element, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

(async () => {
  for (const drawing of document.querySelectorAll(".drawing")) {
    drawing.addEventListener("click", () => drawing.classList.toggle("full"));
  }
  const charts = JSON.parse(document.getElementById("charts").textContent);
  for (const element of document.querySelectorAll("[data-chart]")) {
    const chart = charts[element.dataset.chart];
    const sliders = element.parentElement.id === "forecast" && document.getElementById("sliders");
    if (sliders) await startSliders(sliders, element, chart);
    else await (chart.kind === "lines" && isDense(chart) ? drawWithSwitch : draw)(element, chart);
    // The page stays usable while the rest is drawn.
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
})();
