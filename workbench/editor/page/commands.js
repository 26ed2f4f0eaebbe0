// What can be done to the selected blocks, and adding one. Each waits for the edits before it.

import { ask } from "./api.js";
import { askName, notify } from "./dom.js";
import { saveAs } from "./files.js";
import { drawnAt, freePlace, pinning } from "./placing.js";
import { edit, inTurn, rewrite, select, selectedBlocks, state } from "./state.js";

let clipboard = null;

/** Make changes that the automatic layout would answer by moving the other blocks. */
export const editInPlace = (...changes) => edit(() => [pinning(), ...changes]);

export const add = (type, at) =>
  edit(() => [pinning(), { do: "add", type, at: at ?? freePlace() }]);

export const selectAll = () => select({ blocks: state.file.view.blocks.map(({ name }) => name) });

export const shift = (by) =>
  edit(
    () =>
      selectedBlocks().length && [pinning(), { do: "shift", drawn: drawnAt(selectedBlocks()), by }],
  );

export const removeSelected = () =>
  edit(() => {
    const { wire } = state.selection;
    const changes = selectedBlocks().map((block) => ({ do: "remove", block }));
    if (wire) changes.push({ do: "disconnect", target: wire.target });
    state.selection = {};
    return changes.length && [pinning(), ...changes];
  });

async function excerpt({ name, text }) {
  const drawn = drawnAt(selectedBlocks());
  const size = (axis) => {
    const all = Object.values(drawn).map((at) => at[axis]);
    return Math.max(...all) - Math.min(...all);
  };
  return { text: await ask("copy", { name, text, drawn }), spread: [size(0), size(1)] };
}

const pasting = ({ text, spread }) => [pinning(), { do: "paste", text, at: freePlace(spread) }];

export const copy = () => inTurn(async (file) => (clipboard = await excerpt(file)));
export const cut = () => copy().then((copied) => copied && removeSelected());
export const paste = () => edit(() => clipboard && pasting(clipboard));
export const duplicate = () => edit(async (file) => pasting(await excerpt(file)));

export function group() {
  if (state.library.shipped) {
    const message = "A subsystem is a file beside the diagram, so save this diagram first.";
    return notify(message, { "Save as…": () => saveAs() });
  }
  const request =
    (to) =>
    async ({ name, text }) => {
      const drawn = drawnAt(selectedBlocks());
      const pinned = await ask("edit", { name, text, change: pinning() });
      return ask("group", { name, text: pinned.text, drawn, to });
    };
  askName("Name of the subsystem and its file", "subsystem", (to) =>
    rewrite(request(to), { rethrow: true }),
  );
}
