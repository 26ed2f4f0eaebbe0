"""The one way to start a figure, so that all of them look alike and keep users' text as text."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 9.0  # inches


def new_figure(
    caption: str, rows: int = 1, columns: int = 1, *, row_height: float = 2.6, **sharing: Any
) -> tuple["Figure", Any]:
    """A figure with its caption for the report, and its axes as a `rows` by `columns` array."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH, row_height * rows + 0.4), layout="constrained")
    figure.set_label(caption)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def plain(text: str) -> str:
    """Users' text as a label: neither mathematics, nor hidden from a legend."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def new_panels(caption: str, count: int, columns: int = 2) -> tuple["Figure", list[Any]]:
    """A figure with `count` axes, in rows of at most `columns`."""
    columns = min(count, columns)
    figure, grid = new_figure(caption, -(-count // columns), columns)
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])
