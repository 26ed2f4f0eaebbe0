"""The integrator."""

import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.maths.limited import Limited
from senseloop.engine import symbolic
from senseloop.engine.core import HasAuxiliaries
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Scalar, Vector


class Integrator(Limited, HasAuxiliaries):
    """dy/dt = u. The output stops at a limit, and leaves it as soon as u changes sign."""

    initial: Vector = Field(0, description="Output at the start.")
    _limited: bool = PrivateAttr(False)
    """If true, the state also has a mode for each channel: -1 or 1 at a limit, otherwise 0."""

    def prepare(self) -> None:
        super().prepare()
        if ((self.initial < self.lower) | (self.initial > self.upper)).any():
            raise InputError("`initial` is outside the limits. Change one.", key=("initial",))
        self._limited = self.has_limits()

    def initial_state(self) -> Array:
        size = self.outgoing[0].size
        return [symbolic.column(self.initial, size), np.zeros(size * self._limited)]

    def auxiliary_count(self) -> int:
        return self.outgoing[0].size * self._limited

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        # The state passes a limit by a rounding error before it stops, which no block may see.
        y = x[: self.outgoing[0].size]
        return self.clipped(y) if self._limited else y

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        if not self._limited:
            return u
        mode = x[self.outgoing[0].size :]
        return [np.where(mode, 0, u), 0 * mode]

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        if not self._limited:
            return []
        y, mode = symbolic.split(x, [self.outgoing[0].size] * 2)
        above, below = np.where(mode, -1, y - self.upper), np.where(mode, -1, self.lower - y)
        # A filter may correct the output of its model to lie inside the limits again.
        inside = np.where(mode, np.where(mode + 1, self.upper - y, y - self.lower), -1)
        return [above, below, np.where(mode, -mode * u, -1), inside]

    def reset(self, t: Scalar, x: Array, u: Array, fired: Array) -> Array:
        size = self.outgoing[0].size
        y, mode = symbolic.split(x, [size] * 2)
        above, below, turns, inside = symbolic.split(fired, [size] * 4)
        leaves = turns + inside
        return [self.clipped(y), np.where(leaves, 0, np.where(above + below, above - below, mode))]
