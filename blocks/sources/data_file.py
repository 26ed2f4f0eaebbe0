"""Replays a table of measurements."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from senseloop.blocks.sources.piecewise import Interpolated
from senseloop.engine import cache
from senseloop.engine.core import Clock, Horizon, Logged, Sampled, Signal, Timetable, fingerprint
from senseloop.engine.errors import InputError, InputWarning
from senseloop.engine.parameters import Component, File, Names, distinct
from senseloop.tables import Table, TableOptions, read_table
from senseloop.tables.limits import check_bytes, check_shape
from senseloop.tables.units import TIME_UNITS

_TIE_ULPS = 32  # Arrivals that tie are moved this far apart, which is well above rounding.


@dataclass(frozen=True)
class _Log:
    """The file's contents. No key has them: they reach a plan as its timetable, at each run."""

    signal: Signal = field(compare=False)
    table: Table = field(compare=False)
    """With the output's values at each time at which it changes."""
    times: np.ndarray = field(compare=False)


class _Channel(NamedTuple):
    """The readings of one column, in the order of arrival."""

    arrived: np.ndarray
    taken: np.ndarray
    values: np.ndarray


class _Columns(Component):
    """A separate base class, so that help and forms list these before the reader's options."""

    path: File = Field(description="Text, xlsx, Parquet, npz or MATLAB file.")
    time: str | None = Field(None, description="The column of times; found if absent.")
    columns: Names | None = Field(
        None, min_length=1, description="The columns or tags to output; all numeric ones if absent."
    )
    gaps: Literal["missing", "fill"] = Field(
        "missing", description="An empty cell is NaN, or is interpolated. Fill a model's inputs."
    )
    origin: datetime | None = Field(
        None, description="The date and time that is t = 0; the first row's if absent."
    )
    available: str | None = Field(
        None, description="The column that says when a row became known, as for lab results."
    )


class DataFile(TableOptions, Interpolated, _Columns):
    """Reads a file's columns or tags as named channels. Outside its times, it holds the end values.

    A filter uses each value as a measurement once, at the time of its row. With `available`, a
    value is put out only when it became known.
    """

    _log: _Log = PrivateAttr()

    @model_validator(mode="after")
    def _read_once(self) -> Self:
        distinct(self.columns or (), "columns")
        if self.available and self.interpolation == "linear":
            message = "a line to the next value would use it before it is `available`. Use hold."
            raise InputError(message, key=("interpolation",))
        check_bytes(self.path.stat().st_size)
        options = [getattr(self, name) for name in type(self).model_fields]
        key = fingerprint([type(self), self.path.suffix, options, self.stated_time_unit])
        self._log = cache.in_memory("log", key, self._read)
        return self

    def calendar(self) -> tuple[datetime | None, str]:
        """The date and time that is t = 0 and the unit of time, as far as they are known."""
        table = self._log.table
        return self.origin or table.origin, self.time_unit if self.origin else table.time_unit

    def output_signals(self) -> Sequence[Signal]:
        return [self._log.signal]

    def cautions(self) -> Iterable[InputError]:
        for caution in self._log.table.cautions:
            yield InputError(str(replace(caution.problems[0], file=self.path.name)))

    def timetable(self, horizon: Horizon) -> Timetable:
        times, read = self._log.times, self._log.table
        if not len(horizon.hits(Clock(singles=times.tobytes()))):
            source = f"column '{read.time_name}'" if read.time_name else "`period`"
            warnings.warn(
                f"block '{horizon.block}': the run from {horizon.start:g} to {horizon.stop:g} "
                f"meets no row of {self.path.name}, whose times from {source} go from "
                f"{times[0]:.12g} to {times[-1]:.12g}. Check `time`, and the run's `start` and "
                "`stop`.",
                InputWarning,
                stacklevel=1,
            )
        table = self.interpolation_table(times, read.values)
        if self.available and self.gaps == "missing":
            table = replace(table, before=np.nan)
        return table if self.origin else replace(table, origin=read.origin)

    def _read(self) -> _Log:
        table = read_table(
            self.path, time=self.time, columns=self.columns, available=self.available, options=self
        )
        shift = self._shift(table)
        times = np.asarray(table.times) + shift
        signal = self._shape(table)
        present, values = ~np.isnan(table.values), table.values
        means = np.sum(values, axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
        rows = present if self.gaps == "fill" or self.available else table.sampled
        clocks, own = [Clock.at(times)] * signal.size, {}
        for place in range(signal.size) if rows is not None else ():
            if rows is not None and (self.available or not rows[:, place].all()):
                own[place] = self._channel(table, times, shift, rows[:, place], place)
                clocks[place] = Clock.at(own[place].arrived)
        if self.available:
            times = np.unique(np.concatenate([one.arrived for one in own.values()]))
            check_shape(len(times), signal.size)
            values = np.empty((len(times), signal.size))
        for place, channel in own.items():
            values[:, place] = self._resampled(channel, times)
        between = self.interpolation == "linear"
        readings = tuple(
            Logged.of(own[place].arrived, own[place].taken)
            if self.available
            else Sampled(clock, is_measurement=True, interpolated=between)
            for place, clock in enumerate(clocks)
        )
        units = table.units if any(table.units) else None
        signal = replace(signal, clocks=tuple(clocks), readings=readings, units=units)
        kept = replace(table, values=values, sampled=None, available=None)
        return _Log(signal.with_nominal(means), kept, times)

    def _shape(self, table: Table) -> Signal:
        if table.meshes:
            return Signal.of_fields(table.meshes)
        return Signal(
            tuple(self.columns if self.columns and table.sampled is None else table.names)
        )

    def _shift(self, table: Table) -> float:
        """The time of the file's own origin."""
        if table.times is None:
            names = ", ".join(table.names[:12])
            raise InputError(
                f"no column is plainly the time. Set `time` to one of: {names}. "
                "If there is none, give the `period` between rows.",
                key=("time",),
            )
        if self.origin is None or self.period:
            return 0.0
        if (first := table.origin) is None:
            message = "the file's times have no dates to count from. Remove `origin`."
            raise InputError(message, key=("origin",))
        if (self.origin.tzinfo is None) != (first.tzinfo is None):
            raise InputError(
                "only one of `origin` and the file's times has a zone. End `origin` with one, "
                "such as +01:00, just if the file's times have one or `time_zone` is set.",
                key=("origin",),
            )
        elapsed = (first.astimezone(UTC) if first.tzinfo else first) - self.origin
        return elapsed / timedelta(microseconds=TIME_UNITS[self.time_unit])

    def _channel(
        self, table: Table, times: np.ndarray, shift: float, rows: np.ndarray, place: int
    ) -> _Channel:
        taken, values = times[rows], table.values[rows, place]
        if not len(taken):
            message = f"column '{table.names[place]}' has no value. Leave it out of `columns`."
            raise InputError(message, key=("available" if self.available else "gaps",))
        if table.available is None:
            return _Channel(taken, taken, values)
        arrived = table.available[rows, place] + shift
        order = np.argsort(arrived, kind="stable")
        arrived = arrived[order]
        later_ties = arrived.searchsorted(arrived, "right") - 1 - np.arange(len(arrived))
        arrived -= later_ties * _TIE_ULPS * np.spacing(np.maximum(np.abs(arrived), 1e-200))
        return _Channel(arrived, taken[order], values[order])

    def _resampled(self, channel: _Channel, times: np.ndarray) -> np.ndarray:
        if self.interpolation == "linear":
            return np.asarray(np.interp(times, channel.arrived, channel.values))
        rows = channel.arrived.searchsorted(times, side="right") - 1
        values = channel.values[np.maximum(rows, 0)]
        if self.available and self.gaps == "missing":
            values[rows < 0] = np.nan
        return values
