// The form for what is selected: a block, several blocks, a wire, or else the diagram as a whole.

import { isAbout, wireInto, wireOf } from "./canvas.js";
import { copy, duplicate, editInPlace, group, removeSelected } from "./commands.js";
import { byId, html, prose } from "./dom.js";
import { faultsOf, field, labelled, menu, redraw, submit, textControl } from "./fields.js";
import { table } from "./rows.js";
import { blockNamed, edit, on, open, selectedBlocks, state } from "./state.js";

const panel = byId("inspector");

/** What the form is about, and which of its parameters had values when it opened. Those lead. */
let subject;
let givenAtFirst;

const button = (label, click, title) => html("button", { click: () => click(), title }, label);
const heading = (...parts) => html("div", { class: "heading" }, parts);
const deleteButton = () => html("button", { click: removeSelected, class: "danger" }, "Delete");
const setting =
  (path, verbatim = false) =>
  (value) => ({ do: "set", path, value, verbatim });

/** Fields for the declared parameters, then for any others that the text gives. */
function fields(declared, { values, rows = {}, path, name: owner }, problems) {
  const given = new Map(values);
  const extra = [...given.keys()].filter((name) => !declared.some((each) => each.name === name));
  const others = state.file.view.blocks.map(({ name }) => name).filter((name) => name !== owner);
  return [...declared, ...extra.map((name) => ({ name }))].map((parameter) => {
    const { name } = parameter;
    const id = [...path, name];
    const own = problems.filter((problem) => problem.path?.[path.length] === name);
    const entries = given.has(name) ? rows[name] : [];
    if (parameter.rows && entries) return table(parameter, id, entries, own);
    const options = parameter.names ? others : parameter.options;
    return field({ ...parameter, options }, id, given.get(name) ?? "", setting(id), own);
  });
}

const menuField = (name, choices, value, commit, help) =>
  labelled({ name, help }, menu(name, choices, value, commit));

function activeField({ choices, chooser, active }) {
  const commit = (value) => edit(setting([...chooser, "active"])(value));
  return choices && menuField("active", [...choices, active ?? ""], active ?? "", commit);
}

function recordField({ name, recorded }) {
  const box = ([port, checked]) => {
    const change = (event) =>
      edit({ do: "record", output: [name, port], wanted: event.target.checked });
    const attributes = { type: "checkbox", checked, change, "data-key": `record ${port}` };
    return html("label", {}, html("input", attributes), port);
  };
  const help = html("small", {}, prose("The outputs that `senseloop run` saves."));
  const boxes = html("div", { class: "boxes" }, recorded.map(box));
  return (
    recorded.length > 0 && html("div", { class: "field" }, html("span", {}, "record"), boxes, help)
  );
}

/** How an entry is used: what it records, whether it is only a model, and its alternatives. */
function useFields(block) {
  const home = block.section === "design" ? "design" : "blocks";
  const types = state.library.types
    .filter(({ section }) => section === home)
    .map(({ name }) => name);
  const offer = (type) => type && edit({ do: "offer", block: block.name, type });
  const relocate = (section) => editInPlace({ do: "relocate", block: block.name, section });
  const help = "One under `models` is not run. Estimators and controllers may copy it.";
  return [
    html("h2", {}, "Use"),
    block.role === "block" && recordField(block),
    home === "blocks" && menuField("section", ["blocks", "models"], block.section, relocate, help),
    menuField("add a choice", ["", ...types.sort()], "", offer),
  ];
}

function defaultField({ name }) {
  const value = new Map(state.file.view.inputs).get(name) ?? "";
  const change = (typed) => ({ do: "row", path: ["inputs"], was: name, name, value: typed });
  const parameter = { name: "default", help: "Its value when nothing feeds it." };
  return field(parameter, ["inputs", name], value, change);
}

function blockForm(block) {
  const type = state.library.types.find(({ name }) => name === block.type);
  const problems = state.file.view.problems.filter((problem) => problem.block === block.name);
  const leads = ({ name, required }) => required || givenAtFirst.has(name);
  const declared = (type?.parameters ?? []).toSorted((a, b) => leads(b) - leads(a));
  const shown = new Set([
    ...declared.map(({ name }) => name),
    ...block.values.map(([name]) => name),
  ]);
  const id = [block.name, "block name"];
  const rename = (to) => submit([id], { do: "rename", block: block.name, to });
  const summary = [html("b", {}, block.type), " ", prose(type?.summary ?? "")];
  return [
    heading(
      textControl(id, block.name, rename, { id: "name", name: "block name", "aria-label": "Name" }),
      block.opens && button("Open", () => open(block.opens), block.opens),
      deleteButton(),
    ),
    faultsOf(
      [id],
      problems.filter((problem) => !shown.has(problem.parameter)),
    ),
    activeField(block),
    type?.details
      ? html("details", {}, html("summary", {}, summary), html("pre", {}, prose(type.details)))
      : html("p", {}, summary),
    block.role === "input" && defaultField(block),
    block.path && [fields(declared, block, problems), useFields(block)],
  ];
}

const severalForm = (names) => [
  heading(html("span", {}, `${names.length} blocks`), deleteButton()),
  html("p", {}, names.join(", ")),
  heading(
    button("Group", group, "Ctrl+G"),
    button("Duplicate", duplicate, "Ctrl+D"),
    button("Copy", copy, "Ctrl+C"),
  ),
  html(
    "p",
    {},
    "Group moves them into a subsystem. Drag them, or press the arrow keys, to move them.",
  ),
];

function wireForm({ source, target, pick }) {
  const problems = state.file.view.problems.filter((problem) => isAbout(problem, { target }));
  const help = "A channel or field to take, such as T or T.60.";
  const change = (typed) => ({ do: "connect", source, target, pick: typed });
  return [
    heading(html("span", {}, `${source.join(".")} → ${target.join(".")}`), deleteButton()),
    field(
      { name: "pick", help, hint: "the whole signal" },
      [...target, "pick"],
      pick,
      change,
      problems,
    ),
    html("p", {}, "After a run, this wire is plotted below. Shift-click more wires to add them."),
  ];
}

function diagramForm({ title, description, parameters, simulation = [], problems }) {
  const within = (section) => problems.filter((problem) => problem.path?.[0] === section);
  const text = (name, value) => field({ name }, [name], value, setting([name], true));
  const help = "Named numbers that any value may use.";
  return [
    heading(html("span", {}, title || state.file.name)),
    parameters &&
      table({ name: "parameters", help }, ["parameters"], parameters, within("parameters")),
    description.split(/\n\s*\n|\n(?=[-*] |\d+\. )/).map((part) => html("p", {}, prose(part))),
    html("h2", {}, "Simulation"),
    fields(
      state.library.simulation,
      { values: simulation, path: ["simulation"] },
      within("simulation"),
    ),
    html("h2", {}, "Report"),
    text("title", title),
    text("description", description),
  ];
}

function draw() {
  const names = selectedBlocks().filter(blockNamed);
  const block = names.length === 1 ? blockNamed(names[0]) : undefined;
  const element = state.selection.wire && wireInto(state.selection.wire.target);
  const wire = element && wireOf(element);
  const before = subject;
  subject = JSON.stringify([state.file.name, block?.path ?? names, wire?.target]);
  if (subject !== before) givenAtFirst = new Map(block?.values);
  if (block) redraw(panel, blockForm(block));
  else if (names.length) redraw(panel, severalForm(names));
  else redraw(panel, wire ? wireForm(wire) : diagramForm(state.file.view));
  if (subject !== before) panel.scrollTo(0, 0);
}

on("view selection drafts", draw);
