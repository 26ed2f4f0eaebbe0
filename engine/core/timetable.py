"""Time-varying numbers that a block computes before the run, such as random draws."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from senseloop.engine import limits
from senseloop.engine.core.clocks import TIME_ROUNDING, Clock, count_reached, merge_times
from senseloop.engine.errors import InputError


@dataclass(frozen=True)
class Timetable:
    """Row k is in force from `times[k]` on, and `before` until the first. Solvers stop at each."""

    times: np.ndarray
    rows: np.ndarray
    before: ArrayLike = 0.0
    origin: datetime | None = None
    """The date and time that is t = 0, where the block has chosen one for itself."""

    def padded(self) -> np.ndarray:
        """The rows as a matrix, with `before` on top."""
        rows = np.asarray(self.rows, float)
        rows = rows[:, None] if rows.ndim == 1 else rows
        return np.vstack([np.broadcast_to(np.asarray(self.before, float), rows.shape[1]), rows])

    def beside(self, other: "Timetable") -> "Timetable":
        """The timetable whose rows are this one's followed by the other's."""
        times = merge_times([self.times, other.times])
        sides = [
            table.padded()[np.r_[0, count_reached(table.times, times)]] for table in (self, other)
        ]
        return Timetable(times, np.hstack(sides)[1:], np.hstack(sides)[0])


@dataclass(frozen=True)
class Horizon:
    """The time span of a run, and the random number streams of one block."""

    start: float
    stop: float
    seed: int
    block: str
    drawn: list[int] = field(default_factory=list, compare=False, repr=False, kw_only=True)
    """The sizes of the draws so far. The horizons of one run share this list."""
    late_readings: Mapping[str, Mapping[float, float]] = field(default_factory=dict, kw_only=True)
    """In a live run, by input and by the time of a step: when the reading given there was taken."""

    def hits(self, clock: Clock) -> np.ndarray:
        return clock.hits(self.start, self.stop)

    def around(self, reach: float) -> "Horizon":
        """In a live run, which plans step by step: also `reach` before and after this step."""
        return self

    def part_of(self, times: np.ndarray) -> slice:
        """Those of the sorted times that lie within it."""
        first = times.searchsorted(self.start - abs(self.start) * TIME_ROUNDING)
        return slice(int(first), int(count_reached(times, np.array(self.stop))))

    def random(self, purpose: str = "") -> np.random.Generator:
        """The block's own stream. Each `purpose` has another, so one draw never shifts the next."""
        digest = hashlib.sha256(f"{self.block}\0{purpose}".encode()).digest()
        return np.random.default_rng([self.seed, *np.frombuffer(digest, "<u4").tolist()])

    def normal(self, count: int, size: int, purpose: str = "") -> np.ndarray:
        """`count` rows of standard normal draws. A longer run begins with the same rows."""
        self.drawn.append(count * size)
        if (total := sum(self.drawn)) > limits.VALUES:
            raise InputError(
                f"with it the diagram needs {total:,} random numbers, over the limit of "
                f"{limits.VALUES:,}. Lengthen the periods or shorten the run."
            )
        return self.random(purpose).standard_normal((count, size))


@dataclass(frozen=True)
class NoiseFree(Horizon):
    """A horizon on which noise is zero."""

    def normal(self, count: int, size: int, purpose: str = "") -> np.ndarray:
        self.drawn.append(count * size)
        return np.zeros((count, size))
