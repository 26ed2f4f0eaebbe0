"""When the readings on a channel arrive, and when each of them was taken.

These descriptions travel along the wires with a `Signal`. A hold or a delay wraps the one that it
gets, so an estimator can tell a new reading from a repeated one, and a late one from a prompt one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from senseloop.engine.core.clocks import LIVE, TIME_ROUNDING, Clock, count_reached
from senseloop.engine.core.timetable import Horizon


class Times(NamedTuple):
    """An entry for each reading, in the order of arrival."""

    arrived: np.ndarray
    taken: np.ndarray

    def where(self, chosen: np.ndarray) -> "Times":
        return Times(self.arrived[chosen], self.taken[chosen])

    def is_late(self) -> np.ndarray:
        return np.asarray(self.arrived - self.taken > 2 * TIME_ROUNDING * np.abs(self.arrived))


@dataclass(frozen=True)
class Lagging:
    """Of a continuous signal, which has no readings yet: its value at t belongs to t - `lag`."""

    lag: float


class Readings(ABC):
    @property
    @abstractmethod
    def clock(self) -> Clock:
        """It hits whenever a reading arrives, and perhaps at other times."""

    @property
    @abstractmethod
    def latency(self) -> float:
        """A bound on the time from taking a reading to its arrival."""

    @abstractmethod
    def times(self, horizon: Horizon) -> Times:
        """The readings that the sources give within the horizon. They may arrive after its end."""

    @property
    @abstractmethod
    def sources(self) -> frozenset["Source"]:
        """Where they come from."""

    @property
    def measured(self) -> bool:
        """Whether they come from a sensor, a file or a live input, and not from any sampler."""
        return any(source.is_measurement for source in self.sources)


class Source(Readings, ABC):
    """Readings as they are first given."""

    is_measurement: bool = True
    interpolated: bool = False
    """Whether the signal has a value of its own between two readings."""

    @property
    def sources(self) -> frozenset["Source"]:
        return frozenset({self})


@dataclass(frozen=True)
class Sampled(Source):
    """A reading at each of the `hits`, of what was `lag` earlier."""

    hits: Clock
    lag: float = 0.0
    is_measurement: bool = False
    interpolated: bool = False

    @property
    def clock(self) -> Clock:
        return self.hits

    @property
    def latency(self) -> float:
        return self.lag

    def times(self, horizon: Horizon) -> Times:
        hits = horizon.hits(self.hits)
        return Times(hits, hits - self.lag)


@dataclass(frozen=True)
class Logged(Source):
    """Readings whose times are listed, as floats that are kept as bytes."""

    arrived: bytes
    taken: bytes

    @classmethod
    def of(cls, arrived: ArrayLike, taken: ArrayLike) -> Self:
        """`arrived` must rise, by more than rounding, since a channel has one value at a time."""
        return cls(*(np.asarray(times, float).tobytes() for times in (arrived, taken)))

    @property
    def every(self) -> Times:
        return Times(np.frombuffer(self.arrived), np.frombuffer(self.taken))

    @property
    def clock(self) -> Clock:
        return Clock(singles=self.arrived)

    @cached_property
    def latency(self) -> float:
        return float(np.subtract(*self.every).max(initial=0))

    def times(self, horizon: Horizon) -> Times:
        return self.every


@dataclass(frozen=True)
class Announced(Source):
    """A live input, at each of whose steps a reading may be given a time up to `window` earlier."""

    name: str
    window: float

    @property
    def clock(self) -> Clock:
        return LIVE

    @property
    def latency(self) -> float:
        return self.window

    def times(self, horizon: Horizon) -> Times:
        late = horizon.late_readings.get(self.name, {})
        arrived = np.union1d(horizon.hits(LIVE), list(late))
        return Times(arrived, np.array([late.get(time, time) for time in arrived.tolist()]))


@dataclass(frozen=True)
class Delayed(Readings):
    inner: Readings
    delay: float

    @cached_property
    def clock(self) -> Clock:
        return self.inner.clock.shifted(self.delay)

    @property
    def latency(self) -> float:
        return self.inner.latency + self.delay

    @property
    def sources(self) -> frozenset[Source]:
        return self.inner.sources

    def times(self, horizon: Horizon) -> Times:
        inner = self.inner.times(horizon)
        return Times(inner.arrived + self.delay, inner.taken)


@dataclass(frozen=True)
class Held(Readings):
    """Each of the `hits` passes on the latest reading. It is new only once, unless it `repeats`."""

    inner: Readings
    hits: Clock
    repeats: bool = False

    @property
    def clock(self) -> Clock:
        return self.hits

    @cached_property
    def latency(self) -> float:
        own, inner = self.hits, self.inner.clock
        if self._interpolates or inner.covers(own) or (own.covers(inner) and not self.repeats):
            return self.inner.latency
        return self.inner.latency + (inner if self.repeats else own).longest_gap()

    @property
    def sources(self) -> frozenset[Source]:
        return self.inner.sources

    @property
    def measured(self) -> bool:
        return self.repeats or self.inner.measured

    def times(self, horizon: Horizon) -> Times:
        inner, hits = self.inner.times(horizon), horizon.hits(self.hits)
        begun = inner.arrived >= horizon.start - abs(horizon.start) * TIME_ROUNDING
        inner = inner.where(begun)
        counts = count_reached(inner.arrived, hits)
        new = counts > 0 if self.repeats else np.diff(counts, prepend=0) > 0
        arrived, taken = inner.where(counts[new] - 1)
        return Times(hits[new], taken + (hits[new] - arrived) * self._interpolates)

    @property
    def _interpolates(self) -> bool:
        inner = self.inner
        while isinstance(inner, Delayed):
            inner = inner.inner
        return isinstance(inner, Source) and inner.interpolated


@dataclass(frozen=True)
class Joined(Readings):
    """Of a function of several signals: it has a new reading whenever one of them has."""

    members: frozenset[Readings]

    @cached_property
    def clock(self) -> Clock:
        return reduce(or_, (one.clock for one in self.members))

    @property
    def latency(self) -> float:
        return max(one.latency for one in self.members)

    @property
    def sources(self) -> frozenset[Source]:
        return frozenset().union(*(one.sources for one in self.members))

    def times(self, horizon: Horizon) -> Times:
        arrived, taken = map(
            np.concatenate, zip(*(m.times(horizon) for m in self.members), strict=True)
        )
        every = Times(arrived, taken).where(np.lexsort((taken, arrived)))
        last = np.diff(every.arrived, append=np.inf) > np.abs(every.arrived) * TIME_ROUNDING
        return every.where(last)


Timing = Readings | Lagging | None
"""Of one channel. None if it is continuous and prompt, or constant."""


def fixed_lag(timing: Timing) -> float | None:
    """The dead time before a signal, without the waits for holds. None if it varies."""
    match timing:
        case None | Lagging() | Sampled():
            return timing.lag if timing else 0.0
        case Delayed(inner, delay):
            return None if (lag := fixed_lag(inner)) is None else lag + delay
        case Held(inner):
            return fixed_lag(inner)
        case Joined(members):
            return lags.pop() if len(lags := set(map(fixed_lag, members))) == 1 else None
    return None if timing.latency else 0.0


def delayed(timing: Timing, delay: float) -> Timing:
    if not delay:
        return timing
    if isinstance(timing, Delayed):
        return replace(timing, delay=timing.delay + delay)
    if isinstance(timing, Readings):
        return Delayed(timing, delay)
    return Lagging(delay + (timing.lag if timing else 0))


def held(timing: Timing, clock: Clock) -> Readings:
    """What a block without state passes on at the hits of its clock."""
    if not isinstance(timing, Readings):
        return Sampled(clock, timing.lag if timing else 0.0)
    return timing if timing.clock == clock else Held(timing, clock)


def sensed(timing: Timing, clock: Clock) -> Readings:
    """The readings of a sensor. Each hit gives a new one, unless it only passes on a late one."""
    if not isinstance(timing, Readings) or (timing.measured and not timing.latency):
        return Sampled(clock, timing.lag if isinstance(timing, Lagging) else 0.0, True)
    return held(timing, clock) if timing.measured else Held(timing, clock, repeats=True)


def joined(timings: Iterable[Timing], *, continuous: bool) -> Timing:
    """Of a function of several channels, one of which may change all the time.

    Measurements decide it, where there are any. Of those from one source, the most recent counts.
    """
    given = set(timings)
    found = [m for one in given for m in (one.members if isinstance(one, Joined) else [one])]
    readings = [one for one in found if isinstance(one, Readings)]
    if not (
        chosen := [one for one in readings if one.measured] or ([] if continuous else readings)
    ):
        return min(
            (one for one in found if isinstance(one, Lagging)),
            key=lambda one: one.lag,
            default=None,
        )
    chosen.sort(key=lambda one: -one.latency)
    members = frozenset({one.sources: one for one in chosen}.values())
    return Joined(members) if len(members) > 1 else next(iter(members))
