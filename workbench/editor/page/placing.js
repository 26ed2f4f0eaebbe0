// Where the blocks are drawn, and where there is room for more.

import { blockElements } from "./canvas.js";
import { hold, visibleArea } from "./viewport.js";

const GRID = 10; // px
/** The room for a new block and its wires, in px. */
const [WIDTH, HEIGHT] = [140, 90];
const [GAP_X, GAP_Y] = [60, 40];

export const snap = (value) => GRID * Math.round(value / GRID);

/** The top left corner of each of these blocks, or of all. */
export function drawnAt(names) {
  const blocks = blockElements().map(({ dataset }) => dataset);
  const wanted = blocks.filter(({ name }) => !names || names.includes(name));
  return Object.fromEntries(wanted.map(({ name, x, y }) => [name, [Number(x), Number(y)]]));
}

/** The edit that keeps every block where it is. The view is held still too. */
export function pinning() {
  hold();
  return { do: "shift", drawn: drawnAt() };
}

/** The first free place in sight, or else one below, for blocks whose corners spread so far. */
export function freePlace([spreadX, spreadY] = [0, 0]) {
  const area = visibleArea();
  const [width, height] = [spreadX + WIDTH, spreadY + HEIGHT];
  const boxes = blockElements().map((block) => block.getBBox());
  const isFree = (x, y) =>
    boxes.every(
      (box) =>
        x >= box.x + box.width + GAP_X ||
        box.x >= x + width + GAP_X ||
        y >= box.y + box.height + GAP_Y ||
        box.y >= y + height + GAP_Y,
    );
  const step = GRID * Math.ceil(area.width / 2000);
  const left = snap(area.x + GAP_Y);
  for (let y = snap(area.y + GAP_Y); ; y += HEIGHT + GAP_Y + GRID) {
    for (let x = left; x === left || x + width <= area.x + area.width; x += step) {
      if (isFree(x, y)) return [x, y];
    }
  }
}
