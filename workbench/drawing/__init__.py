"""Draws a block diagram: sizes the boxes, lays them out, routes the wires, and writes shapes."""

from senseloop.drawing.annotations import annotated_graph
from senseloop.drawing.export import check_path, save
from senseloop.drawing.svg_writer import svg

__all__ = ["annotated_graph", "check_path", "save", "svg"]
