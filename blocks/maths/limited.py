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

    def has_limits(self) -> bool:
        """Call it on numbers, never in an equation."""
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def clipped(self, value: Array) -> Array:
        return np.clip(value, self.lower, self.upper)
