"""What blocks with a sample period share."""

from abc import ABC, abstractmethod

from pydantic import Field

from senseloop.engine.core import Block, Clock
from senseloop.engine.parameters import Array, NonNegativeNumber, PositiveNumber, Scalar


class Periodic(Block, ABC):
    period: PositiveNumber = Field(description="Sample time.")
    offset: NonNegativeNumber = Field(0, description="Time of the first sample.")

    def hits(self) -> Clock:
        return Clock.every(self.period, self.offset)

    def clock(self) -> Clock | None:
        return self.hits()


class MaybeSampled(Block, ABC):
    """Continuous, unless it has a `period`."""

    period: PositiveNumber | None = Field(None, description="Sample time, if it is sampled.")
    offset: NonNegativeNumber = Field(0, description="Time of the first sample.")

    @abstractmethod
    def change(self, t: Scalar, x: Array, u: Array) -> Array:
        """The derivative, or the next state if it is `sampled`."""

    def clock(self) -> Clock | None:
        return None if self.period is None else Clock.every(self.period, self.offset)

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.change(t, x, u)

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.change(t, x, u)
