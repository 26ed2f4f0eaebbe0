"""What blocks with a lower and an upper limit share."""

from abc import ABC

import numpy as np
from pydantic import Field

from senseloop.engine.core import Block
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Limit


class Limited(Block, ABC):
    lower: Limit = Field("-inf", description="Lower limit.")
    upper: Limit = Field("inf", description="Upper limit.")

    def prepare(self) -> None:
        self.common_size()
        if (self.lower > self.upper).any():
            raise InputError("`lower` is above `upper`. Swap them.", key=("lower",))

    def clipped(self, value: Array) -> Array:
        """Clips the value to the limits. Unlike with min and max, NaN stays NaN."""
        return np.where(
            value < self.lower, self.lower, np.where(value > self.upper, self.upper, value)
        )
