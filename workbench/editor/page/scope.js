// The scope: which signals are plotted, its controls, zooming, and export. Plotly draws it.

import { ask } from "./api.js";
import { byId, download, html, notify } from "./dom.js";
import { figureOf } from "./figure.js";
import { inRun, shownRuns } from "./history.js";
import { differenceLabel, labelOf, panelsOf, queryOf } from "./plotted.js";
import { on, state } from "./state.js";

/** Only these buttons, since Plotly has others that lead to its web site. */
const CONFIG = {
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]],
  doubleClick: "autosize",
  showTips: false,
};
const [frame, chart] = [byId("charts"), byId("chart")];

/** The signals that the user chose, each `{signal, pick}`; null for those that the run suggests. */
let chosen = null;
/** The times that the user has zoomed to. */
let span = null;
let latestRequest = 0;
let loading;

const plotted = () => chosen ?? state.file.runs[0]?.suggested ?? [];

const loadPlotly = () =>
  (loading ??= new Promise((load, fail) => {
    const error = () => fail(new Error("The scope needs plotly. Install it: pip install plotly"));
    document.head.append(
      html("script", { src: new URL("plotly.min.js", import.meta.url), load, error }),
    );
  }));

/** Plot this signal alone or, `beside` the others, add it or take it away. */
export function plot(signal, beside) {
  if (!state.file.runs.length) return;
  const others = plotted().filter((other) => labelOf(other) !== labelOf(signal));
  if (!beside) chosen = [signal];
  else chosen = others.length < plotted().length ? others : [...others, signal];
  replot();
}

/** The signals to draw, and the one to subtract from them. */
function operands() {
  const signals = plotted();
  const subtract = signals.length === 2 && byId("difference").checked;
  return subtract ? { signals: [signals[0]], minus: signals[1] } : { signals };
}

function drawControls(latest, channels) {
  const chip = (signal) =>
    html(
      "button",
      { click: () => plot(signal, true), title: "Take it out of the plot" },
      labelOf(signal),
    );
  byId("plotted").replaceChildren(...plotted().map(chip));
  const fill = (menu, first, options) =>
    menu.replaceChildren(
      ...[["", first], ...options].map(([value, text]) => html("option", { value }, text)),
    );
  fill(
    byId("add-signal"),
    "Add…",
    latest.signals.map((signal) => [signal, labelOf({ signal })]),
  );
  const menu = byId("channel");
  const { value } = menu;
  fill(
    menu,
    "All channels",
    channels.map((channel) => [channel, channel]),
  );
  menu.value = channels.includes(value) ? value : "";
  menu.hidden = channels.length < 2;
  if (menu.hidden) menu.value = "";
  byId("difference").disabled = plotted().length !== 2;
}

async function draw(isLatest) {
  const [latest] = state.file.runs;
  if (!latest) return;
  const { signals, minus } = operands();
  const lists = signals.map((signal) =>
    ask("channels", { run: latest.run, of: inRun(latest, signal) }),
  );
  const [, ...channels] = await Promise.all([loadPlotly(), ...lists]);
  if (!isLatest()) return;
  drawControls(latest, [...new Set(channels.filter((list) => list.length > 1).flat())]);
  const [runs, channel] = [shownRuns(), byId("channel").value];
  const panels = await panelsOf(runs, signals, { minus, channel, span });
  if (!isLatest()) return;
  if (!panels.length)
    return showInstead("Click a wire or an output that was there during the run.");
  showInstead("");
  const { data, layout } = figureOf(panels, {
    ...{ runs, span, signed: Boolean(minus) },
    size: { width: frame.clientWidth, height: frame.clientHeight },
    truth: chosen ? null : signals[1],
    marks: chosen ? [] : runs.filter(({ settled }) => settled !== null),
    revision: JSON.stringify([latest.run, signals, minus, channel]),
  });
  await Plotly.react(chart, data, layout, CONFIG);
  chart.removeAllListeners("plotly_relayout");
  chart.on("plotly_relayout", followZoom);
}

function showInstead(message) {
  byId("no-plot").textContent = message;
  byId("no-plot").hidden = !message;
  chart.hidden = Boolean(message);
  for (const button of byId("exports").children) button.disabled = Boolean(message);
}

/** A long signal is thinned for the plot, so a closer look asks for the points again. */
function followZoom(changes) {
  if (!Object.keys(changes).some((key) => key.startsWith("xaxis"))) return;
  const { autorange, range } = chart.layout.xaxis;
  span = autorange ? null : [...range];
  replot();
}

async function replot() {
  const request = ++latestRequest;
  const isLatest = () => request === latestRequest;
  frame.ariaBusy = true;
  await draw(isLatest).catch((error) => isLatest() && showInstead(error.message));
  if (isLatest()) frame.ariaBusy = false;
}

async function exportAs(format) {
  const filename = state.file.name.replace(/^.*[\\/]|\.\w+$/g, "");
  if (format !== "csv") {
    const { width, height } = chart.layout;
    return Plotly.downloadImage(chart, {
      format,
      filename,
      width,
      height,
      scale: format === "png" ? 2 : 1,
    });
  }
  const { signals, minus } = operands();
  const columns = shownRuns().flatMap((run) =>
    signals.map((signal) => ({
      ...queryOf(run, signal, minus),
      run_name: run.name,
      label: differenceLabel(signal, minus),
    })),
  );
  download(
    `${filename}.csv`,
    await ask("csv", { signals: columns, time_unit: shownRuns()[0].time_unit }),
  );
}

for (const button of byId("exports").children) {
  button.addEventListener("click", () =>
    exportAs(button.value).catch((error) => notify(error.message)),
  );
}
byId("add-signal").addEventListener(
  "change",
  ({ target }) => target.value && plot({ signal: target.value, pick: "" }, true),
);
for (const id of ["channel", "difference"]) byId(id).addEventListener("change", replot);
on("file", () => (chosen = null));
on("file run", () => (span = null));
on("runs", replot);

let labels;
on("view", () => {
  const before = labels;
  labels = String(plotted().map(labelOf));
  if (labels !== before) replot(); // A block was renamed.
});
new ResizeObserver(() => state.file && replot()).observe(frame);
