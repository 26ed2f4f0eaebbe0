// The scores of the runs, side by side, with their names and a mark on those that are out of date.

import { ask } from "./api.js";
import { byId, html, notify } from "./dom.js";
import { redraw } from "./fields.js";
import { isStale, presentName, underName } from "./history.js";
import { announce, on, state } from "./state.js";

function formatNumber(value) {
  if (typeof value !== "number") return value ?? "–";
  const size = Math.abs(value);
  if (Number.isInteger(value) && size < 1e6) return String(value);
  const rounded = Number(value.toPrecision(3));
  return size >= 1e-3 && size < 1e6 ? String(rounded) : rounded.toExponential();
}

function runHeading(run) {
  const rename = async ({ target }) => {
    run.named = target.value.trim() !== "";
    const wanted = target.value.trim() || run.name;
    const taken = state.file.runs.some((other) => other !== run && other.name === wanted);
    run.name = taken ? `${wanted} (${run.run})` : wanted;
    await ask("keep", { run: run.run, kept: run.named }).catch((error) => notify(error.message));
    announce("runs");
  };
  const toggle = ({ target }) => {
    run.shown = target.checked;
    announce("runs");
  };
  const name = { value: run.name, change: rename, "aria-label": `Name of ${run.name}` };
  const box = {
    type: "checkbox",
    checked: run.shown,
    change: toggle,
    "aria-label": `Plot ${run.name}`,
  };
  return html(
    "th",
    {},
    html("input", { ...box, "data-key": `plot ${run.run}` }),
    html("input", { ...name, title: "Name a run to keep it" }),
    !run.complete && html("small", { class: "fault" }, "ended early"),
  );
}

function blockRows(block, runs) {
  const scores = runs.map(
    (run) => run.scores[underName(block, (name) => name in run.scores)] ?? {},
  );
  const cell = (label) => (own, index) =>
    html(
      "td",
      { class: isStale(runs[index]) && "stale" },
      label in own && formatNumber(own[label]),
    );
  const row = (label) => html("tr", {}, html("th", {}, label), scores.map(cell(label)));
  const title = html("tr", { class: "block" }, html("th", { colspan: runs.length + 1 }, block));
  return html("tbody", {}, title, [...new Set(scores.flatMap(Object.keys))].map(row));
}

function draw() {
  const { runs } = state.file;
  byId("results").hidden = !runs.length;
  const blocks = new Set(runs.flatMap((run) => Object.keys(run.scores).map(presentName)));
  const head = html("thead", {}, html("tr", {}, html("th"), runs.map(runHeading)));
  redraw(byId("scores"), [
    html(
      "table",
      {},
      head,
      [...blocks].map((block) => blockRows(block, runs)),
    ),
  ]);
  markStale();
}

function markStale() {
  const [latest] = state.file.runs;
  const stale = Boolean(latest) && isStale(latest);
  byId("outdated").hidden = !stale;
  byId("results").classList.toggle("stale", stale);
}

on("runs", draw);
on("view text", () => (byId("scores").contains(document.activeElement) ? markStale() : draw()));
