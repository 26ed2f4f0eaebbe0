"""Plots recorded signals as curves or space-time maps."""

from collections.abc import Iterator, Mapping
from typing import Any

from senseloop.engine.core import Series
from senseloop.plotting import curves
from senseloop.plotting.curves import Strip
from senseloop.plotting.figures import Figure, channel_label, escape_label, new_panels

MAX_PANELS = 16
_MAX_CURVES = 8
_MAX_SCALE_RATIO = 20
"""Channels whose sizes differ by this factor cannot be read on one axis."""

Panel = tuple[str, Series, Strip | list[int]]
"""A title, and the part of a series that is mapped, or drawn as curves."""


def panels_of(signals: Mapping[str, Series]) -> Iterator[Panel]:
    for name, series in signals.items():
        if len(series.time) < 2:
            continue
        signal = series.signal
        for strip in curves.strips(signal, _MAX_CURVES):
            named = strip.label == "channel" or name.endswith(f".{strip.name}")
            yield name if named else f"{name}.{strip.name}", series, strip
        if not 0 < len(loose := curves.scalar_channels(signal)) <= _MAX_CURVES:
            continue
        sizes = [max(map(abs, curves.extremes(series.values[:, place]))) for place in loose]
        one_unit = not signal.units or len({signal.units[place] for place in loose}) == 1
        if one_unit and max(sizes) <= _MAX_SCALE_RATIO * min(filter(None, sizes), default=0):
            yield name, series, loose
        else:
            yield from ((f"{name}.{signal.channels[place]}", series, [place]) for place in loose)


def signals_figure(panels: list[Panel]) -> Figure:
    figure, grid = new_panels("Recorded signals, over time.", len(panels), row_height=2.0)
    for axes, (title, series, part) in zip(grid, panels, strict=True):
        time = series.time - series.signal.lag
        if isinstance(part, Strip):
            picture = curves.cells(time, part.axis, series.values[:, part.places])
            low, high = curves.extremes(picture)
            curves.colour_bar(curves.heat_map(axes, time, part, picture, vmin=low, vmax=high))
            axes.set(ylabel=part.label)
        else:
            _curves(axes, series, part)
        if isinstance(part, Strip) and part.label == "channel":
            heading = escape_label(title)  # The channels may differ in their units.
        else:
            places = part.places if isinstance(part, Strip) else part
            heading = channel_label(series.signal, places[0], title)
        axes.set(title=heading, xlim=(time[0], time[-1]))
    for axes in grid[-2:]:
        axes.set(xlabel="time")
    return figure


def _curves(axes: Any, series: Series, places: list[int]) -> None:
    signal = series.signal
    for place in places:
        held = signal.clocks is not None and signal.clocks[place] is not None
        curves.curve(
            axes,
            series.time - signal.lag,
            series.values[:, place],
            label=escape_label(signal.channels[place]),
            drawstyle="steps-post" if held else "default",
        )
    if len(places) > 1:
        axes.legend(
            loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8, handlelength=1
        )
