// The open files and everything that changes them. A file's text is the only source of truth:
// its `view` is what the server makes of that text, and its history is a list of texts.

import { ask } from "./api.js";
import { notify } from "./dom.js";

const TYPING_PAUSE = 350; // ms

export const state = {
  /** Block types and simulation settings, with their forms. */
  library: null,
  /** The file on show, and the files through which it was opened. */
  file: null,
  trail: [],
  /** By name: every file opened, so that leaving one loses nothing. */
  files: new Map(),
  /** `{blocks}`, by name, or `{wire}`. */
  selection: {},
};

const listeners = {};

/**
 * Topics: "file" (another is shown), "text", "view", "selection", "added" (new blocks are drawn),
 * "drafts" (in the form), "run" (one has ended) and "runs".
 */
export function on(topics, listener) {
  for (const topic of topics.split(" ")) (listeners[topic] ??= []).push(listener);
}

export function announce(...topics) {
  new Set(topics.flatMap((topic) => listeners[topic] ?? [])).forEach((listener) => listener());
}

let queue = Promise.resolve();
let checking = Promise.resolve();
let waiting = 0;

/** Show the page as busy until this work ends. Its error is shown, or left to the caller. */
async function attend(work, { rethrow = false } = {}) {
  document.body.ariaBusy = ++waiting > 0;
  try {
    return await work;
  } catch (error) {
    if (rethrow) throw error;
    notify(error.message);
    if (state.file) announce("view"); // Takes back a half-made gesture.
  } finally {
    document.body.ariaBusy = --waiting > 0;
  }
}

/** Run tasks one at a time, so that each starts from the text that the last one left. */
export function inTurn(task, options) {
  const done = attend(
    queue.then(() => task(state.file)),
    options,
  );
  queue = done.catch(() => {});
  return done;
}

export const isUnsaved = (file) => file.text !== file.saved;
export const unsavedFiles = () => [...state.files.values()].filter(isUnsaved);
export const selectedBlocks = () => state.selection.blocks ?? [];
export const blockNamed = (name) => state.file.view.blocks.find((block) => block.name === name);

export function select(selection) {
  state.selection = selection;
  announce("selection");
}

export function remember(file, text) {
  if (text === file.text) return;
  file.undo.push(file.text);
  file.redo = [];
  file.text = text;
}

/** A view may wait for a long design step, so it takes no turn: Undo and Save go on working. */
export function refresh(file) {
  const request = (file.request = ask("view", { name: file.name, text: file.text }));
  const isLatest = () => file.request === request;
  const take = (view) => {
    if (!isLatest()) return;
    file.view = view;
    announce("view");
    checking = checking.then(() => isLatest() && check(file));
  };
  file.drawn = attend(request.then(take, (error) => isLatest() && Promise.reject(error)));
}

/** The whole check traces the diagram, which no edit should have to wait for. */
async function check(file) {
  const { name, text, view } = file;
  if (view.checked) return;
  const problems = await ask("check", { name, text }).catch(({ message }) => [{ message }]);
  if (file.view !== view || JSON.stringify(problems) === JSON.stringify(view.problems)) return;
  view.problems = problems;
  announce("view");
}

export function show(trail) {
  Object.assign(state, { trail, file: trail.at(-1), selection: {} });
  announce("file", "text", "view", "runs");
  refresh(state.file);
}

export const open = (name) =>
  inTurn(async () => {
    if (!state.files.has(name)) {
      const { text, saved, stamp } = await ask("read", { name });
      const view = { title: "", description: "", blocks: [], problems: [] };
      const lists = { undo: [], redo: [], runs: [], renames: [] };
      state.files.set(name, { name, text, stamp, view, saved, ...lists });
    }
    const file = state.files.get(name);
    show([...state.trail.filter((other) => other !== file), file]);
  });

/** Take the `text`, and the `blocks` to select, that `request(file)` gets from the server. */
export const rewrite = (request, options) =>
  inTurn(async (file) => {
    const before = file.text;
    const answer = await request(file);
    if (!answer) return;
    if (file.text !== before) throw new Error("The text changed meanwhile. Try that again.");
    remember(file, answer.text);
    typing = false;
    announce("text");
    if (answer.blocks.length) state.selection = { blocks: answer.blocks };
    refresh(file);
    if (answer.blocks.length) file.drawn.then(() => announce("added"));
  }, options);

/**
 * Apply an edit that the server's `edits` package lists, or several as one step. A function that
 * gives them is called once the drawing shows the earlier edits.
 */
export const edit = (changes, options) =>
  rewrite(async (file) => {
    const { name, text } = file;
    const change =
      typeof changes === "function" ? await file.drawn.then(() => changes(file)) : changes;
    const answer = change && (await ask("edit", { name, text, change }));
    if (change?.do === "rename") file.renames.push([change.block, answer.block]);
    return answer;
  }, options);

let typingTimer;
let typing = false;

/** Take text from the YAML pane. A burst of typing is one step of the history. */
export function type(text) {
  if (!typing) remember(state.file, text);
  else state.file.text = text;
  typing = true;
  announce("text");
  clearTimeout(typingTimer);
  const { file } = state;
  typingTimer = setTimeout(() => {
    typing = false;
    refresh(file);
  }, TYPING_PAUSE);
}

const travel = (from, to) => () =>
  inTurn(async (file) => {
    if (!file[from].length) return;
    file[to].push(file.text);
    file.text = file[from].pop();
    typing = false;
    announce("text");
    refresh(file);
  });

export const undo = travel("undo", "redo");
export const redo = travel("redo", "undo");
