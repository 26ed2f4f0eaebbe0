"""What the scope shows of a run's signals: curves with their bands, maps of fields, and CSV."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from senseloop.blocks.estimators.filters.innovations import Z_95
from senseloop.blocks.scoring.comparison import matching_places, rows_at
from senseloop.editor.runs import Runs
from senseloop.engine.core import Series, Signal, channel_labels
from senseloop.engine.errors import InputError
from senseloop.output.files import jsonable, write_csv
from senseloop.plotting import curves
from senseloop.plotting.figures import with_unit

_MAX_CURVES = 9
"""More channels than this, outside the fields, are shown as a map."""
_BAND_POINTS = 1200

Span = tuple[float, float]


@dataclass(frozen=True)
class Plotted:
    """An output, as `block.port`, or the channel or field `pick` of it."""

    signal: str
    pick: str = ""


@dataclass(frozen=True)
class Columns:
    """A signal to export, with the heading of its columns."""

    run: int
    of: Plotted
    run_name: str
    label: str
    minus: Plotted | None = None


@dataclass(frozen=True)
class Scope:
    """Each method takes a run's signal `of`, less the signal `minus` if that is given."""

    runs: Runs

    def channels(self, run: int, of: Plotted) -> tuple[str, ...]:
        series = self._series(run, of)
        return series.signal.channels if series else ()

    def parts(self, run: int, of: Plotted) -> dict[str, list[str]]:
        """The names of the fields to map, and of the channels to draw as curves."""
        if (series := self._series(run, of)) is None:
            return {"fields": [], "channels": []}
        signal, loose = series.signal, curves.scalar_channels(series.signal)
        return {
            "fields": [strip.name for strip in curves.strips(signal, _MAX_CURVES)],
            "channels": [signal.channels[place] for place in loose] * (len(loose) <= _MAX_CURVES),
        }

    def traces(
        self,
        run: int,
        of: Plotted,
        channels: list[str],
        minus: Plotted | None = None,
        span: Span | None = None,
    ) -> list[dict[str, Any] | None]:
        """Each channel's curve, or None if it is absent. A single channel has any single name."""
        if (series := self._series(run, of, minus)) is None:
            return [None] * len(channels)
        signal, rows = series.signal, _rows_within(series.time, span)
        places = {channels[0]: 0} if signal.size == len(channels) == 1 else {}
        places |= {name: place for place, name in enumerate(signal.channels)}
        std = self._std(run, of, signal)

        def trace(place: int) -> dict[str, Any]:
            time, values = series.time[rows], curves.drawable(series.values[rows, place])
            found: dict[str, Any] = dict(
                zip(("time", "values"), curves.downsample(time, values), strict=True)
            )
            found |= {"unit": _unit(signal, place), "held": _is_held(signal, place)}
            if std is not None:
                middle = np.zeros_like(values) if minus else values
                found["band"] = _band(time, middle, Z_95 * std[rows, place])
            return dict(jsonable(found))

        return [trace(places[name]) if name in places else None for name in channels]

    def field(
        self,
        run: int,
        of: Plotted,
        name: str,
        minus: Plotted | None = None,
        span: Span | None = None,
    ) -> dict[str, Any] | None:
        """The map of a field: `values` has a row for each position, and a column for each time."""
        series = self._series(run, of, minus)
        strips = curves.strips(series.signal, _MAX_CURVES) if series else ()
        if not (series and (strip := next((one for one in strips if one.name == name), None))):
            return None
        time = series.time[rows := _rows_within(series.time, span)]
        picture = curves.cells(time, strip.axis, series.values[rows][:, strip.places])
        found = {
            "time": np.linspace(time[0], time[-1], picture.shape[1]),
            "positions": np.linspace(strip.axis.min(), strip.axis.max(), len(picture)),
            "range": curves.extremes(picture),
            "axis": strip.label,
            "unit": _unit(series.signal, strip.places[0]) if strip.label == "position" else "",
        }
        return dict(jsonable(found), values=np.ma.masked_invalid(picture).tolist())

    def csv(self, signals: list[Columns], time_unit: str = "") -> str:
        """Every recorded value, with any `std`. A cell is empty where its run has no such time."""
        header, parts = [with_unit("time", time_unit)], []
        for one in signals:
            if (series := self._series(one.run, one.of, one.minus)) is None:
                continue
            std = self._std(one.run, one.of, series.signal)
            for prefix, values in (("", series.values), ("std of ", std)):
                if values is not None:
                    labels = enumerate(channel_labels(one.label, series.signal))
                    header += [
                        with_unit(f"{one.run_name}: {prefix}{label}", _unit(series.signal, place))
                        for place, label in labels
                    ]
                    parts.append((series.time, values))
        if not parts:
            raise InputError("nothing is plotted, so there is nothing to export. Click a wire.")
        time = np.unique(np.concatenate([own for own, _ in parts]))
        table = [time[:, None]]
        for own, values in parts:
            rows, recorded = rows_at(time, own)
            table.append(np.where(recorded[:, None], values[rows], np.nan))
        with tempfile.TemporaryDirectory() as folder:
            write_csv(path := Path(folder, "scope.csv"), header, np.hstack(table))
            return path.read_text("utf-8")

    def _series(self, run: int, of: Plotted, minus: Plotted | None = None) -> Series | None:
        """With the times that the values belong to, which are earlier if the signal lags."""
        try:
            whole = self.runs.signals(run)[of.signal]
            series = whole.pick(of.pick) if of.pick else whole
        except (KeyError, InputError):
            return None
        series = replace(series, time=series.time - series.signal.lag)
        if minus is None:
            return series
        other = self._series(run, minus)
        return other and _difference(series, other)

    def _std(self, run: int, of: Plotted, signal: Signal) -> np.ndarray | None:
        """The output `std` that goes with a block's `estimate`."""
        block, _, port = of.signal.rpartition(".")
        std = self._series(run, Plotted(f"{block}.std", of.pick)) if port == "estimate" else None
        return std.values if std and std.signal.size == signal.size else None


def _difference(first: Series, second: Series) -> Series:
    """`second` is interpolated, because either signal may lag."""
    try:
        order = matching_places(first.signal, second.signal)
    except InputError:
        message = "these two signals have different channels, so they have no difference."
        raise InputError(f"{message} Choose two that match.") from None
    columns = second.values[:, order].T
    aligned = [np.interp(first.time, second.time, y, left=np.nan, right=np.nan) for y in columns]
    return Series(
        first.time, first.values - np.column_stack(aligned), first.signal.sampled_by(None)
    )


def _rows_within(time: np.ndarray, span: Span | None) -> slice:
    """With one more on each side, so that a curve reaches the edges of the plot."""
    if span is None:
        return slice(None)
    first, last = time.searchsorted(sorted(span))
    return slice(max(first - 1, 0), last + 1)


def _band(time: np.ndarray, middle: np.ndarray, margin: np.ndarray) -> dict[str, Any]:
    low = -curves.peaks(time, curves.drawable(margin - middle), _BAND_POINTS)[1]
    time, high = curves.peaks(time, curves.drawable(middle + margin), _BAND_POINTS)
    return {"time": time, "low": low, "high": high}


def _unit(signal: Signal, place: int) -> str:
    return signal.units[place] if signal.units else ""


def _is_held(signal: Signal, place: int) -> bool:
    return signal.clocks is not None and signal.clocks[place] is not None
