// The searchable list of block types.

import { add } from "./commands.js";
import { byId, html } from "./dom.js";
import { BLOCK_TYPE } from "./gestures.js";
import { on, state } from "./state.js";

const search = byId("search");

/** The types that mention every word; those whose names match best come first. */
function matches() {
  const query = search.value.trim().toLowerCase();
  const mentions = ({ name, group, summary }) =>
    query.split(/\s+/).every((word) => `${name} ${group} ${summary}`.toLowerCase().includes(word));
  const rank = ({ name }) =>
    name.toLowerCase().includes(query) ? name.length - query.length : Number.MAX_SAFE_INTEGER;
  const found = state.library.types.filter(mentions);
  return query ? found.sort((a, b) => rank(a) - rank(b)) : found;
}

/** The keys then act on the new block. */
function choose(type) {
  add(type.name);
  byId("canvas").focus();
}

function item(type) {
  const dragstart = (event) => event.dataTransfer.setData(BLOCK_TYPE, type.name);
  const attributes = {
    title: type.summary,
    draggable: "true",
    click: () => choose(type),
    dragstart,
  };
  return html("button", attributes, type.name);
}

function draw() {
  const groups = [...Map.groupBy(matches(), (type) => type.group)];
  const parts = groups.flatMap(([group, types]) => [html("h2", {}, group), ...types.map(item)]);
  byId("palette").replaceChildren(...(parts.length ? parts : [html("p", {}, "No block matches.")]));
}

search.addEventListener("input", draw);
search.addEventListener("keydown", (event) => {
  const [best] = matches();
  if (event.key !== "Enter" || !search.value.trim() || !best) return;
  event.preventDefault();
  event.stopPropagation();
  choose(best);
  search.value = "";
  draw();
});
on("file", draw);
