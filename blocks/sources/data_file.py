"""Replays a table of measurements."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from senseloop.blocks.sources.piecewise import Interpolated
from senseloop.engine import cache
from senseloop.engine.core import Clock, Horizon, Sampled, Signal, Timetable, fingerprint
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Component, File, Names, distinct
from senseloop.tables import Table, TableOptions, read_table
from senseloop.tables.limits import check_bytes
from senseloop.tables.times import UNITS


@dataclass(frozen=True)
class _Log:
    """The file's contents. No key has them: they reach a plan as its timetable, at each run."""

    signal: Signal = field(compare=False)
    times: np.ndarray = field(compare=False)
    values: np.ndarray = field(compare=False)
    began: datetime | None = field(compare=False)


class _Columns(Component):
    """A separate base class, so that help and forms list these before the reader's options."""

    path: File = Field(description="Text, xlsx, npz or MATLAB file.")
    time: str | None = Field(None, description="The column of times; found if absent.")
    columns: Names | None = Field(
        None, min_length=1, description="The columns to output; all numeric ones if absent."
    )
    gaps: Literal["missing", "fill"] = Field(
        "missing", description="An empty cell is NaN, or is interpolated. Fill a model's inputs."
    )
    origin: datetime | None = Field(
        None, description="The date and time that is t = 0; the first row's if absent."
    )


class DataFile(TableOptions, Interpolated, _Columns):
    """Reads a file's columns as named channels. Outside its times, it holds the end values.

    A filter uses each value as a measurement once, at the time of its row.
    """

    _log: _Log = PrivateAttr()

    @model_validator(mode="after")
    def _read_once(self) -> Self:
        distinct(self.columns or (), "columns")
        check_bytes(self.path.stat().st_size)
        options = [getattr(self, name) for name in type(self).model_fields]
        key = fingerprint([type(self), self.path.suffix, options])
        self._log = cache.in_memory("log", key, self._read)
        return self

    def output_signals(self) -> Sequence[Signal]:
        return [self._log.signal]

    def timetable(self, horizon: Horizon) -> Timetable:
        table = self.interpolation_table(self._log.times, self._log.values)
        return table if self.origin else replace(table, origin=self._log.began)

    def _read(self) -> _Log:
        table = read_table(self.path, time=self.time, columns=self.columns, options=self)
        times, values, names = self._times(table), table.values, self.columns or table.names
        present, every_row = ~np.isnan(values), Clock.at(times)
        clocks = [every_row] * len(names)
        for place in np.flatnonzero(~present.all(axis=0)) if self.gaps == "fill" else ():
            known = present[:, place]
            if not known.any():
                message = f"column '{names[place]}' has no value to fill from. Leave it out."
                raise InputError(message, key=("gaps",))
            values[:, place] = self._fill_gaps(times, times[known], values[known, place])
            clocks[place] = Clock.at(times[known])
        means = np.sum(values, axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
        between = self.interpolation == "linear"
        readings = tuple(Sampled(one, is_measurement=True, interpolated=between) for one in clocks)
        signal = Signal(tuple(names), clocks=tuple(clocks), readings=readings).with_nominal(means)
        return _Log(signal, times, values, table.origin)

    def _times(self, table: Table) -> np.ndarray:
        if table.times is None:
            message = f"no column is plainly the time. Set `time` to one of: {table.names[0]}"
            raise InputError(", ".join([message, *table.names[1:12]]) + ".", key=("time",))
        if self.origin is None:
            return table.times
        if table.origin is None:
            message = "the file's times have no dates to count from. Remove `origin`."
            raise InputError(message, key=("origin",))
        first = table.origin
        if (self.origin.tzinfo is None) != (first.tzinfo is None):
            raise InputError(
                "only one of `origin` and the file's times has a zone. End `origin` with one, "
                "such as +01:00, just if the file's times have one or `time_zone` is set.",
                key=("origin",),
            )
        return table.times + (first - self.origin) / timedelta(microseconds=UNITS[self.time_unit])

    def _fill_gaps(self, times: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
        if self.interpolation == "linear":
            return np.asarray(np.interp(times, known, values))
        return values[np.maximum(known.searchsorted(times, side="right") - 1, 0)]
