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
_LONG_AGO = 2**40  # periods


@dataclass(frozen=True)
class Clock:
    """Sample instants (hits): periodic pulse trains and single times. `|` joins two clocks."""

    trains: frozenset[tuple[Fraction, Fraction]] = frozenset()
    """The offset and period of each train."""
    singles: bytes = b""
    """Sorted floats, kept as bytes so that clocks compare and hash."""
    after_steps: frozenset[float] = frozenset()
    """In a live run, it also hits each of these times after every step."""

    @classmethod
    def every(cls, period: float, offset: float = 0.0) -> Self:
        """Hit k is at offset + k · period."""
        return cls(frozenset({(rational(offset), rational(period))}))

    @classmethod
    def at(cls, times: ArrayLike) -> Self:
        return cls(singles=np.unique(np.asarray(times, float)).tobytes())

    def __or__(self, other: "Clock") -> "Clock":
        singles = np.union1d(self.instants, other.instants)
        steps = self.after_steps | other.after_steps
        return Clock(self.trains | other.trains, singles.tobytes(), steps)

    def shifted(self, delay: float) -> "Clock":
        """The clock that hits `delay` later."""
        shift = rational(delay)
        # A train without an offset has no first hit, so the shifted one begins long ago.
        trains = frozenset(
            (
                offset + shift
                if offset
                else shift % period and shift % period - _LONG_AGO * period,
                period,
            )
            for offset, period in self.trains
        )
        steps = frozenset(lag + delay for lag in self.after_steps)
        return Clock(trains, (self.instants + delay).tobytes(), steps)

    def covers(self, other: "Clock") -> bool:
        """Whether it certainly hits whenever the other does."""
        if self == other:
            return True
        trains = all(
            any(
                period % own == 0 and (offset - first) % own == 0 and (not first or first <= offset)
                for first, own in self.trains
            )
            for offset, period in other.trains
        )
        steps = other.after_steps <= self.after_steps
        return trains and steps and bool(self.has(other.instants).all())

    def has(self, times: np.ndarray) -> np.ndarray:
        """For each time, whether it is one of the hits that are known beforehand."""
        slack = np.abs(times) * TIME_ROUNDING
        found = count_reached(self.instants, times) > self.instants.searchsorted(times - slack)
        for offset, period in self.trains:
            phase, length = float(offset % period), float(period)
            nearest = phase + length * np.round((times - phase) / length)
            begun = times + slack >= float(offset) if offset else True
            found |= begun & (np.abs(times - nearest) <= slack)
        return np.asarray(found)

    def longest_gap(self) -> float:
        """A bound on the time between two hits. Live steps are left out."""
        if self.trains:
            return float(max(period for _, period in self.trains))
        return float(np.diff(self.instants).max(initial=0))

    def most_within(self, length: float) -> float:
        """A bound on the number of hits in a half-open interval of that length."""
        if self.is_open:
            return math.inf
        times = self.instants
        singles = times.searchsorted(times + length * (1 - 1e-9)) - np.arange(len(times))
        trains = sum(math.ceil(length / period - 1e-9) for _, period in self.trains)
        return int(singles.max(initial=0)) + trains

    @property
    def instants(self) -> np.ndarray:
        return np.frombuffer(self.singles)

    @property
    def is_open(self) -> bool:
        """Whether it has hits that are not known beforehand, since they follow live steps."""
        return bool(self.after_steps)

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
LIVE = Clock(after_steps=frozenset({0.0}))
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
