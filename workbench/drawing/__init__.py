"""Draws a block diagram: sizes the boxes, lays them out, routes the wires, and writes shapes."""

from senseloop.drawing.export import check_path, save
from senseloop.drawing.svg_writer import svg

__all__ = ["check_path", "save", "svg"]
