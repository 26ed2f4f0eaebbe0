"""The figures of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from senseloop.output.formatting import shown
from senseloop.plotting.figures import escape_label, new_panels
from senseloop.report.page import Page
from senseloop.studies.findings import Table

_MAX_CURVES = 8  # more are drawn as their mean and range
_MAX_MARKERS = 60
_LOGARITHMIC_SPAN = 50  # largest / smallest value above which an axis is logarithmic


def add_figures(
    axes: Mapping[str, Sequence[Any]], names: Sequence[str], table: Table, runs: Table, page: Page
) -> None:
    """Plots each score against each swept path, or as a histogram if only the seed varies."""
    varied = {path: values for path, values in axes.items() if len(values) > 1}
    shape = [len(values) for values in varied.values()]
    if names and not varied:
        _add_histograms(page, names, runs)
    for name in names if varied else ():
        pairs = ((row[name], row[f"{name}_margin"]) for row in table)
        means, margins = np.fromiter(pairs, np.dtype((float, 2))).T.reshape(2, *shape)
        _add_score_plot(page, name, varied, np.where(np.isinf(means), np.nan, means), margins)


def _add_histograms(page: Page, names: Sequence[str], runs: Table) -> None:
    figure, panels = new_panels("Spread over the seeds", len(names))
    for panel, name in zip(panels, names, strict=True):
        values = np.array([row.get(name) for row in runs], float)
        values = values[np.isfinite(values)]
        # Values that differ by rounding alone leave no room for bins.
        spread = len(values) and np.ptp(values) > 1e-12 * np.abs(values).max()
        panel.hist(values, bins="sturges" if spread else 1)
        panel.set(xlabel=escape_label(name), ylabel="runs")
    page.figure(figure)


def _add_score_plot(
    page: Page,
    name: str,
    varied: Mapping[str, Sequence[Any]],
    means: np.ndarray,
    margins: np.ndarray,
) -> None:
    figure, panels = new_panels(name, len(varied))
    for axis, (panel, path) in enumerate(zip(panels, varied, strict=True)):
        positions = _x_positions(panel, varied[path])
        order = np.argsort(positions)
        curves, bands = (
            np.moveaxis(part, axis, -1).reshape(-1, len(positions))[:, order]
            for part in (means, margins)
        )
        others = {other: values for other, values in varied.items() if other != path}
        if len(curves) <= _MAX_CURVES:
            _curves(panel, positions[order], curves, bands, others)
        else:
            _envelope(panel, positions[order], curves)
        panel.set(xlabel=escape_label(path), yscale=_scale(means[np.isfinite(means)]))
    page.figure(figure)


def _x_positions(panel: Any, values: Sequence[Any]) -> np.ndarray:
    """Sets up the x axis and returns the positions. Non-numeric values are evenly spaced."""
    if all(type(value) in (int, float) and np.isfinite(float(value)) for value in values):
        panel.set_xscale(_scale(np.array(values), evenly_spaced_is_linear=True))
        return np.array(values, float)
    positions = np.arange(len(values))
    every = len(values) // 12 + 1
    panel.set_xticks(
        positions[::every], [escape_label(shown(value))[:30] for value in values[::every]]
    )
    return positions


def _scale(values: np.ndarray, *, evenly_spaced_is_linear: bool = False) -> str:
    wide = len(values) and 0 < _LOGARITHMIC_SPAN * values.min() < values.max()
    steps = np.diff(np.sort(values))
    even = evenly_spaced_is_linear and len(steps) > 1 and np.allclose(steps, steps[0], atol=0)
    return "log" if wide and not even else "linear"


def _curves(
    panel: Any,
    positions: np.ndarray,
    curves: np.ndarray,
    bands: np.ndarray,
    others: Mapping[str, Sequence[Any]],
) -> None:
    combinations = np.ndindex(*map(len, others.values()))
    for curve, band, indexes in zip(curves, bands, combinations, strict=True):
        values = [values[i] for values, i in zip(others.values(), indexes, strict=True)]
        marker = "o" if len(positions) <= _MAX_MARKERS else ""
        (line,) = panel.plot(
            positions, curve, marker=marker, ms=4, label=escape_label(shown(values))
        )
        panel.fill_between(positions, curve - band, curve + band, fc=line.get_color(), alpha=0.2)
    if others:
        title = escape_label(", ".join(others))
        panel.legend(title=title, fontsize="small", title_fontsize="small")


def _envelope(panel: Any, positions: np.ndarray, curves: np.ndarray) -> None:
    known = np.ma.masked_invalid(curves)
    panel.fill_between(positions, known.min(0), known.max(0), alpha=0.2, label="range")
    panel.plot(positions, known.mean(0), label="mean")
    panel.legend(title="over the other paths", fontsize="small", title_fontsize="small")
