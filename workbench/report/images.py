"""Renders matplotlib figures as images to embed in a page."""

import io
import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from senseloop.plotting.curves import MAX_POINTS, downsample
from senseloop.plotting.figures import Figure, escape_label, with_unit

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "senseloop",
    "pdf.fonttype": 42,  # Journals refuse the default, Type 3.
}


class Image(NamedTuple):
    caption: str
    svg: bytes
    pdf: bytes
    """Empty unless it was asked for."""


class Renderer(NamedTuple):
    """Renders figures as SVG with the text kept as text, which is fast and scales well."""

    time_unit: str = ""
    """It is added to each horizontal axis that is labelled `time`."""
    pdf: bool = False
    origin: str = ""
    """The date and time that is 0 on those axes, in ISO 8601."""

    def __call__(self, figure: Figure) -> Image:
        import matplotlib

        svg, pdf = io.BytesIO(), io.BytesIO()
        since = f" since {self.origin.replace('T', ' ')}" if self.origin else ""
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
            # The browser has fonts of its own, and a cramped or empty panel shows that by itself.
            warnings.simplefilter("ignore")
            for axes in figure.axes:
                if axes.get_xlabel() == "time":
                    axes.set_xlabel(escape_label(with_unit("time", self.time_unit) + since))
                _simplify(axes)
                _reduce_size(axes)
            _lay_out(figure)
            figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
            if self.pdf:
                figure.savefig(pdf, format="pdf", dpi=300, metadata={"CreationDate": None})
        return Image(str(figure.get_label()), svg.getvalue(), pdf.getvalue())


def time_unit_of(diagram: Mapping[str, Any]) -> str:
    """The `time_unit` in a diagram's data."""
    simulation = diagram.get("simulation")
    return str(simulation.get("time_unit") or "") if isinstance(simulation, Mapping) else ""


def _lay_out(figure: Figure) -> None:
    """Computes the layout once. `savefig` would draw the figure twice to do so."""
    from matplotlib.layout_engine import TightLayoutEngine

    if not (engine := figure.get_layout_engine()):
        return
    figure.set_layout_engine(None)
    legends = (legend.get_window_extent() for legend in figure.legends)
    top = min((box.y0 / figure.bbox.height for box in legends), default=1.0)
    # One pass does for a plain grid under its legend. Colour bars and other legends take two.
    if top > 0.6 and all(axes.get_subplotspec() for axes in figure.axes):
        engine = TightLayoutEngine(pad=0.4, h_pad=0.8, w_pad=1.2, rect=(0, 0, 1, top))
    engine.execute(figure)


def _simplify(axes: Any) -> None:
    """Turns off slow matplotlib features: automatic label placement, minor ticks, mathtext."""
    from matplotlib import ticker

    if title := axes.get_title():
        axes.set_title(title, y=1, fontsize=10.5)
    for axis in (axes.xaxis, axes.yaxis):
        if not axis.get_label_text():
            axis.set_label_coords(0.5, 0.5)
        if isinstance(axis.get_major_formatter(), ticker.LogFormatterSciNotation):
            low, high = sorted(axis.get_view_interval())
            steps = (1.0,) if high > 100 * low else (1.0, 2.0, 5.0)
            axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6))
            axis.set_major_formatter(ticker.FuncFormatter(_log_tick_label))
            axis.set_minor_locator(ticker.NullLocator())


def _reduce_size(axes: Any) -> None:
    """Keeps the file small by downsampling or rasterising artists with many points."""
    for line in axes.lines:
        if len(points := line.get_xydata()) > MAX_POINTS:
            if (np.diff(points[:, 0]) >= 0).all() and line.get_markevery() is None:
                line.set_data(*downsample(*points.T))
            else:
                line.set_rasterized(True)
    for shapes in axes.collections:
        if shapes.get_rasterized():
            continue
        corners = sum(len(path.vertices) for path in shapes.get_paths())
        if corners + len(shapes.get_offsets()) > 4 * MAX_POINTS:
            shapes.set_rasterized(True)


def _log_tick_label(value: float, _: int) -> str:
    exponent = math.log10(value) if 0 < value < math.inf else 0.0
    if abs(exponent) < 4 or not math.isclose(exponent, round(exponent)):
        return f"{value:g}"
    return "10" + str(round(exponent)).translate(_SUPERSCRIPTS)
