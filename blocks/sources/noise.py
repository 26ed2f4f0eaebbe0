"""Random sources."""

import numpy as np
from pydantic import Field

from senseloop.blocks.sources.source import Source
from senseloop.engine.core import Clock, Horizon, Timetable
from senseloop.engine.parameters import Array, NonNegativeVector, PositiveNumber, Scalar


class WhiteNoise(Source):
    """Band-limited white noise: a normal draw of variance power / period, held for a period."""

    power: NonNegativeVector = Field(description="Height of the power spectral density.")
    period: PositiveNumber = Field(description="Time between draws.")

    def clock(self) -> Clock:
        return Clock.every(self.period)

    def timetable(self, horizon: Horizon) -> Timetable:
        hits = horizon.hits(self.clock())
        return Timetable(hits, horizon.normal(len(hits), len(self.power)))

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return np.sqrt(self.power / self.period) * self.row
