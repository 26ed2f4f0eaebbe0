"""When a filter stops, and what happens at each stop.

Besides its hits, a filter stops where a late reading is taken, where its model has a hit or a
breakpoint, and often enough within a gap for the process noise to pass through the dynamics.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from senseloop.blocks.estimators.measurement import Measurement
from senseloop.engine import limits
from senseloop.engine.core import (
    NEVER,
    TIME_ROUNDING,
    Clock,
    Horizon,
    Readings,
    Signal,
    Times,
    Timetable,
    count_reached,
    held,
    merge_times,
)
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array

_EVEN_STEPS = 256
"""A gap of more noise periods than this ends with half as many, after half as many longer ones."""


class Row(NamedTuple):
    """The timetable's row for one stop: symbols in a trace, or the size of each field."""

    time: Array
    noise_time: Array
    """The process noise up to this time is added, if that is later than it was."""
    new: Array
    """For each channel of `y`, whether a reading arrives."""
    taken: Array
    """For each channel that may be late: when that reading was taken."""
    takes: Array
    """For each of those channels, whether a late reading is taken now."""
    due: Array
    rows: Array
    """`due` and `rows` are the model's."""


@dataclass(frozen=True)
class Channel:
    """The readings of one channel of `y` at the filter's hits, each of what was `lag` earlier."""

    readings: Readings
    lag: float

    @property
    def latency(self) -> float:
        return max(self.readings.latency + self.lag, 0.0)

    def times(self, horizon: Horizon) -> Times:
        """Without those that were taken before the start, for which there is no estimate."""
        arrived, taken = self.readings.times(horizon)
        taken, start = taken - self.lag, horizon.start
        within = taken >= start - 2 * TIME_ROUNDING * np.maximum(np.abs(arrived), abs(start))
        return Times(arrived, np.maximum(taken, start)).where(within)

    def most_pending(self, otherwise: int) -> int:
        """How many readings can be under way at once; `otherwise` if live steps decide that."""
        if not self.latency:
            return 0
        clocks = [source.clock for source in self.readings.sources]
        if not any(clock.trains or clock.is_open for clock in clocks):
            known = reduce(or_, clocks).instants
            if not len(known):
                return 0
            times = self.times(Horizon(known[0] - self.latency, known[-1] + self.latency, 0, ""))
            arrived, taken = times.where(times.is_late())
            # A reading is needed until the last arrival that has its time.
            taken, last = np.unique(taken[::-1], return_index=True)
            done = count_reached(np.sort(arrived[::-1][last]), taken)
            return int((np.arange(1, len(taken) + 1) - done).max(initial=0))
        taken_within = sum(clock.most_within(self.latency) for clock in clocks)
        most = min(self.readings.clock.most_within(self.latency), taken_within)
        return int(most) if most < math.inf else otherwise


@dataclass(frozen=True)
class Schedule:
    clock: Clock
    channels: Sequence[Channel]
    late: Sequence[int]
    """The places of the channels whose readings may be late."""
    measurement: Measurement
    noise_period: float
    noise_at_readings: bool
    """Whether noise is also added at the times at which readings are taken."""
    noise_clock: Clock | None
    """Of a sampled model whose noise builds up step by step."""
    input_clock: Clock

    @staticmethod
    def channels_of(y: Signal, clock: Clock, lags: np.ndarray) -> list[Channel]:
        pairs = list(zip(y.timings(), lags.tolist(), strict=True))
        found = {
            (one, lag): Channel(held(one, clock), lag + (0 if isinstance(one, Readings) else y.lag))
            for one, lag in set(pairs)
        }
        return [found[pair] for pair in pairs]

    @cached_property
    def is_plain(self) -> bool:
        """Whether it has no stops but its hits, each of which brings a reading on every channel."""
        clock = self.clock
        if (
            self.late
            or self.input_clock != NEVER
            or self.measurement.model.timetable_widths
            or clock.is_open
        ):
            return False
        fresh = all(
            all(source.clock.covers(clock) for source in one.readings.sources)
            for one in set(self.channels)
        )
        own = all(one == clock for one in self.measurement.clocks())
        return fresh and own and clock.longest_gap() < 1.5 * self.noise_period

    def table(self, horizon: Horizon) -> Timetable:
        wide = horizon.around(self._reach)
        readings = {one: one.times(wide) for one in set(self.channels)}
        taken = {one: times.taken[times.is_late()] for one, times in readings.items()}
        start = np.array([horizon.start])
        grid = [start[wide.part_of(start)], wide.hits(self.clock)]
        noise = _subdivided(
            merge_times(grid + [*taken.values()] * self.noise_at_readings), self.noise_period
        )
        hits = [wide.hits(clock) for clock in self.measurement.clocks()]
        tables = self.measurement.timetables(wide)
        knots = [table.times for table in tables]
        stops = merge_times([noise, *taken.values(), *hits, *knots, wide.hits(self.input_clock)])
        stops = stops[horizon.part_of(stops)]

        def at_stops(times: np.ndarray, values: Array = 1.0, otherwise: float = 0.0) -> np.ndarray:
            """The values at the stops that are among those times."""
            found, places = np.full(len(stops), otherwise), count_reached(stops, times) - 1
            if len(stops):
                near = np.abs(stops[places] - times) <= 2 * TIME_ROUNDING * np.abs(times)
                found[places[near]] = np.broadcast_to(values, times.shape)[near]
            return found

        noise_times = noise
        if self.noise_clock is not None:
            steps = np.r_[horizon.start, wide.hits(self.noise_clock)]
            noise_times = steps[count_reached(steps, noise) - 1]
        new = {one: at_stops(times.arrived) for one, times in readings.items()}
        late = [self.channels[place] for place in self.late]
        row = Row(
            [stops],
            [at_stops(noise, noise_times, horizon.start)],
            [new[one] for one in self.channels],
            [at_stops(*readings[one]) for one in late],
            [at_stops(taken[one]) for one in late],
            [at_stops(times) for times in hits],
            [table.padded()[count_reached(table.times, stops)] for table in tables],
        )
        return Timetable(stops, np.column_stack([one for field in row for one in field]))

    @cached_property
    def _reach(self) -> float:
        """How far the times of other readings and hits can matter to a stop."""
        clocks = {self.clock, *self.measurement.clocks()}
        clocks.update(source.clock for one in set(self.channels) for source in one.readings.sources)
        return max(one.latency for one in set(self.channels)) + 2 * max(
            one.longest_gap() for one in clocks
        )


def _subdivided(times: np.ndarray, period: float) -> np.ndarray:
    """The times, with each gap cut into steps of about `period`."""
    gaps = np.diff(times)
    counts = np.maximum(np.round(gaps / period), 1)
    if not (counts > 1).any():
        return times
    if np.minimum(counts, _EVEN_STEPS).sum() > limits.INSTANTS:
        raise InputError(
            f"its process noise needs more steps than the limit of {limits.INSTANTS:,}. "
            "Lengthen `process_period`, and raise `process_std` to match.",
            key=("process_period",),
        )
    even = np.r_[0, np.cumsum(np.where(counts > _EVEN_STEPS, 1, counts))]
    found = [np.interp(np.arange(even[-1] + 1), even, times)]
    half = _EVEN_STEPS // 2
    for end, gap in zip(times[1:][counts > _EVEN_STEPS], gaps[counts > _EVEN_STEPS], strict=True):
        longer = np.geomspace(half * period, gap, half + 1)[:-1]
        found.append(end - np.r_[period * np.arange(1, half), longer])
    return merge_times(found)


def typical_interval(clock: Clock) -> float:
    """The shortest period, or else the median time between instants."""
    if clock.trains:
        return float(min(period for _, period in clock.trains))
    if clock.is_open:
        raise InputError(
            "the time between live samples is not known beforehand. Give `process_period`, the "
            "time that `process_std` belongs to, or a fixed `period`."
        )
    return float(np.median(np.diff(clock.instants))) if len(clock.instants) > 1 else 1.0


def is_periodic(clock: Clock) -> bool:
    return len(clock.trains) == 1 and not (clock.singles or clock.is_open)
