"""Lays out a diagram's graph: positions for the boxes, and routes for the wires."""

import math
import statistics
from collections import defaultdict
from dataclasses import dataclass, replace

import networkx as nx

from senseloop.drawing.boxes import CELL, HEADER, LABEL_SIZE, Box, Point, size_boxes, text_width
from senseloop.drawing.layered import ROW_GAP, Edge, place
from senseloop.drawing.routing import Router, Terminal

MAX_COORDINATE = 50_000
"""A saved position is kept within this many cells of the origin."""


@dataclass(frozen=True)
class Connection:
    """A wire between two ports, or a link from a block to one that names it as a parameter."""

    kind: str
    source: str
    target: str
    source_port: str = ""
    target_port: str = ""
    pick: str = ""

    @property
    def label_width(self) -> int:
        """Cells taken by the label of the picked channel."""
        return math.ceil(text_width(self.pick, LABEL_SIZE) / CELL)


@dataclass(frozen=True)
class Layout:
    """Boxes, their top left corners, and the corners of each connection's route, in cells."""

    boxes: dict[str, Box]
    corners: dict[str, Point]
    routes: dict[Connection, list[Point]]


def lay_out(graph: nx.MultiDiGraph) -> Layout:
    """Blocks from left to right, models and design steps below them, saved positions kept."""
    boxes = size_boxes(graph)
    every = dict.fromkeys(
        Connection("wire", a, b, edge["source_port"], edge["target_port"], edge["pick"])
        if edge["kind"] == "wire"
        else Connection("link", a, b)
        for a, b, edge in graph.edges(data=True)
    )
    connections = sorted(every, key=lambda connection: connection.kind != "wire")
    corners = _apply_saved(boxes, _arrange(boxes, connections), graph.graph.get("positions") or {})
    return Layout(boxes, corners, _route(boxes, corners, connections))


def _arrange(boxes: dict[str, Box], connections: list[Connection]) -> dict[str, Point]:
    wired = {name: box for name, box in boxes.items() if box.simulated}
    apart = {name: box for name, box in boxes.items() if not box.simulated}
    wires, steps, links = [], [], []
    for c in connections:
        if c.source in apart and c.target in apart:
            steps.append(Edge(c.source, c.target, HEADER // 2, HEADER // 2))
        elif c.source in apart or c.target in apart:
            links.append((c.source, c.target) if c.source in apart else (c.target, c.source))
        elif c.kind == "wire":
            ports = boxes[c.source].outputs[c.source_port], boxes[c.target].inputs[c.target_port]
            wires.append(Edge(c.source, c.target, *ports, c.label_width))
    corners, below = place(wired, wires), place(apart, steps)

    shifts = [corners[user][0] - below[step][0] for step, user in links]
    shift = max(0, round(statistics.mean(shifts or [0])))
    bottom = max((y + boxes[name].height for name, (_, y) in corners.items()), default=0)
    top = bottom + 2 * ROW_GAP + min(len({step for step, _ in links}), 12)
    return corners | {name: (x + shift, y + top) for name, (x, y) in below.items()}


def _apply_saved(
    boxes: dict[str, Box], corners: dict[str, Point], positions: dict[str, tuple[float, float]]
) -> dict[str, Point]:
    """Move boxes to their saved positions. Other boxes that would overlap them move down."""

    def cell(pixels: float) -> int:
        return round(max(-MAX_COORDINATE, min(MAX_COORDINATE, pixels / CELL)))

    saved = {name: (cell(x), cell(y)) for name, (x, y) in positions.items() if name in boxes}
    if not saved:
        return corners
    taken: dict[int, list[tuple[int, int]]] = defaultdict(list)
    placed = {}
    for name, (x, y) in (saved | corners | saved).items():
        box = boxes[name]
        columns = range(x - 1, x + box.width + 2)
        if name not in saved:
            for top, bottom in sorted({span for column in columns for span in taken[column]}):
                if top - 2 < y + box.height and y < bottom + 2:
                    y = bottom + ROW_GAP
        for column in columns:
            taken[column].append((y, y + box.height))
        placed[name] = x, y
    return placed


def _route(
    boxes: dict[str, Box], corners: dict[str, Point], connections: list[Connection]
) -> dict[Connection, list[Point]]:
    # The router's grid starts at the origin, and saved positions may be negative.
    left = min((x for x, _ in corners.values()), default=0)
    top = min((y for _, y in corners.values()), default=0)
    shifted = {name: (x - left, y - top) for name, (x, y) in corners.items()}
    router = Router()
    for name, box in boxes.items():
        router.add_obstacle(shifted[name], (box.width, box.height))
    signals = defaultdict(list)
    for connection, (source, target) in _terminals(boxes, shifted, connections).items():
        router.reserve(source)
        router.reserve(target)
        signals[source].append((connection, target))

    def priority(source: Terminal) -> tuple[int, float]:
        """Short wires are routed first, so that long ones and links go round them."""
        return source.axis, max(math.dist(source.point, end.point) for _, end in signals[source])

    routes = {}
    for source in sorted(signals, key=priority):
        found = router.connect(source, [target for _, target in signals[source]])
        for (connection, _), route in zip(signals[source], found, strict=True):
            routes[connection] = [(x + left, y + top) for x, y in route]
    return {connection: routes[connection] for connection in connections}


def _terminals(
    boxes: dict[str, Box], corners: dict[str, Point], connections: list[Connection]
) -> dict[Connection, tuple[Terminal, Terminal]]:
    """Wires, and links between design steps, meet the sides of boxes. Other links meet the
    bottom of a block and the top of a step, spread out in the order of their far ends."""

    def side(name: str, sign: int, offset: int) -> Terminal:
        x, y = corners[name]
        return Terminal((x + boxes[name].width * (sign > 0), y + offset), 0, sign)

    terminals = {}
    vertical = []
    entered: dict[str, int] = defaultdict(int)
    for c in connections:
        source, target = boxes[c.source], boxes[c.target]
        if c.source_port in source.outputs and c.target_port in target.inputs:
            end = side(c.target, -1, target.inputs[c.target_port])
            start = side(c.source, 1, source.outputs[c.source_port])
            terminals[c] = start, replace(end, stub=end.stub + c.label_width)
        elif source.simulated or target.simulated:
            vertical.append(c)
        else:
            offset = (2, 3, 1)[entered[c.target] % 3]
            entered[c.target] += 1
            terminals[c] = side(c.source, 1, HEADER // 2), side(c.target, -1, offset)

    # All links out of a box share one slot, keyed by its own name.
    slots: dict[str, dict[str, tuple[int, int]]] = defaultdict(dict)
    for c in vertical:
        for near, far in ((c.source, c.target), (c.target, c.source)):
            ahead = corners[far][0] - corners[near][0]
            # Links between blocks nest: they take the outer slots, the shortest outermost.
            nested = boxes[near].simulated and boxes[far].simulated
            slots[near][c.source] = (1 if ahead > 0 else -1, -ahead) if nested else (0, ahead)
    ends = {}
    for name, order in slots.items():
        box, (x, y) = boxes[name], corners[name]
        for index, key in enumerate(sorted(order, key=order.__getitem__), start=1):
            point = x + round(box.width * index / (len(order) + 1)), y + box.height * box.simulated
            ends[name, key] = Terminal(point, 1, 1 if box.simulated else -1)
    return terminals | {c: (ends[c.source, c.source], ends[c.target, c.source]) for c in vertical}
