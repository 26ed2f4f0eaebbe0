"""Turns a layout into shapes in pixels, for the SVG writer and for matplotlib."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field

import networkx as nx

from senseloop.drawing.boxes import CELL, HEADER, LABEL_SIZE, NAME_SIZE, Box, Point, shorten
from senseloop.drawing.layout import Connection, Layout, lay_out
from senseloop.drawing.routing import segments

TEXT, MUTED, WIRE, LINK, WHITE = "#1b2733", "#566575", "#3d4c5c", "#a8793a", "#ffffff"
COLOURS = {
    "block": ("#e4eefa", "#4f7cb0"),
    "design": ("#fdf3df", "#c2954f"),
    "model": ("#f0eafa", "#8c72b8"),
    "input": ("#e3f4e9", "#4f9a6c"),
    "output": ("#e3f4e9", "#4f9a6c"),
}
"""Fill and outline by role."""
MARGIN = 16
BOTTOM_PADDING = 3
"""Pixels by which a box reaches below its last cell, to give the last port's label room."""


@dataclass(frozen=True)
class Rectangle:
    x: float
    y: float
    width: float
    height: float
    radius: float
    fill: str = "none"
    stroke: str = "none"


@dataclass(frozen=True)
class Line:
    points: list[Point]
    stroke: str
    dashed: bool = False


@dataclass(frozen=True)
class Polygon:
    points: list[Point]
    fill: str


@dataclass(frozen=True)
class Text:
    """One line, with its baseline at `y` and its start, middle or end at `x`."""

    x: float
    y: float
    text: str
    anchor: str
    size: float = LABEL_SIZE
    fill: str = MUTED
    bold: bool = False


@dataclass(frozen=True)
class Group:
    """The shapes of one block, port or wire. `data` identifies it for the editor."""

    kind: str
    shapes: list["Shape"]
    data: dict[str, str] = field(default_factory=dict)


Shape = Rectangle | Line | Polygon | Text | Group


@dataclass(frozen=True)
class Picture:
    title: str
    frame: Rectangle
    shapes: list[Shape]


def picture(graph: nx.MultiDiGraph) -> Picture:
    """Everything to draw, from back to front."""
    layout = lay_out(graph)
    shapes: list[Shape] = [_connection(*item) for item in reversed(layout.routes.items())]
    shapes += _junctions(layout)
    shapes += [_block(box, layout.corners[name]) for name, box in layout.boxes.items()]
    return Picture(graph.graph.get("title") or "Block diagram", _frame(layout), shapes)


def _frame(layout: Layout) -> Rectangle:
    points = [point for route in layout.routes.values() for point in route]
    for name, (x, y) in layout.corners.items():
        points += [(x, y), (x + layout.boxes[name].width, y + layout.boxes[name].height)]
    xs, ys = zip(*points or [(0, 0)], strict=True)
    width, height = (CELL * (max(each) - min(each)) + 2 * MARGIN for each in (xs, ys))
    return Rectangle(CELL * min(xs) - MARGIN, CELL * min(ys) - MARGIN, width, height, 0, WHITE)


def _dot(x: float, y: float, radius: float, fill: str, stroke: str = "none") -> Rectangle:
    return Rectangle(x - radius, y - radius, 2 * radius, 2 * radius, radius, fill, stroke)


def _block(box: Box, corner: Point) -> Group:
    x, y = CELL * corner[0], CELL * corner[1]
    width, height = CELL * box.width, CELL * box.height + BOTTOM_PADDING
    fill, stroke = COLOURS[box.role]
    shapes: list[Shape] = []
    if box.variant:  # The other choices, as a card behind.
        shapes.append(Rectangle(x + 4, y - 4, width, height, 6, WHITE, stroke))
    shapes += [
        Group("body", [Rectangle(x, y, width, height, 6, fill, stroke)]),
        Text(x + width / 2, y + 18, shorten(box.name), "middle", NAME_SIZE, TEXT, bold=True),
        Text(x + width / 2, y + 33, shorten(box.caption), "middle"),
    ]
    if box.inputs or box.outputs:
        rule = y + CELL * HEADER - 1
        shapes.append(Rectangle(x + 6, rule, width - 12, 1, 0, WHITE))
    sides = ("input", box.inputs, x, 8, "start"), ("output", box.outputs, x + width, -8, "end")
    for kind, ports, edge, inset, anchor in sides:
        for port, offset in ports.items():
            level = y + CELL * offset
            label = Text(edge + inset, level + 4, shorten(port), anchor, fill=TEXT)
            if kind == "input" and port in box.signs:
                label = Text(edge + inset, level + 6, box.signs[port], anchor, 18, TEXT, bold=True)
            shapes.append(Group(kind, [_dot(edge, level, 3, WHITE, stroke), label], {"port": port}))
    return Group("block", shapes, {"name": box.name, "x": str(x), "y": str(y)})


def _connection(connection: Connection, route: list[Point]) -> Group:
    points = [(CELL * x, CELL * y) for x, y in route]
    (x0, y0), (x, y) = points[-2:] if len(points) > 1 else 2 * points
    dx, dy = (x > x0) - (x < x0), (y > y0) - (y < y0)
    is_link = connection.kind == "link"
    colour = LINK if is_link else WIRE
    gap = BOTTOM_PADDING if dy < 0 or not is_link else 0
    tip, base = ((x - back * dx, y - back * dy) for back in (gap, gap + 8))
    corners = [(base[0] + side * dy, base[1] + side * dx) for side in (-4, 4)]
    shapes: list[Shape] = [
        Line([*points[:-1], base], colour, dashed=is_link),
        Polygon([tip, *corners], colour),
    ]
    if connection.pick:
        shapes.append(Text(x - 13, y - 4, shorten(connection.pick), "end"))
    data = {key.replace("_", "-"): value for key, value in asdict(connection).items()}
    return Group(data.pop("kind"), shapes, data)


def _junctions(layout: Layout) -> list[Shape]:
    """A dot wherever the routes of one signal leave a corner in three or more directions."""
    signals = defaultdict(list)
    for connection, route in layout.routes.items():
        signals[connection.kind, route[0]].append(route)
    dots: list[Shape] = []
    for (kind, _), routes in signals.items():
        if len(routes) == 1:
            continue
        spans: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
        for route in routes:
            for axis, line, start, end in segments(route):
                spans[axis, line].append((start, end))
        colour = LINK if kind == "link" else WIRE
        for point in sorted({point for route in routes for point in route[1:-1]}):
            directions = sum(
                any(a < point[axis] + half < b for a, b in spans[axis, point[1 - axis]])
                for axis in (0, 1)
                for half in (-0.5, 0.5)
            )
            if directions > 2:
                dots.append(_dot(CELL * point[0], CELL * point[1], 3, colour))
    return dots
