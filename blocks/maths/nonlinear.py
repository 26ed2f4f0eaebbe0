"""Static nonlinearities, and the relay."""

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from senseloop.blocks.maths.limited import Limited
from senseloop.engine.block import Block
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, FixedVector, PositiveVector, Scalar, Vector


class Saturation(Limited):
    """y = min(max(u, lower), upper)."""

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.clipped(u)


class DeadZone(Limited):
    """y = how far u is beyond `lower` or `upper`, and 0 between them."""

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return u - self.clipped(u)


class Quantizer(Block):
    """y = the multiple of `step` nearest to u; a half goes up."""

    step: PositiveVector = Field(description="Distance between the levels.")

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.step * np.floor(u / self.step + 0.5)


class Lookup(Block):
    """y = values(u), by straight lines between the points and the end values outside them."""

    points: FixedVector = Field(description="Values of the input, rising.")
    values: FixedVector = Field(description="The output at each point.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.values) != len(self.points) or len(self.points) < 2:
            raise InputError(
                f"there are {len(self.points)} points and {len(self.values)} values. "
                "Give at least two points, and one value for each.",
                key=("values",),
            )
        if (np.diff(self.points) <= 0).any():
            raise InputError("the points do not rise. Sort them, each once.", key=("points",))
        return self

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        slopes = np.diff(self.values) / np.diff(self.points)
        y = np.where(u == u, self.values[0], np.nan)
        for point, value, slope in zip(self.points, self.values, [*slopes, 0.0], strict=True):
            y = np.where(u >= point, value + slope * (u - point), y)
        return y


class Relay(Block):
    """y = high once u rises above `on_above`, and low once it falls below `off_below`.

    It starts off, unless u is above `on_above`.
    """

    switches: ClassVar[bool] = True

    on_above: Vector = Field(description="The input that switches it on.")
    off_below: Vector = Field(description="The input that switches it off.")
    high: Vector = Field(1, description="The output while on.")
    low: Vector = Field(0, description="The output while off.")

    def prepare(self) -> None:
        self.common_size()
        if (self.off_below > self.on_above).any():
            raise InputError("`off_below` is above `on_above`. Swap them.", key=("off_below",))

    def initial_state(self) -> Array:
        return 0.0

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        return np.where(x, self.off_below - u, u - self.on_above)

    def reset(self, t: Scalar, x: Array, u: Array, fired: Array) -> Array:
        return np.where(fired, 1 - x, x)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return np.where(x, self.high, self.low)
