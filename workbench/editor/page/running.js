// Starts a run of the text as it stands, shows its progress, and keeps its result.

import { ask } from "./api.js";
import { byId, notify } from "./dom.js";
import { discardDrafts, refusals } from "./fields.js";
import { saveOthers } from "./files.js";
import { addRun } from "./history.js";
import { announce, inTurn, refresh, state, unsavedFiles } from "./state.js";

const POLL = 80; // ms
let running = false;

function showProgress(status) {
  running = Boolean(status);
  byId("run").hidden = running;
  byId("cancel").hidden = byId("progress").hidden = !running;
  byId("stage").textContent = status?.stage ?? "";
  if (status?.fraction == null) byId("progress").removeAttribute("value");
  else byId("progress").value = status.fraction;
}

async function watch(file, run) {
  let status;
  while ((status = await ask("status", { run })).running) {
    showProgress(status);
    await new Promise((resolve) => setTimeout(resolve, POLL));
  }
  if (status.message) notify(status.message);
  if (status.problems.length) {
    file.view.problems = status.problems;
    announce("view");
  }
  if (!status.outcome) return;
  addRun(file, { run, ...status.outcome });
  announce("run", "runs");
  refresh(file); // The files that it names may have changed since the last view.
}

/** A run reads other diagrams from disk, so it would miss their unsaved changes. */
function needsSaving() {
  const names = unsavedFiles()
    .filter((file) => !state.trail.includes(file))
    .map(({ name }) => name);
  const saveAndRun = async () => (await saveOthers()) && run();
  if (names.length)
    notify(`A run needs ${names.join(", ")} to be saved.`, { "Save and run": saveAndRun });
  return names.length > 0;
}

export async function run() {
  if (running) return;
  byId("notice").hidden = true;
  showProgress({ stage: "Starting" });
  await inTurn(() => {}); // Edits under way belong to this run.
  const { file } = state;
  try {
    if (needsSaving()) return;
    const [refused] = refusals();
    if (refused)
      notify(`This run is without '${refused.value}', which was not applied.`, {
        "Discard it": discardDrafts,
      });
    await watch(file, await ask("start", { name: file.name, text: file.text }));
  } catch (error) {
    notify(error.message);
  } finally {
    showProgress(null);
  }
}

export const cancel = () => ask("cancel").catch((error) => notify(error.message));
