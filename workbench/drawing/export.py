"""Saves a block diagram as SVG, or as PNG or PDF through matplotlib."""

import io
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import networkx as nx

from senseloop.drawing.shapes import Group, Line, Picture, Polygon, Rectangle, Shape, Text, picture
from senseloop.drawing.svg_writer import svg
from senseloop.engine.errors import InputError
from senseloop.output.files import writing
from senseloop.output.targets import Inputs, check_file

if TYPE_CHECKING:
    from matplotlib.artist import Artist

POINTS_PER_INCH = 72
"""A pixel of the picture is drawn as one point."""
FONT_SCALE = 0.9
"""matplotlib's own font, DejaVu Sans, is wider than the fonts that boxes are sized for."""
MAX_PIXELS, MAX_SIDE = 40e6, 30_000
"""A large diagram's PNG is scaled down to fit both."""
_MARKS = {"png": {"Software": "senseloop"}, "pdf": {"Creator": "senseloop"}}
_PNG_AT_144_DPI = b"pHYs" + 2 * (5669).to_bytes(4)


def check_path(path: Path, inputs: Inputs) -> None:
    """Raises InputError unless a picture may be saved there."""
    if path.suffix.lower() not in (".svg", ".png", ".pdf"):
        raise InputError(
            "cannot draw in this format. End the name with .svg, .png or .pdf.", file=str(path)
        )
    check_file(path, inputs, _is_drawing)


def save(graph: nx.MultiDiGraph, path: str | Path, inputs: Inputs = list) -> None:
    """Write the block diagram as SVG, PNG or PDF, according to the file's suffix."""
    path = Path(path)
    check_path(path, inputs)
    file_format = path.suffix.lower().removeprefix(".")
    content = svg(graph).encode() if file_format == "svg" else _render(picture(graph), file_format)
    with writing(path) as scratch:
        scratch.write_bytes(content)


def _is_drawing(path: Path) -> bool:
    """Version 0.1.0 left no mark of its own in a PNG or PDF, so matplotlib's counts too."""
    content = path.read_bytes()
    if content.startswith(b"%PDF"):
        return b"/Creator (senseloop)" in content or b"/Creator (Matplotlib" in content
    if content.startswith(b"\x89PNG"):
        unmarked = b"Software\0Matplotlib" in content and _PNG_AT_144_DPI in content
        return unmarked or b"Software\0senseloop" in content
    start = b'<svg xmlns="http://www.w3.org/2000/svg" role="img"'
    return content.startswith(start) and b'<g data-kind="paper">' in content


def _render(drawn: Picture, file_format: str) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.transforms import Affine2D

    frame = drawn.frame
    figure = Figure(figsize=(frame.width / POINTS_PER_INCH, frame.height / POINTS_PER_INCH))
    to_inches = Affine2D().translate(-frame.x, -frame.y - frame.height).scale(1, -1)
    transform = to_inches.scale(1 / POINTS_PER_INCH) + figure.dpi_scale_trans
    for artist in _artists(drawn.shapes):
        artist.set(transform=transform, zorder=1)
        figure.add_artist(artist)
    scale = min(
        2,
        math.sqrt(MAX_PIXELS / (frame.width * frame.height)),
        MAX_SIDE / max(frame.width, frame.height),
    )
    if file_format == "png" and scale < 0.25:  # FreeType refuses text this small.
        figure.artists = [artist for artist in figure.artists if not hasattr(artist, "get_text")]
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        dpi = POINTS_PER_INCH * scale
        figure.savefig(content, format=file_format, dpi=dpi, metadata=_MARKS[file_format])
    return content.getvalue()


def _artists(shapes: list[Shape]) -> Iterator["Artist"]:
    from matplotlib import lines, patches, text

    for shape in shapes:
        match shape:
            case Group():
                yield from _artists(shape.shapes)
            case Rectangle(x, y, width, height, radius, fill, stroke):
                style = patches.BoxStyle.Round(pad=0, rounding_size=radius)
                yield patches.FancyBboxPatch(
                    (x, y), width, height, style, fc=fill, ec=stroke, lw=1.3
                )
            case Line(points, stroke, dashed):
                xs, ys = zip(*points, strict=True)
                yield lines.Line2D(xs, ys, color=stroke, lw=1.3, ls="--" if dashed else "-")
            case Polygon(points, fill):
                yield patches.Polygon(points, fc=fill, ec="none")
            case Text():
                yield text.Text(
                    shape.x,
                    shape.y,
                    shape.text,
                    color=shape.fill,
                    size=FONT_SCALE * shape.size,
                    weight="bold" if shape.bold else "normal",
                    ha={"start": "left", "middle": "center", "end": "right"}[shape.anchor],
                    parse_math=False,
                    usetex=False,
                )
