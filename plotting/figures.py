"""Creates figures in the common style, and escapes users' text for labels."""

import math
from typing import TYPE_CHECKING, Any, TypeAlias

from senseloop.engine.core import Signal

if TYPE_CHECKING:
    import matplotlib.figure

Figure: TypeAlias = "matplotlib.figure.Figure"  # For annotations: matplotlib is slow to import.
WIDTH = 10.0  # inches

_STYLE: dict[Any, Any] = {
    "axes.edgecolor": "0.55",
    "axes.formatter.limits": (-4, 5),
    "axes.spines.right": False,
    "axes.spines.top": False,
}


def new_figure(
    caption: str, rows: int = 1, columns: int = 1, *, row_height: float = 2.6, **sharing: Any
) -> tuple[Figure, Any]:
    """A figure with its caption for the report, and its axes as a `rows` by `columns` array."""
    import matplotlib.figure

    with matplotlib.rc_context(_STYLE):
        figure = matplotlib.figure.Figure((WIDTH, row_height * rows + 0.4), layout="constrained")
        grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    figure.set_label(caption)
    for axes in grid.flat:
        axes.locator_params(nbins=5)  # Ticks take most of the drawing time.
        axes.tick_params(color="0.55", labelsize=9, grid_color="0.9")
    return figure, grid


def new_panels(
    caption: str, count: int, columns: int = 2, *, row_height: float = 2.6
) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes, spread evenly over rows of at most `columns`."""
    rows = math.ceil(count / columns)
    figure, grid = new_figure(caption, rows, math.ceil(count / rows), row_height=row_height)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def escape_label(text: str) -> str:
    """Escape text for a label: $ would start mathematics, and a leading _ would hide it."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def channel_label(signal: Signal, place: int, name: str) -> str:
    """The label of an axis that shows that channel: the name and the channel's unit, escaped."""
    return escape_label(with_unit(name, signal.units[place] if signal.units else ""))
