// Pan and zoom: screen = offset + scale · world.

import { byId } from "./dom.js";

const canvas = byId("canvas");
const view = { x: 0, y: 0, scale: 1 };
const clamp = (scale, most) => Math.min(most, Math.max(0.002, scale));

/** The whole drawing stays in sight until the user takes over by panning or zooming. */
let following = true;
let frame = null;

function apply() {
  byId("world").setAttribute("transform", `translate(${view.x} ${view.y}) scale(${view.scale})`);
}

function onCanvas(event) {
  const { left, top } = canvas.getBoundingClientRect();
  return [event.clientX - left, event.clientY - top];
}

export function inWorld(event) {
  const [x, y] = onCanvas(event);
  return [(x - view.x) / view.scale, (y - view.y) / view.scale];
}

export function hold() {
  following = false;
}

export function pan(dx, dy) {
  hold();
  view.x += dx;
  view.y += dy;
  apply();
}

export function zoom(factor, [x, y] = [canvas.clientWidth / 2, canvas.clientHeight / 2]) {
  const ratio = clamp(view.scale * factor, 4) / view.scale;
  view.scale *= ratio;
  pan((x - view.x) * (1 - ratio), (y - view.y) * (1 - ratio));
}

export function fit() {
  following = true;
  if (!frame) return;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight - 30];
  const isEmpty = frame.width < 50;
  view.scale = clamp(
    Math.min((width - 16) / frame.width, height / frame.height),
    isEmpty ? 1 : 1.4,
  );
  view.x = width / 2 - view.scale * (frame.x + frame.width / 2);
  view.y = height / 2 - view.scale * (frame.y + frame.height / 2);
  apply();
}

/** Take note of the drawing's bounds. */
export function follow(bounds = frame) {
  frame = bounds;
  if (following) fit();
}

/** Fit the drawing if this element is out of sight, or is not `wholly` in sight. */
export function reveal(element, { wholly = false } = {}) {
  const [a, b] = [element.getBoundingClientRect(), canvas.getBoundingClientRect()];
  const cut = a.left < b.left || a.right > b.right || a.top < b.top || a.bottom > b.bottom;
  if (wholly ? cut : !overlap(a, b)) fit();
}

export const overlap = (a, b) =>
  a.right > b.left && a.left < b.right && a.bottom > b.top && a.top < b.bottom;

/** The part of the world that the canvas shows. */
export const visibleArea = () => ({
  x: -view.x / view.scale,
  y: -view.y / view.scale,
  width: canvas.clientWidth / view.scale,
});

canvas.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
    zoom(Math.exp(-pixels / (event.ctrlKey ? 150 : 600)), onCanvas(event));
  },
  { passive: false },
);

let height = 0;
new ResizeObserver(() => {
  // The results opening below would hide part of the drawing.
  if (canvas.clientHeight < 0.75 * height) fit();
  else follow();
  height = canvas.clientHeight;
}).observe(canvas);
