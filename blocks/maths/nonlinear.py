"""Static nonlinearities."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from senseloop.blocks.maths.limited import Limited
from senseloop.engine import symbolic
from senseloop.engine.core import Block
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, FixedVector, PositiveVector, Scalar


class Saturation(Limited):
    """y = min(max(u, lower), upper)."""

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.clipped(u)


class DeadZone(Limited):
    """y = how far u is beyond `lower` or `upper`, and 0 between them."""

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return u - self.clipped(u)


class Quantizer(Block):
    """y = the multiple of `step` nearest to u; halves are rounded up."""

    step: PositiveVector = Field(description="Distance between the levels.")

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.step * np.floor(u / self.step + 0.5)


class Lookup(Block):
    """y = values(u), by linear interpolation. Outside the points, it holds the end values."""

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
        y = np.where(symbolic.present(u), self.values[0], np.nan)
        for point, value, slope in zip(self.points, self.values, [*slopes, 0.0], strict=True):
            y = np.where(symbolic.at_or_above(u, point), value + slope * (u - point), y)
        return y
