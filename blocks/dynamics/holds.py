"""Holds and delays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.dynamics.clocked import Periodic
from senseloop.engine import symbolic
from senseloop.engine.core import (
    Block,
    Clock,
    Delay,
    Delaying,
    HasAuxiliaries,
    Jumping,
    Signal,
    delayed,
    held,
)
from senseloop.engine.parameters import Array, NonNegativeNumber, Scalar, Vector


class ZeroOrderHold(Periodic):
    """y = u at the last sample instant."""

    initial: Vector = Field(0, description="Output before the first sample.")

    def output_signals(self) -> Sequence[Signal]:
        (signal,) = super().output_signals()
        return self.incoming if signal.size == self.incoming[0].size else [signal]

    def initial_output(self) -> Array:
        return self.initial

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return u


class UnitDelay(Periodic):
    """y[k] = u[k - 1]."""

    stores_missing: ClassVar[bool] = True
    """Tells the engine that a missing value may pass through its state."""

    initial: Vector = Field(0, description="Output until the second sample.")

    def output_signals(self) -> Sequence[Signal]:
        signal, clock = Signal.elementwise(self.incoming, self.common_size()), self.hits()
        return [signal.retimed(lambda timing: delayed(held(timing, clock), self.period))]

    def initial_state(self) -> Array:
        return symbolic.column(self.initial, self.outgoing[0].size)

    def initial_output(self) -> Array:
        return self.initial

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        return u

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return x


class FirstOrderHold(Periodic, Jumping, HasAuxiliaries):
    """The line through the last two samples: extrapolated, or interpolated one period late."""

    mode: Literal["extrapolate", "interpolate"] = Field(
        "extrapolate", description="Interpolation delays y by one period. Scorers allow for that."
    )

    def output_signals(self) -> Sequence[Signal]:
        (signal,) = super().output_signals()
        return [replace(signal, lag=signal.lag + self.period * (self.mode == "interpolate"))]

    def clock(self) -> None:
        return None

    def jump_clock(self) -> Clock:
        return self.hits()

    def initial_state(self) -> Array:
        """Whether there is a sample yet, its time, its value, and the rise since the one before."""
        return np.zeros(2 + 2 * self.incoming[0].size)

    def auxiliary_count(self) -> int:
        return 2 + 2 * self.incoming[0].size

    def jump(self, t: Scalar, x: Array, u: Array) -> Array:
        started, _, last, _ = symbolic.split(x, [1, 1, u.numel(), u.numel()])
        return [1, t, u, started * (u - last)]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        _, time, last, rise = symbolic.split(x, [1, 1, u.numel(), u.numel()])
        return last + rise * ((t - time) / self.period - (self.mode == "interpolate"))


class TransportDelay(Block, Delaying):
    """y(t) = u(t - delay)."""

    delay: NonNegativeNumber = Field(description="How long the input takes to come out.")
    initial: Vector = Field(0, description="Output until the input's first value arrives.")
    _instant: bool = PrivateAttr(False)

    def output_signals(self) -> Sequence[Signal]:
        (signal,) = super().output_signals()
        return [signal.retimed(lambda timing: delayed(timing, self.delay))]

    def prepare(self) -> None:
        self._instant = self.delay == 0

    def history(self, t: Scalar, x: Array, u: Array) -> Delay | None:
        signal = symbolic.column(u, self.outgoing[0].size)
        return None if self._instant else Delay(signal, self.delay, self.initial)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return u if self._instant else self.delayed
