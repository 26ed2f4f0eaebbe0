// The keyboard shortcuts.

import {
  copy,
  cut,
  duplicate,
  group,
  paste,
  removeSelected,
  selectAll,
  shift,
} from "./commands.js";
import { byId } from "./dom.js";
import { save, saveAs } from "./files.js";
import { run } from "./running.js";
import { inTurn, redo, select, undo } from "./state.js";
import { fit } from "./viewport.js";

const ANYWHERE = {
  "ctrl+s": save,
  "ctrl+shift+s": saveAs,
  "ctrl+enter": run,
  "ctrl+z": undo,
  "ctrl+y": redo,
  "ctrl+shift+z": redo,
};
const OUTSIDE_FIELDS = {
  delete: removeSelected,
  backspace: removeSelected,
  escape: () => select({}),
  f: fit,
  f2: () => inTurn((file) => file.drawn).then(() => byId("name")?.select()),
  "/": () => byId("search").focus(),
  "shift+/": () => byId("search").focus(), // as on a German keyboard
  "ctrl+a": selectAll,
  "ctrl+c": copy,
  "ctrl+x": cut,
  "ctrl+v": paste,
  "ctrl+d": duplicate,
  "ctrl+g": group,
};
const ON_CANVAS = {};
for (const [arrow, [x, y]] of Object.entries({
  left: [-1, 0],
  right: [1, 0],
  up: [0, -1],
  down: [0, 1],
})) {
  ON_CANVAS[`arrow${arrow}`] = () => shift([10 * x, 10 * y]);
  ON_CANVAS[`shift+arrow${arrow}`] = () => shift([50 * x, 50 * y]);
}

addEventListener("keydown", (event) => {
  const { target } = event;
  if (target.closest("dialog") || event.altKey) return;
  const modifiers = [(event.ctrlKey || event.metaKey) && "ctrl", event.shiftKey && "shift"];
  const key = [...modifiers, event.key.toLowerCase()].filter(Boolean).join("+");
  const inField = target.matches("input, textarea, select");
  const copiesText = key === "ctrl+c" && String(getSelection()) !== "";
  const action =
    ANYWHERE[key] ??
    (target.id === "canvas" ? ON_CANVAS[key] : null) ??
    (!inField && !copiesText && OUTSIDE_FIELDS[key]);
  const typedIn = target.matches("textarea, input:not([type=checkbox])") && target.id !== "yaml";
  const halfTyped = typedIn && target.value !== (target.dataset.value ?? "");
  if (!action || (halfTyped && (action === undo || action === redo))) return;
  event.preventDefault();
  if (halfTyped) target.blur();
  action();
});
