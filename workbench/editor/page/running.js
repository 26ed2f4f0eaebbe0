// Starts a run of the text as it stands, shows its progress, and keeps its last two results.

import { ask } from "./api.js";
import { byId, notify } from "./dom.js";
import { announce, inTurn, state } from "./state.js";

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
  file.runs = [{ run, ...status.outcome }, ...file.runs.slice(0, 1)];
  announce("runs");
}

export async function run() {
  if (running) return;
  byId("notice").hidden = true;
  showProgress({ stage: "Starting" });
  await inTurn(() => {}); // Edits under way belong to this run.
  const { file } = state;
  try {
    await watch(file, await ask("start", { name: file.name, text: file.text }));
  } catch (error) {
    notify(error.message);
  } finally {
    showProgress(null);
  }
}

export const cancel = () => ask("cancel").catch((error) => notify(error.message));
