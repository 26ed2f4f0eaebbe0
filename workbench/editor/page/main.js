// The toolbar and the keys. Importing a panel starts it.

import "./canvas.js";
import "./dividers.js";
import "./gestures.js";
import "./inspector.js";
import "./palette.js";
import "./results.js";
import "./source.js";
import { ask } from "./api.js";
import { byId, html } from "./dom.js";
import { cancel, run } from "./running.js";
import { edit, isUnsaved, on, open, redo, removeSelected, save, select, show, state, undo } from "./state.js";
import { fit, zoom } from "./viewport.js";

const buttons = {
  undo,
  redo,
  save,
  run,
  cancel,
  fit,
  arrange: () => edit({ do: "arrange" }).then(fit),
  "zoom-in": () => zoom(1.25),
  "zoom-out": () => zoom(0.8),
};
for (const [id, action] of Object.entries(buttons)) byId(id).addEventListener("click", action);

const withControl = { s: save, enter: run, z: undo, y: redo, "shift+z": redo };
const onCanvas = {
  delete: removeSelected,
  backspace: removeSelected,
  escape: () => select({}),
  f: fit,
  f2: () => byId("name")?.select(),
  "/": () => byId("search").focus(),
};

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const inField = event.target.matches("input, textarea, select");
  let action = !inField && onCanvas[key];
  if (event.ctrlKey || event.metaKey) action = withControl[event.shiftKey ? `shift+${key}` : key];
  const { target } = event;
  const halfTyped = inField && target.id !== "yaml" && target.value !== (target.dataset.value ?? "");
  if (!action || (halfTyped && (action === undo || action === redo))) return;
  event.preventDefault();
  if (halfTyped) target.blur();
  action();
});

addEventListener("beforeunload", (event) => {
  if ([...state.files.values()].some(isUnsaved)) event.preventDefault();
});

on("text", () => {
  const { file, trail } = state;
  const back = (parent, index) => [
    html("button", { click: () => show(trail.slice(0, index + 1)) }, parent.name),
    html("span", {}, "›"),
  ];
  const note = html("span", {}, isUnsaved(file) && "not saved");
  byId("trail").replaceChildren(...trail.slice(0, -1).flatMap(back), html("b", {}, file.name), note);
  byId("undo").disabled = !file.undo.length;
  byId("redo").disabled = !file.redo.length;
  document.title = `${isUnsaved(file) ? "• " : ""}${file.name} – senseloop`;
});

state.library = await ask("library");
open(state.library.file);
