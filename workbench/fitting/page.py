"""The report of `senseloop fit`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from senseloop.blocks.estimators.filters.innovations import Z_95
from senseloop.fitting.diagnosis import correlation
from senseloop.fitting.findings import Findings
from senseloop.fitting.objectives import Trace
from senseloop.plotting import curves
from senseloop.plotting.figures import Figure, escape_label, new_figure, with_unit
from senseloop.report import Page
from senseloop.report.images import Renderer

_MAX_FIGURES, _MAX_ROWS, _MAX_LAGS, _MAX_MATRIX = 12, 6, 30, 12


def report_page(found: Findings, name: str, time_unit: str) -> str:
    page = Page(f"Fit of {name}", Renderer(time_unit))
    if not found.converged:
        page.alert("The search did not converge, so these values may not be the best.")
    for note in found.notes:
        page.note(note)
    page.heading("Values")
    header = ["value", "start", "fitted", "standard error", "95 % from", "to", "determined to"]
    page.table(header, _value_rows(found))
    page.facts({name: f"from {a:.6g} to {b:.6g}" for name, (a, b) in found.scores.items()})
    if 1 < len(names := list(found.values)) <= _MAX_MATRIX:
        page.heading("Correlation of the estimates", level=3)
        rows = enumerate(
            zip(names, correlation(found.covariance).round(2).tolist(), strict=True), 1
        )
        page.table(
            ["value", *map(str, range(1, len(names) + 1))],
            [[f"{number}. {name}", *row[:number]] for number, (name, row) in rows],
        )
    for label, traces in list(found._fitted.items())[:_MAX_FIGURES]:
        page.heading(f"Fit to {label or 'the data'}")
        _add_traces(page, traces)
    if len(found._fitted) > _MAX_FIGURES:
        page.note(f"{len(found._fitted) - _MAX_FIGURES} more experiments are not shown.")
    for number, (label, scores) in enumerate(found.validation.items()):
        page.heading(f"Validation on {label}", "data that were not fitted")
        page.facts(scores)
        _add_traces(page, found._held_out[label] if number < _MAX_FIGURES else [])
    return page.html()


def _value_rows(found: Findings) -> Iterator[list[Any]]:
    for name, value in found.values.items():
        row: list[Any] = [name, found.starts[name], value]
        if np.isfinite(error := found.standard_errors[name]):
            share = f"± {100 * Z_95 * error / abs(value):.3g} %" if value else ""
            yield [*row, error, value - Z_95 * error, value + Z_95 * error, share]
        else:
            yield [*row, "", "", "", "at a bound" if np.isnan(error) else "not determined"]


def _add_traces(page: Page, traces: Sequence[Trace]) -> None:
    if traces:
        page.figure(_figure(traces[:_MAX_ROWS]))
    if len(traces) > _MAX_ROWS:
        page.note(f"{len(traces) - _MAX_ROWS} more channels are not shown.")


def _figure(traces: Sequence[Trace]) -> Figure:
    filtered = traces[0].std is not None
    caption = (
        "Each reading and the filter's prediction of it; their difference in standard deviations"
        if filtered
        else "Measured and fitted; measured minus fitted"
    )
    caption += "; and its autocorrelation. White noise stays in the bands 95 % of the time."
    figure, rows = new_figure(caption, len(traces), 3, row_height=2.3, width_ratios=[5, 3, 2])
    for (both, errors, lags), trace in zip(rows, traces, strict=True):
        dots = {"linestyle": "", "marker": ".", "markersize": 3 if len(trace.time) > 50 else 7}
        label = "predicted" if filtered else "fitted"
        curves.curve(both, trace.time, trace.measured, color="0.2", label="measured", **dots)
        curves.curve(both, trace.time, trace.modelled, color="C1", label=label)
        both.set(ylabel=escape_label(with_unit(trace.name, trace.unit)))
        residuals = (trace.measured - trace.modelled) / (1 if trace.std is None else trace.std)
        curves.curve(errors, trace.time, residuals, color="C0", **dots)
        errors.axhline(0, color="0.55", linewidth=0.8)
        if filtered:
            errors.axhspan(-Z_95, Z_95, color="C0", alpha=0.15, linewidth=0)
        errors.set(ylabel="innovation / std" if filtered else "residual")
        limit, values = Z_95 / np.sqrt(len(residuals)), autocorrelation(residuals)
        lags.axhspan(-limit, limit, color="C0", alpha=0.15, linewidth=0)
        lags.vlines(np.arange(1, len(values) + 1), 0, values, color="C0")
        lags.set(ylabel="autocorrelation", ylim=(-1, 1), xlim=(0, len(values) + 1))
        lags.locator_params(axis="x", integer=True)
    for axes, label in zip(rows[-1], ("time", "time", "lag, in readings"), strict=True):
        axes.set(xlabel=label)
    rows[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    return figure


def autocorrelation(residuals: np.ndarray) -> list[float]:
    """About zero, at the lags from 1 on, so that an offset shows too."""
    squares = float(residuals @ residuals) or np.inf
    lags = range(1, min(_MAX_LAGS, len(residuals) // 2) + 1)
    return [float(residuals[lag:] @ residuals[:-lag]) / squares for lag in lags]
