// Saving: every changed file, a choice when one has changed on disk, and Save as.

import { ask } from "./api.js";
import { askName, notify } from "./dom.js";
import { announce, inTurn, refresh, remember, show, state, unsavedFiles } from "./state.js";

const CONFLICT = 409;

/** Write the changed files but `skipped`. It gives false if the user has to decide on one. */
async function writeChanged(skipped) {
  try {
    for (const file of unsavedFiles()) {
      if (file !== skipped && !(await write(file))) return false;
    }
    return true;
  } finally {
    announce("text");
    refresh(state.file); // Its subsystems may have other ports now.
  }
}

async function write(file) {
  const { name, text, stamp } = file;
  try {
    file.stamp = await ask("write", { name, text, stamp });
  } catch (error) {
    if (error.status !== CONFLICT) throw error;
    notify(`${error.message} If you load it, Undo brings your version back.`, {
      "Load from disk": () => load(file),
      Overwrite: () => overwrite(file),
      "Save as…": () => saveAs(file),
    });
    return false;
  }
  file.saved = text;
  return true;
}

const load = (file) =>
  inTurn(async () => {
    const { saved, stamp } = await ask("read", { name: file.name });
    remember(file, saved);
    Object.assign(file, { stamp, saved });
    announce("text");
    refresh(file);
  });

const overwrite = (file) =>
  inTurn(async () => {
    file.stamp = (await ask("read", { name: file.name })).stamp;
    await writeChanged();
  });

export const save = () => (state.library.shipped ? saveAs() : inTurn(() => writeChanged()));

/** Save the files that this one may read, which a run takes from disk. */
export const saveOthers = () =>
  state.library.shipped ? saveAs() : inTurn((file) => writeChanged(file));

export function saveAs(file = state.trail[0]) {
  const where = state.library.shipped ? "the folder where the editor was started" : "its folder";
  const suggestion = file.name.replace(/^(.*[\\/])?/, "my-");
  return askName(`Save ${file.name} in ${where} as`, suggestion, (to) =>
    inTurn(
      async () => {
        const { text } = file;
        const { name, stamp, path } = await ask("save_as", { name: file.name, text, to });
        state.files.delete(file.name);
        state.files.set(name, Object.assign(file, { name, stamp, saved: text }));
        state.library.shipped = false;
        if (file !== state.trail[0]) show([file]); // Its parent still names the old file.
        notify(`Saved as ${path}`);
        await writeChanged();
      },
      { rethrow: true },
    ),
  );
}
