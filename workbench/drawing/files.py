"""A picture of a diagram in a file."""

from pathlib import Path

import networkx as nx

from senseloop.drawing.plotted import render
from senseloop.drawing.shapes import picture
from senseloop.drawing.vector import svg
from senseloop.engine.errors import InputError
from senseloop.output.files import writing


def save(graph: nx.MultiDiGraph, path: str | Path) -> None:
    """Write the block diagram as SVG, PNG or PDF, according to the file's suffix."""
    path = Path(path)
    file_format = path.suffix.lower().removeprefix(".")
    if file_format not in ("svg", "png", "pdf"):
        raise InputError(
            "cannot draw in this format. End the name with .svg, .png or .pdf.", file=str(path)
        )
    content = svg(graph).encode() if file_format == "svg" else render(picture(graph), file_format)
    with writing(path) as scratch:
        scratch.write_bytes(content)
