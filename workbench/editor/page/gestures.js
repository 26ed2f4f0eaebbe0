// What the pointer does on the canvas: pan, select, move blocks, draw a wire, drop a new block.

import {
  blockElements,
  centreOf,
  connectionsOf,
  outputAt,
  portOf,
  selectedElements,
  wireInto,
  wireOf,
} from "./canvas.js";
import { add, editInPlace, shift } from "./commands.js";
import { byId, svg } from "./dom.js";
import { snap } from "./placing.js";
import { plot } from "./scope.js";
import { blockNamed, open, select, selectedBlocks } from "./state.js";
import { inWorld, overlap, pan } from "./viewport.js";

const SLACK = 4; // px that the pointer may slip during a click
export const BLOCK_TYPE = "application/x-senseloop-block";

const canvas = byId("canvas");
const within = (element, kind) => element?.closest(`[data-kind=${kind}]`);
const under = (event) => document.elementFromPoint(event.clientX, event.clientY);
const extending = (event) => event.shiftKey || event.ctrlKey || event.metaKey;

// A gesture is an object with any of `click`, `drag` and `drop`.

function panning(start, click) {
  let last = start;
  const drag = (event) => {
    pan(event.clientX - last.clientX, event.clientY - last.clientY);
    last = event;
  };
  return { click, drag };
}

function moving(start, { dataset: { name } }) {
  const [x0, y0] = inWorld(start);
  const selected = selectedBlocks();
  let by = [0, 0];
  return {
    click() {
      const others = extending(start) ? selected.filter((other) => other !== name) : [];
      select({ blocks: extending(start) && selected.includes(name) ? others : [...others, name] });
    },
    drag(event) {
      if (!selectedBlocks().includes(name)) select({ blocks: [name] });
      const [x1, y1] = inWorld(event);
      by = [snap(x1 - x0), snap(y1 - y0)];
      for (const block of selectedElements()) block.setAttribute("transform", `translate(${by})`);
      for (const connection of connectionsOf(selectedBlocks()))
        connection.classList.add("loosened");
    },
    drop: () => shift(by),
  };
}

/** Add the blocks that a rectangle touches to the selection. */
function framing(start) {
  const [x0, y0] = inWorld(start);
  const selected = selectedBlocks();
  return {
    drag(event) {
      const [x1, y1] = inWorld(event);
      const frame = svg("path", { class: "frame", d: `M${x0} ${y0} H${x1} V${y1} H${x0} Z` });
      byId("sketch").replaceChildren(frame);
      const area = frame.getBoundingClientRect();
      const touched = blockElements().filter((block) =>
        overlap(block.getBoundingClientRect(), area),
      );
      select({
        blocks: [...new Set([...selected, ...touched.map(({ dataset }) => dataset.name)])],
      });
    },
  };
}

/** The port of this kind under the pointer, or else the nearest one of the block under it. */
function portNear(event, kind) {
  const ports = within(under(event), "block")?.querySelectorAll(`[data-kind=${kind}]`) ?? [];
  const distance = (port) => Math.abs(centreOf(port)[1] - inWorld(event)[1]);
  return [...ports].sort((a, b) => distance(a) - distance(b))[0];
}

/** Draw a wire from a port. Dragging from a wired input picks up the end of its wire. */
function wiring(start, port) {
  const held = port.dataset.kind === "input" ? wireInto(portOf(port)) : undefined;
  const wire = held && wireOf(held);
  const anchor = held ? outputAt(wire.source) : port;
  const forwards = anchor.dataset.kind === "output";
  let wanted;
  return {
    click() {
      if (wire) return chooseWire(wire, start);
      if (forwards) plot({ signal: portOf(port).join("."), pick: "" }, extending(start));
      select({ blocks: [portOf(port)[0]] });
    },
    drag(event) {
      if (held) held.classList.add("loosened");
      wanted?.classList.remove("wanted");
      wanted = portNear(event, forwards ? "input" : "output");
      wanted?.classList.add("wanted");
      const [[x0, y0], [x1, y1]] = [centreOf(anchor), wanted ? centreOf(wanted) : inWorld(event)];
      const d = `M${x0} ${y0} H${(x0 + x1) / 2} V${y1} H${x1}`;
      byId("sketch").replaceChildren(svg("path", { d }));
    },
    drop() {
      if (wanted) {
        const [source, target] = (forwards ? [anchor, wanted] : [wanted, anchor]).map(portOf);
        editInPlace({ do: "connect", source, target, pick: wire?.pick, instead_of: wire?.target });
      } else if (wire) editInPlace({ do: "disconnect", target: wire.target });
    },
  };
}

function chooseWire(wire, event) {
  plot({ signal: wire.source.join("."), pick: wire.pick }, extending(event));
  select({ wire });
}

function gestureFor(event) {
  const port = within(event.target, "input") ?? within(event.target, "output");
  const [block, wire] = ["block", "wire"].map((kind) => within(event.target, kind));
  if (event.button !== 0) return panning(event);
  if (port) return wiring(event, port);
  if (block) return moving(event, block);
  if (!wire && extending(event)) return framing(event);
  return panning(event, () => (wire ? chooseWire(wireOf(wire), event) : select({})));
}

canvas.addEventListener("pointerdown", (start) => {
  if (start.button === 2) return;
  canvas.focus(); // Commits a half-filled form before the selection changes.
  const gesture = gestureFor(start);
  const listening = new AbortController();
  const listen = (name, listener) => addEventListener(name, listener, { signal: listening.signal });
  let dragged = false;
  const finish = () => {
    listening.abort();
    byId("sketch").replaceChildren();
  };
  listen("pointermove", (event) => {
    dragged ||= Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > SLACK;
    if (dragged) gesture.drag(event);
  });
  listen("pointerup", () => {
    finish();
    (dragged ? gesture.drop : gesture.click)?.();
  });
  listen("pointercancel", finish);
});

canvas.addEventListener("dblclick", (event) => {
  const block = blockNamed(within(under(event), "block")?.dataset.name);
  if (block?.opens) open(block.opens);
  else if (block) byId("name").select();
});

canvas.addEventListener("dragover", (event) => {
  if (event.dataTransfer.types.includes(BLOCK_TYPE)) event.preventDefault();
});

canvas.addEventListener("drop", (event) => {
  event.preventDefault();
  const [x, y] = inWorld(event);
  add(event.dataTransfer.getData(BLOCK_TYPE), [snap(x - 40), snap(y - 20)]);
  canvas.focus();
});
