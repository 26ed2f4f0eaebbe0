"""Sets of instants, in exact rational arithmetic."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from senseloop.engine import limits
from senseloop.engine.errors import InputError

TIME_ROUNDING = 4 * np.finfo(float).eps
"""Times closer than this, relative to their size, are one instant."""


@dataclass(frozen=True)
class Clock:
    """Sample instants (hits): periodic pulse trains and single times. `|` joins two clocks."""

    trains: frozenset[tuple[Fraction, Fraction]] = frozenset()
    """The offset and period of each train."""
    singles: bytes = b""
    """Sorted floats, kept as bytes so that clocks compare and hash."""

    @classmethod
    def every(cls, period: float, offset: float = 0.0) -> Self:
        """Hit k is at offset + k · period."""
        return cls(frozenset({(rational(offset), rational(period))}))

    @classmethod
    def at(cls, times: ArrayLike) -> Self:
        return cls(singles=np.unique(np.asarray(times, float)).tobytes())

    def __or__(self, other: "Clock") -> "Clock":
        singles = np.union1d(self.instants, other.instants)
        return Clock(self.trains | other.trains, singles.tobytes())

    @property
    def instants(self) -> np.ndarray:
        return np.frombuffer(self.singles)

    @property
    def is_open(self) -> bool:
        """Whether it also hits at each step of a live run."""
        return bool(self.singles) and self.instants[-1] == math.inf

    def hits(self, start: float, stop: float) -> np.ndarray:
        """The sorted hits from `start` to `stop`, both included."""
        early, late = start - abs(start) * TIME_ROUNDING, stop + abs(stop) * TIME_ROUNDING
        singles = self.instants[(self.instants >= early) & (self.instants <= late)]
        # Only a train without an offset reaches back to a negative start.
        trains = [
            periodic_times(offset, period, max(start, float(offset)) if offset else start, stop)
            for offset, period in self.trains
        ]
        return (
            trains[0] if len(trains) == 1 and not len(singles) else merge_times([singles, *trains])
        )


NEVER = Clock()
"""The clock of a signal that never changes."""
LIVE = Clock.at([math.inf])
"""The clock of a live input, whose instants are not known beforehand."""


@lru_cache(256)
def rational(value: float) -> Fraction:
    """The fraction that was meant: 1/10 for 0.1, and 1/60 for the float nearest to it."""
    decimal = Fraction(repr(float(value)))
    simple = decimal.limit_denominator(1_000_000)
    return simple if abs(simple - decimal) <= abs(decimal) * TIME_ROUNDING / 2 else decimal


def merge_times(groups: list[np.ndarray]) -> np.ndarray:
    """The sorted instants of all the groups, where those that coincide are one."""
    times = np.sort(np.concatenate(groups), kind="stable")
    apart = np.diff(times, prepend=-np.inf) > np.abs(times) * TIME_ROUNDING
    return np.compress(apart, times)


def count_reached(times: np.ndarray, now: np.ndarray) -> np.ndarray:
    """For each time in `now`, how many of the sorted `times` are not after it."""
    return np.asarray(np.searchsorted(times, now + np.abs(now) * TIME_ROUNDING, side="right"))


def periodic_times(offset: Fraction, period: Fraction, start: float, stop: float) -> np.ndarray:
    """The times offset + k · period from `start` to `stop`, each the float nearest to it."""
    first = math.ceil((Fraction(start - abs(start) * TIME_ROUNDING) - offset) / period)
    last = math.floor((Fraction(stop + abs(stop) * TIME_ROUNDING) - offset) / period)
    if last - first >= limits.INSTANTS:
        raise InputError(
            f"a period of {float(period):g} gives more hits than the limit of "
            f"{limits.INSTANTS:,}. Lengthen the period or shorten the run."
        )
    if last > first and period < 4 * TIME_ROUNDING * max(abs(start), abs(stop)):
        raise InputError(
            f"a period of {float(period):g} is lost in the rounding of times as large as "
            f"{max(abs(start), abs(stop)):g}. Count time from a nearer origin."
        )
    origin, steps = offset + first * period, np.arange(max(last - first + 1, 0), dtype=float)
    common = math.lcm(origin.denominator, period.denominator)
    if common * math.ceil(max(abs(float(origin)), abs(stop), 1)) >= 2**52:
        return float(origin) + steps * float(period)
    # Whole numbers this small are exact as floats, so each hit is rounded once, by the division.
    return np.asarray((float(origin * common) + steps * float(period * common)) / common)
