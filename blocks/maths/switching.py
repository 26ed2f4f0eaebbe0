"""Blocks that switch between two outputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.engine import symbolic
from senseloop.engine.core import Block, HasAuxiliaries, Port, Signal
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Scalar, Vector


class Switch(Block):
    """y = above while control > threshold, and else below."""

    threshold: Vector = Field(0, description="The control value above which `above` passes.")

    def input_ports(self) -> Sequence[Port]:
        return Port("above"), Port("control"), Port("below")

    def output_signals(self) -> Sequence[Signal]:
        return [replace(signal, clocks=None) for signal in super().output_signals()]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        above, control, below = self.split(u)
        return np.where(
            symbolic.column(control > self.threshold, self.outgoing[0].size), above, below
        )


class Relay(Block, HasAuxiliaries):
    """y = high once u rises above `on_above`, and low once it falls below `off_below`.

    It starts off, unless u is above `on_above`. Without hysteresis, it may hold u at the threshold
    by switching infinitely fast. y is then its mean value.
    """

    switches: ClassVar[bool] = True
    """Tells the engine that the state is a mode, which follows the inputs even within a hit."""

    on_above: Vector = Field(description="The input that switches it on.")
    off_below: Vector = Field(description="The input that switches it off.")
    high: Vector = Field(1, description="The output while on.")
    low: Vector = Field(0, description="The output while off.")
    _ideal: bool = PrivateAttr(False)
    """Whether a channel has no hysteresis. Its state then matters only at the threshold."""

    def prepare(self) -> None:
        self.common_size()
        if (self.off_below > self.on_above).any():
            raise InputError("`off_below` is above `on_above`. Swap them.", key=("off_below",))
        self._ideal = bool((self.off_below == self.on_above).any())

    def initial_state(self) -> Array:
        """For each channel, 1 for on or 0 for off."""
        return 0.0

    def auxiliary_count(self) -> int:
        return self.outgoing[0].size

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        on, off = u - self.on_above, self.off_below - u
        if self._ideal:  # Unlike the distances, these stay constant while u slides.
            on, off = (on > 0) - 0.5, (off > 0) - 0.5
        return [np.where(x, -1, on), np.where(x, off, -1)]

    def reset(self, t: Scalar, x: Array, u: Array, fired: Array) -> Array:
        on, off = symbolic.split(fired, [x.numel()] * 2)
        return x + on - off

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        if self._ideal:
            x = (x + (u > self.on_above)) * (1 - (u < self.off_below))
        return np.where(x, self.high, self.low)
