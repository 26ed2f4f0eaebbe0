"""What blocks with a sample period share."""

from abc import ABC, abstractmethod

from pydantic import Field

from senseloop.engine.core import Block, Clock
from senseloop.engine.parameters import Array, NonNegativeNumber, PositiveNumber, Scalar


class Periodic(Block, ABC):
    period: PositiveNumber = Field(description="Time between hits.")
    offset: NonNegativeNumber = Field(0, description="Time of the first hit.")

    def hits(self) -> Clock:
        return Clock.every(self.period, self.offset)

    def clock(self) -> Clock | None:
        return self.hits()


class MaybeSampled(Block, ABC):
    """Continuous, unless it has a `period`."""

    period: PositiveNumber | None = Field(None, description="Time between hits, if it is sampled.")
    offset: NonNegativeNumber = Field(0, description="Time of the first hit.")

    @abstractmethod
    def change(self, t: Scalar, x: Array, u: Array) -> Array:
        """The derivative, or the next state if it is `sampled`."""

    def clock(self) -> Clock | None:
        return None if self.period is None else Clock.every(self.period, self.offset)

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.change(t, x, u)

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.change(t, x, u)
