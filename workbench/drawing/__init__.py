"""Pictures of a diagram's graph: boxes are sized, placed, joined by routes, and made shapes."""

from senseloop.drawing.files import save
from senseloop.drawing.vector import svg

__all__ = ["save", "svg"]
