// Dragging a divider moves one edge of the panel that it names.

import { byId } from "./dom.js";

const SMALLEST = 80; // px

const SIZES = {
  left: (box, event) => ["width", box.right - event.clientX],
  top: (box, event) => ["height", box.bottom - event.clientY],
};

for (const divider of document.querySelectorAll(".divider")) {
  const panel = byId(divider.dataset.resizes);
  divider.addEventListener("pointerdown", (event) => {
    event.preventDefault();
    divider.setPointerCapture(event.pointerId);
  });
  divider.addEventListener("pointermove", (event) => {
    if (panel.hidden || !divider.hasPointerCapture(event.pointerId)) return;
    const [side, size] = SIZES[divider.dataset.edge](panel.getBoundingClientRect(), event);
    panel.style[side] = `${Math.max(SMALLEST, size)}px`;
  });
}
