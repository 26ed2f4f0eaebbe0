// The form for what is selected: a block, a wire, or else the diagram as a whole.

import { isAbout, wireInto, wireOf } from "./canvas.js";
import { byId, html, prose } from "./dom.js";
import { blockNamed, edit, on, open, removeSelected, state } from "./state.js";

const panel = byId("inspector");

/** What the form is about, and which of its parameters had values when it opened. Those lead. */
let subject;
let givenAtFirst;
let redrawing = false;

const button = (label, click, attributes) => html("button", { click, ...attributes }, label);
const deleteButton = () => button("Delete", removeSelected, { class: "danger" });

/** One parameter. Its value is YAML as typed, and an empty one gives the default. */
function field({ name, help, hint, required, options, names }, value, commit, faults = []) {
  const entries = state.file.view.blocks.map((block) => block.name);
  const choices = names ? entries.filter((entry) => entry !== state.selection.block) : options;
  const attributes = {
    name,
    "data-value": value ?? "",
    "aria-invalid": String(faults.length > 0),
    commit: (event) => commit(event.target.value),
  };
  let control;
  if (choices) {
    const listed = new Set([...(required && value ? [] : [""]), ...choices, value ?? ""]);
    const option = (choice) => html("option", { value: choice }, choice || (hint && `(${hint})`));
    control = html("select", attributes, [...listed].map(option));
  } else {
    const rows = (value ?? "").split("\n").length;
    control = html("textarea", { ...attributes, rows, placeholder: hint, spellcheck: "false" });
  }
  control.value = value ?? "";
  return html(
    "label",
    { class: required ? "field required" : "field" },
    html("span", {}, name),
    control,
    html("small", { class: "fault" }, faults.map((problem) => problem.message).join("\n")),
    help && html("small", {}, prose(help)),
  );
}

/** Fields for the declared parameters, then for any others that the text gives. */
function fields(declared, values, path, problems = []) {
  const given = new Map(values);
  const extra = [...given.keys()].filter((name) => !declared.some((each) => each.name === name));
  return [...declared, ...extra.map((name) => ({ name }))].map((parameter) => {
    const commit = (value) => edit({ do: "set", path: [...path, parameter.name], value });
    const faults = problems.filter((problem) => problem.parameter === parameter.name);
    return field(parameter, given.get(parameter.name), commit, faults);
  });
}

function choiceFields(block) {
  if (!block.path) return {};
  const path = [...block.chooser, "active"];
  const home = block.section === "design" ? "design" : "blocks";
  const types = state.library.types.filter((type) => type.section === home);
  const alternative = field(
    { name: "add a choice", options: types.map((type) => type.name).sort() },
    "",
    (type) => type && edit({ do: "offer", block: block.name, type }),
  );
  if (!block.choices) return { alternative };
  const active = { name: "active", options: block.choices, required: true };
  const commit = (value) => edit({ do: "set", path, value });
  return { alternative, active: field(active, block.active, commit) };
}

function blockForm(block) {
  const type = state.library.types.find(({ name }) => name === block.type);
  const problems = state.file.view.problems.filter((problem) => problem.block === block.name);
  const leads = ({ name, required }) => required || givenAtFirst.has(name);
  const declared = (type?.parameters ?? []).toSorted((a, b) => leads(b) - leads(a));
  const shown = new Set([...declared.map(({ name }) => name), ...block.values.map(([name]) => name)]);
  const general = problems.filter((problem) => !shown.has(problem.parameter));
  const commit = (event) => edit({ do: "rename", block: block.name, to: event.target.value });
  const name = { id: "name", name: "block name", "aria-label": "Name", spellcheck: "false" };
  const summary = [html("b", {}, block.type), " ", prose(type?.summary ?? "")];
  const { active, alternative } = choiceFields(block);
  return [
    html(
      "div",
      { class: "heading" },
      html("input", { ...name, value: block.name, "data-value": block.name, commit }),
      block.opens && button("Open", () => open(block.opens), { title: block.opens }),
      deleteButton(),
    ),
    active,
    type?.details
      ? html("details", {}, html("summary", {}, summary), html("pre", {}, prose(type.details)))
      : html("p", {}, summary),
    html("p", { class: "fault" }, general.map((problem) => problem.message).join("\n")),
    fields(declared, block.values, block.path, problems),
    alternative && [html("h2", {}, "Alternatives"), alternative],
  ];
}

function wireForm({ source, target, pick }) {
  const problems = state.file.view.problems.filter((problem) => isAbout(problem, { target }));
  const commit = (pick) => {
    edit({ do: "connect", source, target, pick });
    state.selection = { wire: { source, target, pick } };
  };
  const help = "A channel or field to take, such as T or T.60.";
  const heading = html("span", {}, `${source.join(".")} → ${target.join(".")}`);
  return [
    html("div", { class: "heading" }, heading, deleteButton()),
    field({ name: "pick", help, hint: "the whole signal" }, pick, commit, problems),
    html("p", {}, "After a run, this wire is plotted below. Shift-click another to compare."),
  ];
}

function diagramForm({ title, description, parameters = [], simulation = [] }) {
  return [
    html("div", { class: "heading" }, html("span", {}, title || state.file.name)),
    description.split(/\n\s*\n|\n(?=[-*] |\d+\. )/).map((part) => html("p", {}, prose(part))),
    parameters.length > 0 && html("h2", {}, "Parameters"),
    fields([], parameters, ["parameters"]),
    html("h2", {}, "Simulation"),
    fields(state.library.simulation, simulation, ["simulation"]),
  ];
}

function draw() {
  const block = blockNamed(state.selection.block);
  const wire = state.selection.wire && wireInto(state.selection.wire.target);
  const before = subject;
  subject = JSON.stringify([state.file.name, block?.path, wire && wireOf(wire).target]);
  if (subject !== before) givenAtFirst = new Map(block?.values);
  const { view } = state.file;
  const form = block ? blockForm(block) : wire ? wireForm(wireOf(wire)) : diagramForm(view);

  // An answer from the server must not take away the field that is being filled in.
  const focused = panel.contains(document.activeElement) ? document.activeElement : null;
  const { name, value, selectionStart, selectionEnd } = focused ?? {};
  const typed = focused && value !== focused.dataset.value;
  redrawing = true;
  panel.replaceChildren(...form.flat(Infinity).filter(Boolean));
  redrawing = false;
  if (subject !== before) panel.scrollTo(0, 0);
  if (subject !== before && name !== "active") return;
  const control = name && panel.querySelector(`[name="${CSS.escape(name)}"]`);
  control?.focus?.({ preventScroll: true });
  if (!control?.setSelectionRange) return;
  if (typed) control.value = value;
  control.setSelectionRange(selectionStart, selectionEnd);
}

/** A control whose value differs from the one last sent announces "commit". */
function commitIfChanged({ target }) {
  const sent = target.dataset.value;
  if (redrawing || sent === undefined || sent === target.value) return;
  target.dataset.value = target.value;
  target.dispatchEvent(new Event("commit"));
}

panel.addEventListener("change", commitIfChanged);
panel.addEventListener("focusout", commitIfChanged);
panel.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || !event.target.matches("textarea, input")) return;
  event.preventDefault();
  commitIfChanged(event);
});
on("view selection", draw);
