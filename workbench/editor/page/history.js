// The runs of the file on show: their names, which are compared, and whether they are out of date.

import { state, unsavedFiles } from "./state.js";

/** The latest run, the one before it, and any that were given a name; the latest first. */
export function addRun(file, run) {
  file.runCount = (file.runCount ?? 0) + 1;
  const kept = file.runs.filter(({ named }, index) => named || index === 0);
  file.runs = [{ ...run, name: `run ${file.runCount}`, shown: true }, ...kept];
}

export const shownRuns = () => state.file.runs.filter(({ shown }) => shown);

/** Whether the diagram on show is no longer the one that gave this run. */
export const isStale = (run) =>
  run.digest !== state.file.view.digest ||
  unsavedFiles().some((file) => !state.trail.includes(file));

/** All the names that a block has had, starting with this one. */
function namesOf(block) {
  const names = new Set([block]);
  for (const name of names) {
    for (const pair of state.file.renames)
      if (pair.includes(name)) pair.forEach((n) => names.add(n));
  }
  return [...names];
}

/** A path that starts with a block, under that name of the block for which `exists` holds. */
export function underName(path, exists) {
  const [block, ...rest] = path.split(".");
  return (
    namesOf(block)
      .map((name) => [name, ...rest].join("."))
      .find(exists) ?? path
  );
}

/** A plotted signal as a run knows it, which may be from before its block was renamed. */
export const inRun = (run, { signal, pick }) => ({
  signal: underName(signal, (name) => run.signals.includes(name)),
  pick: pick ?? "",
});

export const presentName = (path) =>
  underName(path, (name) =>
    state.file.view.blocks.some((block) => block.name === name.split(".")[0]),
  );
