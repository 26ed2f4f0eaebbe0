"""Figures that compare an estimate with the truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from senseloop.blocks.estimators.filters.innovations import Z_95
from senseloop.blocks.scoring.comparison import Comparison, matching_places
from senseloop.blocks.scoring.consistency import std_indices
from senseloop.blocks.scoring.measures import relative_errors, root_mean_square
from senseloop.engine.core import Recording, Series
from senseloop.plotting import curves
from senseloop.plotting.curves import Strip, band, curve, extremes
from senseloop.plotting.figures import Figure, channel_label, escape_label, new_figure

# Limits that keep a figure legible.
_MAX_CHANNELS, _MAX_STRIPS, _MAX_DOTS, _MAX_PEAKS = 8, 6, 150, 250
_TRUTH: dict[str, Any] = {"color": "0.1", "label": "truth", "zorder": 3, "linewidth": 1.0}
_ESTIMATE: dict[str, Any] = {"color": "C1", "label": "estimate", "linewidth": 1.6}
_BAND: dict[str, Any] = {"color": "C1", "label": "95 % band"}


@dataclass(frozen=True)
class View:
    """What the figures show. All arrays have their channels in the truth's order."""

    whole: Comparison
    error: np.ndarray
    first: int
    """The first row that is scored."""
    estimate: Series
    """At every output time, even if the truth has fewer samples."""
    margin: np.ndarray | None
    """Half the width of the estimate's 95 % band."""
    strips: list[Strip]

    @classmethod
    def of(cls, recording: Recording, whole: Comparison, after: float | None) -> Self:
        given = recording.inputs["estimate"]
        order = matching_places(recording.inputs["truth"].signal, given.signal)
        places = std_indices(recording)
        std = None if places is None else recording.sources["estimate"].outputs["std"]
        return cls(
            whole,
            whole.error,
            len(whole.time) - len(whole.since(after).time),
            Series(given.time - given.signal.lag, given.values[:, order], whole.signal),
            None if std is None else Z_95 * std.values[:, places],
            list(curves.strips(whole.signal, _MAX_CHANNELS))[:_MAX_STRIPS],
        )

    def worst(self, places: list[int]) -> int:
        """Which of those channels has the largest RMS error."""
        errors = root_mean_square(self.error[self.first :, places], 0)
        return int(np.nan_to_num(errors, nan=-1).argmax())


def traces_figure(view: View) -> Figure:
    """A row for each field, and for each other channel if they are few."""
    loose = curves.scalar_channels(view.whole.signal)
    loose = loose if len(loose) <= _MAX_CHANNELS else []
    caption = "Truth and estimate" + ": where the error is largest, and at the end" * (not loose)
    if view.first:
        caption += ". The grey span is not scored"
    figure, rows = new_figure(caption + ".", len(view.strips) + len(loose), 2, row_height=2.1)
    for (series, profile), strip in zip(rows, view.strips, strict=False):
        node = view.worst(strip.places)
        name = _name(view, strip.places[node])
        where = f"{strip.name} at {strip.axis[node]:.3g}" if strip.label == "position" else name
        _plot_series(series, view, strip.places[node])
        series.set(ylabel=channel_label(view.whole.signal, strip.places[node], where))
        _plot_profile(profile, view, strip)
    for (series, error), place in zip(rows[len(view.strips) :], loose, strict=True):
        _plot_series(series, view, place)
        _plot_error(error, view, place)
        series.set(ylabel=channel_label(view.whole.signal, place, _name(view, place)))
    rows[-1, 0].set(xlabel="time")
    rows[-1, 1].set(xlabel="time" if loose else view.strips[-1].label)
    rows[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    return figure


def convergence_figure(view: View, tolerance: float, settled: float) -> Figure:
    caption = "The error's peaks, as a share of the truth's RMS."
    caption += " A field's error is the RMS over its nodes." * bool(view.strips)
    figure, ((axes,),) = new_figure(caption, row_height=2.2)
    signal, time = view.whole.signal, view.whole.time
    groups = {strip.name: strip.places for strip in view.strips}
    if len(loose := curves.scalar_channels(signal)) <= _MAX_CHANNELS:
        groups |= {_name(view, place): [place] for place in loose}
    errors = relative_errors(view.error, view.whole.truth, groups.values()).T[: len(groups)]
    for (name, places), error in zip(groups.items(), errors, strict=True):
        due = view.whole.due[:, places].any(axis=1)
        curve(axes, *curves.peaks(time[due], error[due], _MAX_PEAKS), label=escape_label(name))
    axes.axhline(tolerance, color="0.3", linewidth=0.8, linestyle=":", label="tolerance")
    # An error that changes sign dips without limit, and would flatten all the rest.
    drawn = np.concatenate([line.get_ydata() for line in axes.lines])
    low, high = np.quantile(drawn[drawn > 0], [0.02, 1])
    axes.set(ylim=(min(low, tolerance) / 3, high * 3), yscale="log")
    axes.set(xlabel="time", ylabel="relative error")
    if np.isfinite(settled):
        axes.axvline(
            settled, color="0.3", linewidth=1, linestyle="--", label=f"settled at {settled:.3g}"
        )
    _time_axis(axes, view)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=9, frameon=False)
    return figure


def map_figures(view: View) -> Iterator[Figure]:
    if not view.strips:
        return
    caption = "Over space and time. The colours span the scored part."
    figure, rows = new_figure(caption, len(view.strips), 3, row_height=1.8)
    time = view.whole.time
    for panels, strip in zip(rows, view.strips, strict=True):
        truth, estimate = (
            curves.cells(time, strip.axis, values[:, strip.places])
            for values in (view.whole.truth, view.whole.estimate)
        )
        due = view.whole.due[:, strip.places].any(axis=1)
        error = view.error[:, strip.places]
        low, high = _colour_range(view, strip)
        limit = max(map(abs, extremes(error[view.first :])))
        scale = curves.heat_map(panels[0], time, strip, truth, vmin=low, vmax=high).norm
        curves.colour_bar(curves.heat_map(panels[1], time, strip, estimate, norm=scale))
        if due.sum() > 1:
            picture = curves.cells(time[due], strip.axis, error[due])
            style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
            curves.colour_bar(curves.heat_map(panels[2], time[due], strip, picture, **style))
        name = channel_label(view.whole.signal, strip.places[0], strip.name)
        panels[0].set(ylabel="channel" if strip.label == "channel" else f"{name}, by position")
        for axes in panels[1:]:
            axes.set_yticks([])
    for column, title in zip(rows.T, ("truth", "estimate", "error"), strict=True):
        column[0].set(title=title)
        column[-1].set(xlabel="time")
        for axes in column[:-1]:
            axes.set_xticks([])
    yield figure


def _colour_range(view: View, strip: Strip) -> tuple[float, float]:
    """The truth's range, widened for the estimate by at most its own width on each side."""
    scored = slice(view.first, None), strip.places
    low, high = extremes(view.whole.truth[scored])
    least, most = extremes(view.whole.truth[scored], view.whole.estimate[scored])
    return max(least, 2 * low - high), min(most, 2 * high - low)


def _plot_series(axes: Any, view: View, place: int) -> None:
    whole, estimate = view.whole, view.estimate
    due = whole.due[:, place]
    curve(axes, whole.time[due], whole.truth[due, place], **_TRUTH, **_dots(view, place))
    curve(axes, estimate.time, estimate.values[:, place], **_ESTIMATE)
    if view.margin is not None:
        middle, margin = estimate.values[:, place], view.margin[:, place]
        band(axes, estimate.time, middle - margin, middle + margin, **_BAND)
        (low, high), typical = extremes(middle), _typical_margin(margin)
        axes.update_datalim([(whole.time[0], low - typical), (whole.time[0], high + typical)])
    _time_axis(axes, view)


def _plot_error(axes: Any, view: View, place: int) -> None:
    """Plots the error, scaled to the scored part, since the initial error is often far larger."""
    due, error = view.whole.due[:, place], view.error[:, place]
    axes.axhline(0, color="0.1", linewidth=0.8)
    curve(axes, view.whole.time[due], error[due], color="C0", linewidth=1.0, **_dots(view, place))
    limit = max(map(abs, extremes(error[view.first :])))
    if view.margin is not None:
        margin = view.margin[:, place]
        band(axes, view.estimate.time, -margin, margin, **_BAND)
        limit = max(limit, _typical_margin(margin))
    if limit:
        axes.set_ylim(-1.1 * limit, 1.1 * limit)
    axes.set(ylabel=channel_label(view.whole.signal, place, "error"))
    _time_axis(axes, view)


def _plot_profile(axes: Any, view: View, strip: Strip) -> None:
    whole, places = view.whole, strip.places
    last = len(whole.time) - 1 - (~np.isnan(view.error[::-1, places])).any(axis=1).argmax()
    estimate = whole.estimate[last, places]
    curve(axes, strip.axis, whole.truth[last, places], **_TRUTH)
    curve(axes, strip.axis, estimate, **_ESTIMATE)
    if view.margin is not None:
        margin = view.margin[np.abs(view.estimate.time - whole.time[last]).argmin(), places]
        band(axes, strip.axis, estimate - margin, estimate + margin, **_BAND)
    name = f"{strip.name} at t = {whole.time[last]:.4g}"
    one_unit = strip.label == "position"
    axes.set(ylabel=channel_label(whole.signal, places[0], name) if one_unit else name)
    axes.margins(x=0)


def _typical_margin(margin: np.ndarray) -> float:
    """The 80th percentile of the band, which ignores the wide start from a vague first guess."""
    return float(np.quantile(np.nan_to_num(curves.drawable(margin)), 0.8))


def _name(view: View, place: int) -> str:
    name = view.whole.signal.channels[place]
    return f"channel {name}" if name.isdecimal() else name


def _dots(view: View, place: int) -> dict[str, Any]:
    """The style for a truth with few samples: dots, since it is unknown between them."""
    clocks = view.whole.signal.clocks
    present = view.whole.due[:, place] & ~np.isnan(view.whole.truth[:, place])
    sparse = clocks and clocks[place] is not None and present.sum() <= _MAX_DOTS
    return {"linestyle": "none", "marker": ".", "markersize": 5, "markevery": 1} if sparse else {}


def _time_axis(axes: Any, view: View) -> None:
    time = view.whole.time
    axes.set_xlim(time[0], max(time[-1], view.estimate.time[-1]))
    if view.first:
        axes.axvspan(time[0], time[min(view.first, len(time) - 1)], color="0.94", zorder=0)
