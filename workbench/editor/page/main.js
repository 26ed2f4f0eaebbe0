// The toolbar. Importing a panel starts it.

import "./canvas.js";
import "./dividers.js";
import "./gestures.js";
import "./inspector.js";
import "./keys.js";
import "./palette.js";
import "./results.js";
import "./scope.js";
import "./source.js";
import { ask } from "./api.js";
import { byId, html } from "./dom.js";
import { hasDrafts } from "./fields.js";
import { save, saveAs } from "./files.js";
import { cancel, run } from "./running.js";
import { edit, on, open, redo, show, state, undo, unsavedFiles } from "./state.js";
import { fit, zoom } from "./viewport.js";

const buttons = {
  undo,
  redo,
  save,
  run,
  cancel,
  fit,
  "save-as": saveAs,
  arrange: () => edit({ do: "arrange" }).then(fit),
  "zoom-in": () => zoom(1.25),
  "zoom-out": () => zoom(0.8),
};
for (const [id, action] of Object.entries(buttons))
  byId(id).addEventListener("click", () => action());

for (const button of document.querySelectorAll("[data-shows]")) {
  button.addEventListener("click", () => {
    const panel = byId(button.dataset.shows);
    panel.hidden = !panel.hidden;
    button.ariaPressed = !panel.hidden;
  });
}

addEventListener("beforeunload", (event) => {
  if (unsavedFiles().length || hasDrafts()) event.preventDefault();
});

on("text", () => {
  const { file, trail } = state;
  const back = (parent, index) => [
    html("button", { click: () => show(trail.slice(0, index + 1)) }, parent.name),
    html("span", {}, "›"),
  ];
  const unsaved = unsavedFiles().map(({ name }) => name);
  const others = unsaved.some((name) => name !== file.name);
  const note = html(
    "span",
    {},
    unsaved.length > 0 && (others ? `not saved: ${unsaved.join(", ")}` : "not saved"),
  );
  byId("trail").replaceChildren(
    ...trail.slice(0, -1).flatMap(back),
    html("b", {}, file.name),
    note,
  );
  byId("undo").disabled = !file.undo.length;
  byId("redo").disabled = !file.redo.length;
  document.title = `${unsaved.length ? "• " : ""}${file.name} – senseloop`;
});

state.library = await ask("library");
open(state.library.file);
