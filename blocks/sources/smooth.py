"""Sources that are smooth functions of time."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from senseloop.blocks.sources.source import Source
from senseloop.engine.core import Signal
from senseloop.engine.parameters import (
    Array,
    Number,
    PositiveNumber,
    PositiveVector,
    Scalar,
    Vector,
)


class Constant(Source):
    """y = value."""

    value: Vector = Field(description="The output.")

    def output_signals(self) -> Sequence[Signal]:
        return [Signal.unchanging(len(self.value)).with_nominal(self.value)]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.value


class Clock(Source):
    """y = t."""

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return t


class Sine(Source):
    """y = offset + amplitude · sin(2π t / period + phase)."""

    amplitude: Vector = Field(1, description="Half the distance from trough to peak.")
    period: PositiveVector = Field(description="Length of one cycle.")
    phase: Vector = Field(0, description="Phase at t = 0, in radians.")
    offset: Vector = Field(0, description="Mean value.")

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.offset + self.amplitude * np.sin(2 * np.pi * t / self.period + self.phase)


class Chirp(Source):
    """A linear sweep: y = offset + amplitude · sin(2π (f₀ t + (f₁ - f₀) t² / (2 · duration)))."""

    amplitude: Vector = Field(1, description="Half the distance from trough to peak.")
    start_frequency: Number = Field(description="f₀, in cycles per unit of time, at t = 0.")
    end_frequency: Number = Field(description="f₁, at t = duration. The sweep goes on past it.")
    duration: PositiveNumber = Field(description="Time from f₀ to f₁.")
    offset: Vector = Field(0, description="Mean value.")

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        rise = (self.end_frequency - self.start_frequency) / self.duration
        cycles = t * (self.start_frequency + rise * t / 2)
        return self.offset + self.amplitude * np.sin(2 * np.pi * cycles)
