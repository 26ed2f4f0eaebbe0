"""The box that represents a block: its labels, its size and the positions of its ports.

Layout works in whole cells of a square grid, with y pointing down.
"""

import math
import unicodedata
from dataclasses import dataclass, field

import networkx as nx

CELL = 10
"""Pixels in a cell."""
NAME_SIZE, LABEL_SIZE = 13, 11
"""Font sizes in pixels."""
HEADER = 4
"""Cells above the first row of ports."""
MAX_LABEL_LENGTH = 40

Point = tuple[int, int]


@dataclass(frozen=True)
class Box:
    """A block as drawn. `inputs` and `outputs` give each port's distance below the top."""

    name: str
    caption: str
    role: str
    variant: bool
    inputs: dict[str, int]
    outputs: dict[str, int]
    width: int
    height: int
    signs: dict[str, str] = field(default_factory=dict)
    """Symbols that are shown in place of the names of inputs."""

    @property
    def simulated(self) -> bool:
        """False for models and design steps, which are drawn apart from the wired blocks."""
        return self.role not in ("model", "design")


def shorten(text: str) -> str:
    """One printable line of bounded length."""
    line = "".join(char if char.isprintable() else " " for char in text[: MAX_LABEL_LENGTH + 1])
    return line if len(line) <= MAX_LABEL_LENGTH else line[: MAX_LABEL_LENGTH - 1] + "…"


def text_width(text: str, size: float) -> float:
    """An upper estimate of the width in pixels, since the reader's font is unknown."""
    return size * sum(map(_width_in_em, shorten(text)))


def _width_in_em(char: str) -> float:
    if char in "ijlft.,:;'|r ":
        return 0.36
    if char in "mwMW@%" or unicodedata.east_asian_width(char) in "WF":
        return 1.0
    return 0.76 if char.isupper() else 0.6


def size_boxes(graph: nx.MultiDiGraph) -> dict[str, Box]:
    """A box for each node. A port that only a wire names, as in a faulty diagram, is added."""
    inputs = {name: dict.fromkeys(ports) for name, ports in graph.nodes(data="inputs")}
    outputs = {name: dict.fromkeys(ports) for name, ports in graph.nodes(data="outputs")}
    for source, target, edge in graph.edges(data=True):
        if edge["kind"] == "wire":
            outputs[source][edge["source_port"]] = inputs[target][edge["target_port"]] = None
    return {name: _box(graph, name, list(inputs[name]), list(outputs[name])) for name in graph}


def _box(graph: nx.MultiDiGraph, name: str, inputs: list[str], outputs: list[str]) -> Box:
    node = graph.nodes[name]
    choice = node.get("choice")
    caption = node["type"]
    if choice and choice.replace("_", "").casefold() != caption.casefold():
        caption = f"{choice}: {caption}"
    if values := node.get("values"):
        caption = f"{caption}: {values}"
    if node["role"] == "model":
        inputs, outputs, caption = [], [], f"{caption} (model)"
    ports = sum(
        max((text_width(port, LABEL_SIZE) for port in side), default=0)
        for side in (inputs, outputs)
    )
    text = max(1.06 * text_width(name, NAME_SIZE), text_width(caption, LABEL_SIZE), ports + 10)
    return Box(
        name=name,
        caption=caption,
        role=node["role"],
        variant=bool(choice),
        inputs={port: HEADER + 1 + 2 * row for row, port in enumerate(inputs)},
        outputs={port: HEADER + 1 + 2 * row for row, port in enumerate(outputs)},
        width=max(8, 2 * math.ceil((text + 18) / CELL / 2)),
        height=HEADER + 2 * max(len(inputs), len(outputs)),
        signs=node.get("signs", {}),
    )
