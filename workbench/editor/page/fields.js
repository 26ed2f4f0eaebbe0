// The controls of a form. What is typed stays in its control until the server has accepted it.

import { html, notify, prose } from "./dom.js";
import { announce, edit, state } from "./state.js";

/** By file and control: the `value` that is not in the text yet, and why it was `refused`. */
const drafts = new Map();
const keyOf = (id) => JSON.stringify([state.file.name, ...id]);

export const hasDrafts = () => drafts.size > 0;
export const refusals = () => [...drafts.values()].filter(({ refused }) => refused);

export function discardDrafts() {
  drafts.clear();
  announce("drafts");
}

/** Make the edit for what was typed into these controls, or note on the first why that failed. */
export async function submit(ids, change) {
  const keys = ids.map(keyOf);
  const sent = keys.map((key) => drafts.get(key));
  if (sent.every((draft) => !draft || draft.sent)) return;
  for (const draft of sent) if (draft) draft.sent = true;
  try {
    await edit(change, { rethrow: true });
  } catch (error) {
    const draft = sent.find(Boolean);
    draft.refused = error.message;
    if (!keys.some((key) => drafts.get(key) === draft))
      notify(`'${draft.value}' was not applied: ${error.message}`);
    return announce("drafts");
  }
  keys.forEach((key, index) => drafts.get(key) === sent[index] && drafts.delete(key));
}

/** A text control. `commit(value)` follows Enter or leaving it. Escape undoes the typing. */
export function textControl(id, value, commit, attributes = {}) {
  const key = keyOf(id);
  const draft = drafts.get(key);
  const shown = draft?.value ?? value;
  const finish = () => drafts.has(key) && commit(control.value);
  const control = html("textarea", {
    ...attributes,
    rows: shown.split("\n").length,
    spellcheck: "false",
    "data-key": key,
    "data-value": value,
    "aria-invalid": draft?.refused ? "true" : attributes["aria-invalid"],
    input() {
      if (control.value === value) drafts.delete(key);
      else drafts.set(key, { value: control.value });
    },
    focusout: () => !redrawing && finish(),
    keydown(event) {
      if (event.key === "Escape" && drafts.delete(key)) announce("drafts");
      if (event.key !== "Enter" || event.shiftKey) return;
      event.preventDefault();
      if (drafts.has(key)) drafts.get(key).sent &&= !drafts.get(key).refused;
      (attributes.enter ?? finish)();
    },
  });
  control.value = shown;
  return control;
}

/** The problems of a control, with the reason why its value was refused. */
export function faultsOf(ids, problems = []) {
  const refused = ids.map((id) => drafts.get(keyOf(id))?.refused).filter(Boolean);
  const messages = [
    ...refused.map((why) => `Not applied: ${why}`),
    ...problems.map((p) => p.message),
  ];
  return html("small", { class: "fault" }, messages.join("\n"));
}

export function menu(name, choices, value, commit, hint) {
  const option = (choice) => html("option", { value: choice }, choice || (hint && `(${hint})`));
  const change = (event) => commit(event.target.value);
  const control = html(
    "select",
    { name, "data-key": name, change },
    [...new Set(choices)].map(option),
  );
  control.value = value;
  return control;
}

export const labelled = ({ name, help, required }, control, faults) =>
  html(
    "label",
    { class: required ? "field required" : "field" },
    html("span", {}, name),
    control,
    faults,
    help && html("small", {}, prose(help)),
  );

/** One parameter, whose value is YAML as typed. `change(value)` gives the edit that sets it. */
export function field(parameter, id, value, change, problems = []) {
  const { name, hint, required, options } = parameter;
  const attributes = { name, placeholder: hint, "aria-invalid": String(problems.length > 0) };
  const control = options
    ? menu(
        name,
        [...(required && value ? [] : [""]), ...options, value],
        value,
        (v) => edit(change(v)),
        hint,
      )
    : textControl(id, value, (typed) => submit([id], change(typed)), attributes);
  return labelled(parameter, control, faultsOf([id], problems));
}

let redrawing = false;

/** Replace a panel's content. The focus and the caret stay, if their control is there again. */
export function redraw(panel, content) {
  const focused = panel.contains(document.activeElement) ? document.activeElement : {};
  const { dataset, selectionStart, selectionEnd } = focused;
  redrawing = true;
  panel.replaceChildren(...content.flat(Infinity).filter(Boolean));
  redrawing = false;
  const control = dataset?.key
    ? panel.querySelector(`[data-key="${CSS.escape(dataset.key)}"]`)
    : null;
  control?.focus({ preventScroll: true });
  if (control?.matches("textarea")) control.setSelectionRange(selectionStart, selectionEnd);
}
