"""Blocks with two modes, which switch at zero crossings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from senseloop.engine import symbolic
from senseloop.engine.core import Block, Port
from senseloop.engine.errors import InputError
from senseloop.engine.language import TINY
from senseloop.engine.parameters import Array, Scalar, Vector


class Switching(Block, ABC):
    """Each channel's state is 1 for on or 0 for off, and starts off."""

    switches: ClassVar[bool] = True
    """Tells the engine that the state is a mode, which follows the inputs even within a hit."""

    @abstractmethod
    def switching_functions(self, u: Array) -> tuple[Array, Array]:
        """Two values. It turns on when the first is positive, and off when the second is."""

    def initial_state(self) -> Array:
        return 0.0

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        on, off = self.switching_functions(u)
        return [np.where(x, -1, on), np.where(x, off, -1)]

    def reset(self, t: Scalar, x: Array, u: Array, fired: Array) -> Array:
        on, off = symbolic.split(fired, [x.numel()] * 2)
        return x + on - off


class Switch(Switching):
    """y = above while control > threshold, and else below."""

    threshold: Vector = Field(0, description="The control value above which `above` passes.")

    def input_ports(self) -> Sequence[Port]:
        return Port("above"), Port("control"), Port("below")

    def switching_functions(self, u: Array) -> tuple[Array, Array]:
        excess = self.split(u)[1] - self.threshold
        return excess, TINY - excess

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        above, _, below = self.split(u)
        return np.where(x, above, below)


class Relay(Switching):
    """y = high once u rises above `on_above`, and low once it falls below `off_below`.

    It starts off, unless u is above `on_above`.
    """

    on_above: Vector = Field(description="The input that switches it on.")
    off_below: Vector = Field(description="The input that switches it off.")
    high: Vector = Field(1, description="The output while on.")
    low: Vector = Field(0, description="The output while off.")

    def prepare(self) -> None:
        self.common_size()
        if (self.off_below > self.on_above).any():
            raise InputError("`off_below` is above `on_above`. Swap them.", key=("off_below",))

    def switching_functions(self, u: Array) -> tuple[Array, Array]:
        return u - self.on_above, self.off_below - u

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return np.where(x, self.high, self.low)
