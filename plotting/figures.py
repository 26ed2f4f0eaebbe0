"""The one way to start a figure, so that all of them look alike and keep users' text as text."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 10.0  # inches

_STYLE: dict[Any, Any] = {
    "axes.edgecolor": "0.55",
    "axes.formatter.limits": (-4, 5),
    "axes.spines.right": False,
    "axes.spines.top": False,
}


def new_figure(
    caption: str, rows: int = 1, columns: int = 1, *, row_height: float = 2.6, **sharing: Any
) -> tuple["Figure", Any]:
    """A figure with its caption for the report, and its axes as a `rows` by `columns` array."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(WIDTH, row_height * rows + 0.4), layout="constrained")
        grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    figure.set_label(caption)
    for axes in grid.flat:
        axes.locator_params(nbins=5)  # ticks are most of what a figure costs
        axes.tick_params(color="0.55", labelsize=9, grid_color="0.9")
    return figure, grid


def new_panels(
    caption: str, count: int, columns: int = 2, *, row_height: float = 2.6
) -> tuple["Figure", list[Any]]:
    """A figure with `count` axes, in rows of at most `columns` and as even as can be."""
    rows = math.ceil(count / columns)
    figure, grid = new_figure(caption, rows, math.ceil(count / rows), row_height=row_height)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def plain(text: str) -> str:
    """Users' text as a label: neither mathematics, nor hidden from a legend."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))
