"""Piecewise sources, whose breakpoints are known before the run."""

from abc import ABC
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from senseloop.blocks.sources.source import Source
from senseloop.engine import symbolic
from senseloop.engine.core import Horizon, Signal, Timetable, periodic_times, rational
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import (
    Array,
    FixedColumns,
    FixedVector,
    Number,
    PositiveNumber,
    Scalar,
    Vector,
)


class Step(Source):
    """y = before until `time`, and after from then on."""

    time: Number = Field(description="When it steps.")
    before: Vector = Field(0, description="The output before.")
    after: Vector = Field(1, description="The output after.")

    def timetable(self, horizon: Horizon) -> Timetable:
        return Timetable(np.array([self.time]), np.ones(1))

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.row * self.after + (1 - self.row) * self.before


class Ramp(Source):
    """y = initial + slope · max(t - start, 0)."""

    slope: Vector = Field(1, description="Rise per unit of time.")
    start: Number = Field(0, description="When it begins to rise.")
    initial: Vector = Field(0, description="The output until then.")

    def timetable(self, horizon: Horizon) -> Timetable:
        return Timetable(np.array([self.start]), np.ones(1))

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.initial + self.row * self.slope * (t - self.start)


class Pulse(Source):
    """y = height from `start` for `width`, again every `period`, and else 0."""

    start: Number = Field(0, description="When the first pulse begins.")
    width: PositiveNumber = Field(description="Length of a pulse.")
    height: Vector = Field(1, description="The output during a pulse.")
    period: PositiveNumber | None = Field(None, description="From start to start; once if absent.")

    def prepare(self) -> None:
        if self.period is not None and self.width > self.period:
            raise InputError("`width` is longer than `period`. Shorten it.", key=("width",))

    def timetable(self, horizon: Horizon) -> Timetable:
        start, width = rational(self.start), rational(self.width)
        rises, falls = np.array([self.start]), np.array([float(start + width)])
        if self.period is not None:
            period = rational(self.period)
            start += max((rational(horizon.start) - start) // period, 0) * period
            rises, falls = (
                periodic_times(edge, period, float(edge), horizon.stop)
                for edge in (start, start + width)
            )
        times = np.empty(len(rises) + len(falls))
        times[::2], times[1::2] = rises, falls
        return Timetable(times, 1.0 - np.arange(len(times)) % 2)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.row * self.height


class Interpolated(Source, ABC):
    """A source that interpolates between breakpoints, and holds its end values outside them."""

    interpolation: Literal["hold", "linear"] = Field("hold", description="How to interpolate.")

    def interpolation_table(self, times: np.ndarray, values: np.ndarray) -> Timetable:
        if self.interpolation == "hold":
            return Timetable(times, values, values[0])
        slopes, lengths = np.zeros_like(values), np.diff(times)[:, None]
        np.divide(np.diff(values, axis=0), lengths, out=slopes[:-1], where=lengths > 0)
        rows = np.column_stack([times, values, slopes])
        return Timetable(times, rows, np.r_[times[0], values[0], slopes[-1]])

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        if self.interpolation == "hold":
            return self.row
        size = self.outgoing[0].size
        time, value, slope = symbolic.split(self.row, [1, size, size])
        # At a breakpoint the value is valid even if the next is missing, which makes the slope NaN.
        slope = np.where(symbolic.present(slope), slope, np.where(t != time, np.nan, 0))
        return value + slope * (t - time)


class Schedule(Interpolated):
    """Values at given times, held or joined by straight lines. A repeated time is a jump."""

    times: FixedVector = Field(description="The times, in order.")
    values: FixedColumns = Field(description="A number, or a list of numbers, for each time.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.values) != len(self.times):
            raise InputError(
                f"there are {len(self.times)} times and {len(self.values)} values. "
                "Give one value for each time.",
                key=("values",),
            )
        if (np.diff(self.times) < 0).any():
            raise InputError("the times go backwards. Sort them.", key=("times",))
        return self

    def output_signals(self) -> Sequence[Signal]:
        return [Signal.of_size(self.values.shape[1])]

    def timetable(self, horizon: Horizon) -> Timetable:
        return self.interpolation_table(self.times, self.values)
