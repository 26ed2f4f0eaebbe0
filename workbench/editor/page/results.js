// The scores and the plotted signal of the last run, beside those of the run before it.

import { ask } from "./api.js";
import { drawChart, formatNumber } from "./chart.js";
import { byId, html, notify, svg } from "./dom.js";
import { on, state } from "./state.js";

const MOST_CHARTS = 6;
/** The thin line goes on top, or a noisy estimate would hide its truth. */
const BACK_TO_FRONT = ["previous", "latest", "compared"];
const charts = byId("charts");

/** What is plotted, each `{signal, pick}`. It outlasts the selection, to watch a change's effect. */
let plotted = null;
let compared = null;
let latestRequest = 0;

const signalOf = ({ source, pick }) => ({ signal: source.join("."), pick: pick ?? "" });
const byDepth = (a, b) => BACK_TO_FRONT.indexOf(a.style) - BACK_TO_FRONT.indexOf(b.style);
const nameOf = ({ signal, pick }) => signal.replace(/\.out$/, "") + (pick && `.${pick}`);

function scoreTable(block, scores, earlier) {
  const row = ([name, value]) =>
    html(
      "tr",
      {},
      html("th", {}, name.replaceAll("_", " ")),
      html("td", {}, formatNumber(value, 3)),
      earlier && html("td", {}, formatNumber(earlier[name], 3)),
    );
  const titles = ["", "this run", ...(earlier ? ["previous"] : [])];
  const head = html("thead", {}, html("tr", {}, titles.map((title) => html("th", {}, title))));
  const body = html("tbody", {}, Object.entries(scores).map(row));
  return [html("h2", {}, block), html("table", {}, head, body)];
}

function drawScores() {
  const [latest, previous] = state.file.runs;
  byId("results").hidden = !latest;
  const tables = Object.entries(latest?.scores ?? {}).flatMap(([block, scores]) =>
    scoreTable(block, scores, previous?.scores[block]),
  );
  byId("scores").replaceChildren(...tables);
}

/** Every channel of a small signal; of a large one, a few evenly spread. */
function overview(channels) {
  if (channels.length <= MOST_CHARTS) return channels;
  return [1, 3, 5, 7].map((eighths) => channels[Math.floor((channels.length * eighths) / 8)]);
}

/** The channels to draw, after filling the drop-down with all that there are. */
function chooseChannels(channels) {
  const menu = byId("channel");
  const chosen = channels.includes(menu.value) ? menu.value : "";
  const all = channels.length > MOST_CHARTS ? `4 of ${channels.length} channels` : "All channels";
  const options = channels.map((channel) => html("option", { value: channel }, channel));
  menu.replaceChildren(html("option", { value: "" }, all), ...options);
  menu.value = chosen;
  menu.hidden = channels.length < 2;
  return chosen ? [chosen] : overview(channels);
}

function drawLegend(lines) {
  const key = ({ style }) => svg("svg", {}, svg("path", { class: `trace ${style}`, d: "M1 4H23" }));
  byId("legend").replaceChildren(...lines.map((line) => html("span", {}, key(line), line.label)));
}

async function drawPlot() {
  const request = ++latestRequest;
  const [latest, previous] = state.file.runs;
  if (!latest) return;
  byId("overlay").disabled = !previous;
  const [main, second] = plotted ? [plotted, compared] : latest.suggested;
  byId("difference").disabled = !second;
  const every = main ? await ask("channels", { run: latest.run, of: main }) : [];
  if (request !== latestRequest) return;
  const channels = chooseChannels(every);
  if (!channels.length) {
    drawLegend([]);
    charts.style.gridTemplateColumns = "";
    return charts.replaceChildren(html("p", {}, "Click a wire that was there during the run."));
  }

  const minus = second && byId("difference").checked ? second : null;
  const line = (style, { run }, of, label) => ({ style, label, query: { run, of, minus, channels } });
  const lines = [
    line("latest", latest, main, [main, minus].filter(Boolean).map(nameOf).join(" − ")),
    second && !minus && line("compared", latest, second, nameOf(second)),
    previous && byId("overlay").checked && line("previous", previous, main, "previous run"),
  ].filter(Boolean);
  const traces = await Promise.all(lines.map(({ query }) => ask("traces", query)));
  if (request !== latestRequest) return;

  drawLegend(lines.filter((_, index) => traces[index].some(Boolean)));
  const columns = channels.length === 4 ? 2 : Math.min(channels.length, 3);
  charts.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
  charts.replaceChildren(...channels.map(() => svg("svg", { class: "chart" })));
  channels.forEach((channel, at) => {
    const own = lines.map(({ style }, index) => traces[index][at] && { style, ...traces[index][at] });
    const name = every.length > 1 ? channel : "";
    drawChart(charts.children[at], name, own.filter(Boolean).sort(byDepth));
  });
}

const replot = () => drawPlot().catch((error) => notify(error.message));

on("selection", () => {
  const { wire, port, compared: second } = state.selection;
  if (!wire && !port) return;
  plotted = signalOf(wire ?? { source: port });
  compared = second && signalOf(second);
  replot();
});
on("file", () => {
  plotted = compared = null;
  replot();
});
on("runs", drawScores);
on("runs", replot);
byId("plot-bar").addEventListener("change", replot);
new ResizeObserver(() => state.file && replot()).observe(charts);
