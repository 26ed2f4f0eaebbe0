"""Writes a block diagram as SVG."""

from html import escape

import networkx as nx

from senseloop.drawing.boxes import shorten
from senseloop.drawing.shapes import Group, Line, Polygon, Rectangle, Shape, Text, picture


def svg(graph: nx.MultiDiGraph) -> str:
    """The block diagram as one `<svg>` element, for a file or for use inside an HTML page.

    It has no ids, styles or scripts, so several can share a page.
    """
    drawn = picture(graph)
    frame = drawn.frame
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img"'
        f' aria-label="{escape(shorten(drawn.title))}" width="{frame.width}"'
        f' height="{frame.height}" viewBox="{frame.x} {frame.y} {frame.width} {frame.height}"'
        f' font-family="Helvetica, Arial, sans-serif" stroke-width="1.3" stroke-linejoin="round">\n'
        + "\n".join(map(_element, [Group("paper", [frame]), *drawn.shapes]))
        + "\n</svg>\n"
    )


def _element(shape: Shape) -> str:
    match shape:
        case Group(kind, shapes, data):
            fields = "".join(f' data-{key}="{_attribute(value)}"' for key, value in data.items())
            return f'<g data-kind="{kind}"{fields}>{"".join(map(_element, shapes))}</g>'
        case Rectangle(x, y, width, height, radius, fill, stroke):
            return (
                f'<rect x="{x}" y="{y}" width="{width}" height="{height}" rx="{radius}"'
                f' fill="{fill}" stroke="{stroke}"/>'
            )
        case Line(points, stroke, dashed):
            dashes = ' stroke-dasharray="5 4"' if dashed else ""
            return f'<polyline points="{_points(points)}" fill="none" stroke="{stroke}"{dashes}/>'
        case Polygon(points, fill):
            return f'<polygon points="{_points(points)}" fill="{fill}"/>'
        case Text(x, y, text, anchor, size, fill, bold):
            weight = ' font-weight="bold"' if bold else ""
            return (
                f'<text x="{x}" y="{y}" text-anchor="{anchor}" font-size="{size}"'
                f' fill="{fill}"{weight}>{escape(text)}</text>'
            )


def _points(points: list[tuple[int, int]]) -> str:
    return " ".join(f"{x},{y}" for x, y in points)


def _attribute(text: str) -> str:
    """XML has no way to write a control character."""
    return escape(text if text.isprintable() else shorten(text))
