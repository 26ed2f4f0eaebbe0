// The open files and everything that changes them. A file's text is the only source of truth:
// its `view` is what the server makes of that text, and its history is a list of texts.

import { ask } from "./api.js";
import { notify } from "./dom.js";

const TYPING_PAUSE = 350; // ms
const CONFLICT = 409;

export const state = {
  /** Block types and simulation settings, with their forms. */
  library: null,
  /** The file on show, and the files through which it was opened. */
  file: null,
  trail: [],
  /** By name: every file opened, so that leaving one loses nothing. */
  files: new Map(),
  /** `{block}`, `{wire}` or `{port}`; `compared` is a second signal to plot. */
  selection: {},
};

const listeners = {};

/** Topics: "file" (another is shown), "text", "view", "selection" and "runs". */
export function on(topics, listener) {
  for (const topic of topics.split(" ")) (listeners[topic] ??= []).push(listener);
}

export function announce(...topics) {
  new Set(topics.flatMap((topic) => listeners[topic] ?? [])).forEach((listener) => listener());
}

let queue = Promise.resolve();
let checking = Promise.resolve();
let waiting = 0;

/** Show the page as busy until this work ends, and show its error if it fails. */
async function attend(work) {
  document.body.ariaBusy = ++waiting > 0;
  try {
    await work;
  } catch (error) {
    notify(error.message);
    if (state.file) announce("view"); // Takes back a half-made gesture.
  }
  document.body.ariaBusy = --waiting > 0;
}

/** Run tasks one at a time, so that each starts from the text that the last one left. */
export const inTurn = (task) => (queue = attend(queue.then(() => task(state.file))));

export const isUnsaved = (file) => file.text !== file.saved;
export const blockNamed = (name) => state.file.view.blocks.find((block) => block.name === name);

export function select(selection) {
  state.selection = selection;
  announce("selection");
}

function remember(file, text) {
  if (text === file.text) return;
  file.undo.push(file.text);
  file.redo = [];
  file.text = text;
}

/** A view may wait for a long design step, so it takes no turn: Undo and Save go on working. */
function refresh(file) {
  const request = (file.request = ask("view", { name: file.name, text: file.text }));
  const isLatest = () => file.request === request;
  const take = (view) => {
    if (!isLatest()) return;
    file.view = view;
    announce("view");
    checking = checking.then(() => isLatest() && check(file));
  };
  attend(request.then(take, (error) => isLatest() && Promise.reject(error)));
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
  const left = state.file;
  Object.assign(state, { trail, file: trail.at(-1), selection: {} });
  announce("file", "text", "view", "runs");
  if (left && isUnsaved(left) && !trail.includes(left)) {
    notify(`${left.name} is not saved. Other diagrams use it as it is on disk.`);
  }
  refresh(state.file);
}

export const open = (name) =>
  inTurn(async () => {
    if (!state.files.has(name)) {
      const { text, saved, stamp } = await ask("read", { name });
      const view = { title: "", description: "", blocks: [], problems: [] };
      state.files.set(name, { name, text, stamp, view, saved, undo: [], redo: [], runs: [] });
    }
    const file = state.files.get(name);
    show([...state.trail.filter((other) => other !== file), file]);
  });

/** Apply one of the edits that the server's `edits` module lists. */
export const edit = (change) =>
  inTurn(async (file) => {
    const before = file.text;
    const { text, block } = await ask("edit", { name: file.name, text: before, change });
    if (file.text !== before) throw new Error("The text changed meanwhile. Try that again.");
    remember(file, text);
    typing = false;
    announce("text");
    if (block) state.selection = { block };
    refresh(file);
  });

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

export const save = () =>
  inTurn(async (file) => {
    const { name, text, stamp } = file;
    try {
      file.stamp = await ask("write", { name, text, stamp });
    } catch (error) {
      if (error.status !== CONFLICT) throw error;
      const remedy = "If you load it, Undo brings your version back.";
      return notify(`${error.message} ${remedy}`, { "Load from disk": () => reload(file) });
    }
    file.saved = text;
    announce("text");
  });

const reload = (file) =>
  inTurn(async () => {
    const { saved, stamp } = await ask("read", { name: file.name });
    remember(file, saved);
    Object.assign(file, { stamp, saved });
    announce("text");
    refresh(file);
  });

export function removeSelected() {
  const { block, wire } = state.selection;
  if (block) edit({ do: "remove", block });
  else if (wire) edit({ do: "disconnect", target: wire.target });
  select({});
}
