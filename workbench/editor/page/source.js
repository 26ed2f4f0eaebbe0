// The YAML pane, and the list of problems that points into it.

import { byId, html, prose } from "./dom.js";
import { blockNamed, on, select, selectedBlocks, state, type } from "./state.js";

const LINE_HEIGHT = 18; // px, as in panels.css
const area = byId("yaml");

const selectedLines = () => blockNamed(selectedBlocks()[0])?.lines ?? [0, 0];

/** Numbers and highlights, for the lines in sight only. */
function drawLines() {
  const top = Math.floor(area.scrollTop / LINE_HEIGHT);
  const count = Math.min(area.value.split("\n").length - top, area.clientHeight / LINE_HEIGHT + 2);
  const faulty = new Set(state.file.view.problems.map((problem) => problem.line));
  const [first, last] = selectedLines();
  const rows = Array.from({ length: count }, (_, index) => {
    const line = top + index + 1;
    const mark = faulty.has(line) ? "faulty" : first <= line && line <= last && "selected";
    return html("div", { class: mark, "data-line": line });
  });
  byId("lines").replaceChildren(...rows);
  byId("lines").style.top = `${top * LINE_HEIGHT - area.scrollTop}px`;
}

function scrollTo(line) {
  const y = (line - 1) * LINE_HEIGHT;
  const hidden = y < area.scrollTop || y > area.scrollTop + area.clientHeight - 3 * LINE_HEIGHT;
  if (line && hidden) area.scrollTop = y - 2 * LINE_HEIGHT;
}

function drawProblems() {
  const rows = state.file.view.problems.map(({ message, line, block }) => {
    const place = [line && `line ${line}`, block].filter(Boolean).join(", ");
    const click = () => {
      select(blockNamed(block) ? { blocks: [block] } : {});
      scrollTo(line);
    };
    return html("li", {}, html("button", { click }, place && html("b", {}, place), prose(message)));
  });
  byId("problems").replaceChildren(...rows);
}

area.addEventListener("input", () => type(area.value));
area.addEventListener("scroll", drawLines);
new ResizeObserver(() => state.file && drawLines()).observe(area);
on("text", () => {
  if (area.value === state.file.text) return;
  const { scrollTop, selectionStart } = area;
  area.value = state.file.text;
  area.setSelectionRange(selectionStart, selectionStart);
  area.scrollTop = scrollTop;
});
on("selection", () => scrollTo(selectedLines()[0]));
on("text view selection", drawLines);
on("view", drawProblems);
