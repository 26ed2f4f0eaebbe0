// Shows the server's drawing, and marks on it what is selected and what is wrong.

import { byId, svg } from "./dom.js";
import { on, selectedBlocks, state } from "./state.js";
import { fit, follow, reveal } from "./viewport.js";

const drawing = byId("drawing");
const all = (...kinds) => [...drawing.querySelectorAll(kinds.map((kind) => `[data-kind=${kind}]`))];

/** A wire's two ends, each `[block, port]`, and the channel that it picks. */
export function wireOf({ dataset }) {
  const { source, sourcePort, target, targetPort, pick } = dataset;
  return { source: [source, sourcePort], target: [target, targetPort], pick };
}

export const blockElements = () => all("block");
export const portOf = (element) => [element.parentNode.dataset.name, element.dataset.port];
export const sameEnd = (a, b) => Boolean(a && b) && a[0] === b[0] && a[1] === b[1];
export const isAbout = (problem, wire) => problem.inputs?.some((end) => sameEnd(end, wire.target));
export const wireInto = (end) => all("wire").find((wire) => sameEnd(wireOf(wire).target, end));
export const outputAt = (end) => all("output").find((port) => sameEnd(portOf(port), end));

export const selectedElements = () =>
  all("block").filter(({ dataset }) => selectedBlocks().includes(dataset.name));

export const connectionsOf = (names) =>
  all("wire", "link").filter(
    ({ dataset }) => names.includes(dataset.source) || names.includes(dataset.target),
  );

export function centreOf(port) {
  const { x, y, width, height } = port.querySelector("rect");
  return [x.baseVal.value + width.baseVal.value / 2, y.baseVal.value + height.baseVal.value / 2];
}

function draw() {
  const { view } = state.file;
  byId("canvas").classList.toggle("stale", !view.drawing);
  byId("welcome").hidden = !view.drawing || view.blocks.length > 0;
  if (!view.drawing) return; // The last good drawing stays, faded, while the YAML is broken.
  const root = new DOMParser().parseFromString(view.drawing, "image/svg+xml").documentElement;
  const { x, y, width, height } = root.viewBox.baseVal;
  drawing.replaceChildren(...root.children);
  for (const port of all("input", "output")) {
    const [cx, cy] = centreOf(port);
    port.prepend(svg("circle", { class: "reach", cx, cy, r: 10 }));
  }
  for (const wire of all("wire")) {
    wire.append(
      svg("polyline", { class: "reach", points: wire.firstChild.getAttribute("points") }),
    );
  }
  markProblems(view.problems);
  follow({ x, y, width, height });
  markSelection();
}

function markProblems(problems) {
  const mark = (element, own) => {
    element.classList.add("faulty");
    element.prepend(svg("title", {}, own.map((problem) => problem.message).join("\n")));
  };
  const byBlock = Map.groupBy(problems, (problem) => problem.block);
  for (const block of all("block")) {
    const own = byBlock.get(block.dataset.name);
    if (!own) continue;
    mark(block, own);
    const transform = `translate(${block.dataset.x} ${block.dataset.y})`;
    const badge = [svg("circle", { r: 9 }), svg("text", { y: 4 }, "!")];
    block.append(svg("g", { class: "badge", transform }, badge));
  }
  const onWires = problems.filter((problem) => problem.inputs?.length);
  for (const wire of all("wire")) {
    const own = onWires.filter((problem) => isAbout(problem, wireOf(wire)));
    if (own.length) mark(wire, own);
  }
}

function markSelection() {
  for (const element of drawing.querySelectorAll(".selected")) element.classList.remove("selected");
  const blocks = selectedElements();
  for (const block of blocks) block.classList.add("selected");
  if (blocks.length === 1) reveal(blocks[0]);
  const wire = state.selection.wire && wireInto(state.selection.wire.target);
  if (!wire) return;
  wire.classList.add("selected");
  all("wire").at(-1).after(wire); // Above the wires that share its route.
}

on("view", draw);
on("selection", markSelection);
on("added", () => selectedElements().forEach((block) => reveal(block, { wholly: true })));
on("file", () => {
  drawing.replaceChildren();
  fit();
});
