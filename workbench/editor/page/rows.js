// A mapping, such as a plant's equations, as a row for each entry and an empty row to add one.

import { html, prose } from "./dom.js";
import { faultsOf, submit, textControl } from "./fields.js";
import { edit } from "./state.js";

const startsWith = (path, start) => start.every((key, index) => path?.[index] === key);

function entryRow(path, label, [was, value], problems) {
  const [nameId, valueId] = [
    [...path, was, "name"],
    [...path, was, "="],
  ];
  const own = problems.filter((problem) => startsWith(problem.path, [...path, was]));
  const change = (changed) => ({ do: "row", path, was, name: was, ...changed });
  const title = `${label}.${was}`;
  const nested = Array.isArray(value);
  const control = (id, text, key, attributes) =>
    textControl(id, text, (typed) => submit([id], change({ [key]: typed })), attributes);
  const remove = () => edit(change({ name: null }));
  return html(
    "div",
    { class: "row" },
    control(nameId, was, "name", { "aria-label": `Name of ${title}` }),
    nested
      ? html("span")
      : control(valueId, value, "value", {
          "aria-label": title,
          "aria-invalid": String(own.length > 0),
        }),
    html("button", { click: remove, "aria-label": `Remove ${title}`, "data-key": title }, "×"),
    nested && rowsOf([...path, was], title, value, own),
    faultsOf([nameId, valueId], nested ? [] : own),
  );
}

/** Enter adds the row. So does leaving it, once it has both a name and a value. */
function newRow(path, label) {
  const ids = [
    [...path, "new name"],
    [...path, "new value"],
  ];
  const add = () => submit(ids, { do: "row", path, name: name.value, value: value.value });
  const leave = () => name.value.trim() && value.value.trim() && add();
  const enter = () => {
    if (!name.value && !value.value) return;
    add();
    name.select();
  };
  const [name, value] = ["name", "value"].map((what, index) =>
    textControl(ids[index], "", leave, {
      "aria-label": `New ${what} in ${label}`,
      placeholder: what,
      enter,
    }),
  );
  return html("div", { class: "row new" }, name, value, faultsOf(ids));
}

function rowsOf(path, label, rows, problems) {
  const inRow = (problem) => rows.some(([name]) => startsWith(problem.path, [...path, name]));
  return html(
    "div",
    { class: "rows" },
    rows.map((row) => entryRow(path, label, row, problems)),
    newRow(path, label),
    faultsOf(
      [],
      problems.filter((problem) => !inRow(problem)),
    ),
  );
}

/** `rows` has a name and a value for each entry. A value is text, or rows in turn. */
export const table = ({ name, help, required }, path, rows, problems) =>
  html(
    "div",
    { class: required ? "table required" : "table" },
    html("span", {}, name),
    help && html("small", {}, prose(help)),
    rowsOf(path, name, rows, problems),
  );
