"""Every instant of a run that is known beforehand, and what holds at each."""

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

import numpy as np

from senseloop.engine import limits
from senseloop.engine.core import (
    NEVER,
    TIME_ROUNDING,
    Clock,
    Horizon,
    Logged,
    Timetable,
    merge_times,
)
from senseloop.engine.diagram import Netlist
from senseloop.engine.errors import InputError, InputWarning
from senseloop.engine.model import Part
from senseloop.engine.solvers import FIXED_STEP

_DEFAULT_INTERVALS = 500
_FEWEST_STEPS = 200
"""In a run without a `max_step`. Longer steps could skip a smooth disturbance."""


@dataclass(frozen=True)
class IndexedTable:
    """A timetable on the timeline: row k + 1 is in force from instant `starts[k]` on."""

    starts: np.ndarray
    rows: np.ndarray


@dataclass(frozen=True)
class Timeline:
    """Sets of instants are sorted indexes into `times`."""

    times: np.ndarray
    outputs: np.ndarray
    kept: np.ndarray
    """The instants that are not only output times."""
    hits: Mapping[str, np.ndarray]
    tables: Mapping[str, IndexedTable]
    longest_step: float = math.inf
    """No two instants are further apart, and no step of a variable-step solver is longer."""

    def columns(self, first: int, end: int, extra: int) -> np.ndarray:
        """A row for each instant, as `Plan.instant` takes it, with room for `extra` entries."""
        flags = [self.kept, *self.hits.values()]
        width = 1 + len(flags) + sum(table.rows.shape[1] for table in self.tables.values())
        columns = np.zeros((end - first, width + extra))
        columns[:, 0] = self.times[first:end]
        for place, instants in enumerate(flags, 1):
            columns[between(instants, first, end) - first, place] = 1
        place, now = 1 + len(flags), np.arange(first, end)
        for table in self.tables.values():
            rows = table.rows[np.searchsorted(table.starts, now, side="right")]
            columns[:, place : place + rows.shape[1]] = rows
            place += rows.shape[1]
        return columns


def between(instants: np.ndarray, first: int, end: int) -> np.ndarray:
    return instants[instants.searchsorted(first) : instants.searchsorted(end)]


def timeline_of(netlist: Netlist, parts: Mapping[str, Part]) -> Timeline:
    settings = netlist.simulation
    logged = _logged_times(parts)
    start, stop = _span(netlist, logged)
    longest = settings.max_step or (stop - start) / _FEWEST_STEPS
    hits: dict[str, np.ndarray] = {}
    tables: dict[str, Timetable] = {}
    known: dict[Clock, np.ndarray] = {}
    horizon = Horizon(start, stop, settings.seed, "")
    for name, part in parts.items():
        try:
            if clock := part.block.hit_clock():
                if clock not in known:
                    known[clock] = clock.hits(start, stop)
                    _check_count(sum(map(len, known.values())))
                hits[name] = known[clock]
        except Exception as error:
            raise part.located(error) from None
    if sum(map(len, hits.values())) > limits.INSTANTS:
        _check_draws(parts, _Counting(start, stop, settings.seed, ""))
    for name, part in parts.items():
        try:
            if table := part.block.timetable(replace(horizon, block=name)):
                tables[name] = table
        except Exception as error:
            raise part.located(error) from None
    _compare_origins(parts, tables)

    def grid(key: str, period: float | None) -> np.ndarray:
        try:
            return Clock.every(period, start).hits(start, stop) if period else np.zeros(0)
        except InputError as error:
            raise InputError.of(
                [netlist.document.problem(str(error), ("simulation", key))]
            ) from None

    period = settings.output_period or (0 if len(logged) else (stop - start) / _DEFAULT_INTERVALS)
    outputs = [grid("output_period", period) if period else logged, np.array([start, stop])]
    steps = grid("step", settings.step if settings.solver in FIXED_STEP else None)
    kept = [steps, np.array([start]), *known.values(), *(t.times for t in tables.values())]
    times = merge_times([group[(group > start) & (group < stop)] for group in kept + outputs])
    close = np.abs([start, stop]) * TIME_ROUNDING
    times = np.r_[start, times[(times > start + close[0]) & (times < stop - close[1])], stop]
    if settings.solver not in FIXED_STEP:
        times = subdivided(times, longest, netlist)

    def instants(group: np.ndarray) -> np.ndarray:
        """The first instant at or after each time; one past the last for a later time."""
        return np.asarray(np.searchsorted(times, group - np.abs(group) * TIME_ROUNDING))

    def marked(groups: list[np.ndarray]) -> np.ndarray:
        marks = np.zeros(len(times) + 1, bool)
        for group in groups:
            marks[instants(group)] = True
        return np.flatnonzero(marks[:-1])

    indexes = {id(group): instants(group) for group in known.values()}

    def indexed(name: str) -> IndexedTable:
        table = tables.pop(name)  # so that only one at a time is in memory twice
        at_hits = name in hits and np.array_equal(table.times, hits[name])
        return IndexedTable(
            indexes[id(hits[name])] if at_hits else instants(table.times), table.padded()
        )

    return Timeline(
        times,
        marked(outputs),
        marked(kept),
        {name: indexes[id(group)] for name, group in hits.items()},
        {name: indexed(name) for name in list(tables)},
        longest,
    )


def subdivided(times: np.ndarray, longest: float, netlist: Netlist) -> np.ndarray:
    """The times, with each gap that is longer than `longest` cut into equal parts."""
    gaps = np.diff(times)
    if gaps.max(initial=0) <= longest:
        return times
    # A gap that only rounding makes too long stays whole.
    counts = np.maximum(np.ceil((gaps - np.abs(times[1:]) * TIME_ROUNDING) / longest - 1e-9), 1)
    if counts.sum() > len(gaps) + limits.INSTANTS:
        message = (
            f"a `max_step` of {longest:g} gives more steps than the limit of {limits.INSTANTS:,}. "
            "Lengthen it, or shorten the run."
        )
        raise InputError.of([netlist.document.problem(message, ("simulation", "max_step"))])
    steps = np.r_[0, np.cumsum(counts)]
    return np.unique(np.interp(np.arange(steps[-1] + 1), steps, times))


def _logged_times(parts: Mapping[str, Part]) -> np.ndarray:
    """The irregular instants at which sources such as data files give values."""
    signals = [s for part in parts.values() if not part.taps for s in part.block.outgoing]
    found = {clock for signal in signals for clock in signal.clocks or () if clock is not None}
    late = {one for signal in signals for one in signal.readings or () if isinstance(one, Logged)}
    return reduce(or_, found | {Clock.at(one.every.taken) for one in late}, NEVER).instants


def _span(netlist: Netlist, logged: np.ndarray) -> tuple[float, float]:
    settings = netlist.simulation
    if settings.stop is not None:
        return settings.start, settings.stop
    free = len(logged) and "start" not in settings.model_fields_set
    start = float(logged[0]) if free else settings.start
    if len(logged) and logged[-1] > start:
        return start, float(logged[-1])
    message = "the run has no end. Add one, as in `simulation: {stop: 10}`."
    raise InputError.of([netlist.document.problem(message, ("simulation",))])


def _compare_origins(parts: Mapping[str, Part], tables: Mapping[str, Timetable]) -> None:
    dated = [(name, table.origin) for name, table in tables.items() if table.origin]
    for name, origin in dated[1:]:
        first, usual = dated[0]
        if origin != usual:
            message = (
                f"its t = 0 is {origin}, but that of '{first}' is {usual}. To align them, give it "
                f"`origin: {usual}`; to keep the shift, give it its own."
            )
            warnings.warn(str(parts[name].located(InputError(message))), InputWarning, stacklevel=1)


class _Counted(Exception):
    pass


class _Counting(Horizon):
    """Counts a block's first draw against the limit, and ends its timetable there."""

    def random(self, purpose: str = "") -> np.random.Generator:
        raise _Counted


def _check_draws(parts: Mapping[str, Part], horizon: _Counting) -> None:
    """Refuses too many random numbers before any are drawn."""
    for part in parts.values():
        try:
            with suppress(_Counted):
                part.block.timetable(horizon)
        except Exception as error:
            raise part.located(error) from None


def _check_count(hits: int) -> None:
    if hits > limits.INSTANTS:
        raise InputError(
            f"the clocks together have more hits than the limit of {limits.INSTANTS:,}. "
            "Lengthen the periods or shorten the run."
        )
