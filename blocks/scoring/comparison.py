"""Aligns the truth and the estimate by channel and by time."""

import re
from abc import ABC
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from senseloop.blocks.grid import Grid, Sampler
from senseloop.engine.core import (
    NEVER,
    Block,
    Clock,
    Logged,
    Port,
    Readings,
    Series,
    Signal,
    rational,
)
from senseloop.engine.errors import InputError
from senseloop.tables.column import stem

_SAME_INSTANT = 16 * np.finfo(float).eps
"""Relative to the largest time, since subtracting a lag rounds at that size."""


class Comparator(Block, ABC):
    """A block that only records a truth and an estimate, to score them after the run."""

    def input_ports(self) -> Sequence[Port]:
        return Port("truth"), Port("estimate")

    def output_ports(self) -> Sequence[str]:
        return ()

    def output_signals(self) -> Sequence[Signal]:
        return ()


@dataclass(frozen=True)
class Comparison:
    """Arrays with a row for each time, and a column for each channel of `signal`."""

    signal: Signal
    time: np.ndarray
    truth: np.ndarray
    estimate: np.ndarray
    due: np.ndarray
    """Whether the truth was sampled at that time, and is not held from an earlier one."""

    @property
    def error(self) -> np.ndarray:
        """Estimate minus truth; NaN where either is missing or the truth is only held."""
        with np.errstate(invalid="ignore"):
            return np.where(self.due, self.estimate - self.truth, np.nan)

    def since(self, start: float | None) -> "Comparison":
        first = 0 if start is None else self.time.searchsorted(start - _tolerance(self.time))
        parts = (self.time, self.truth, self.estimate, self.due)
        return Comparison(self.signal, *(part[first:] for part in parts))


def compare(truth: Series, estimate: Series) -> Comparison:
    """Pairs two series that were recorded at the same times.

    If their lags differ, the estimate is interpolated linearly to the sample instants of a
    sampled truth, and a continuous truth is interpolated to the times of the estimate.
    """
    signal = estimate.signal if estimate.signal.named and not truth.signal.named else truth.signal
    time, true, estimated = truth.time, truth.values, aligned_values(truth.signal, estimate)
    if lag := estimate.signal.lag - truth.signal.lag:
        sampled = truth.signal.clock is not None
        wanted = time + lag if sampled else time - lag
        kept = (wanted >= time[:1] - _tolerance(time)) & (wanted <= time[-1:] + _tolerance(time))
        if sampled:
            true, estimated = true[kept], _values_at(wanted[kept], time, estimated)
        else:
            true, estimated = _values_at(wanted[kept], time, true), estimated[kept]
        time = (time if sampled else wanted)[kept]
    due = is_new_sample(truth.signal, time)
    return Comparison(signal, time - truth.signal.lag, true, estimated, due)


def aligned_values(truth: Signal, estimate: Series) -> np.ndarray:
    """The estimate's value for each channel of the truth."""
    if sampler := profile_sampler(truth, estimate.signal):
        return sampler(estimate.values)
    return estimate.values[:, matching_places(truth, estimate.signal)]


def profile_sampler(truth: Signal, estimate: Signal) -> Sampler | None:
    """The interpolation of estimated fields to the positions of a truth that was measured."""
    measured = all(isinstance(one, Readings) and one.measured for one in truth.readings or [None])
    if not (measured and estimate.meshes) or truth.meshes == estimate.meshes:
        return None
    places = Grid.of_signal(truth) if truth.meshes else _positions_in_headings(truth, estimate)
    if places is None or np.isnan(places.positions).any():
        return None
    names = {name: name for name in places.members}
    if len(names) == len(estimate.meshes) == 1:
        names = dict(zip(names, estimate.meshes, strict=True))
    if not set(names.values()) <= estimate.meshes.keys():
        return None
    renamed = Grid(places.names, tuple(map(names.__getitem__, places.fields)), places.positions)
    try:
        return Grid.of_signal(estimate).sampler(renamed.by_position(estimate.meshes))
    except InputError as error:
        raise InputError(
            f"the estimate cannot be read where the truth was measured: {error} "
            "Extend the model, or leave that position out of the file's `columns`."
        ) from None


def _positions_in_headings(truth: Signal, estimate: Signal) -> Grid | None:
    """Headings such as `wtr_0.5`, `T@2` or `2 m` are positions. `T2` may only be a number."""
    if truth.size == 1 or set(truth.channels) <= set(estimate.channels):
        return None
    # Brackets hold the position, as in `T (2 m)`, or else the unit of the values.
    names = [name if re.search(r"\d ?m[)\]]$", name) else stem(name) for name in truth.channels]
    places = Grid.of_columns(names)
    stated = all(re.search(r"@|\d ?m[)\]]?$", name) for name in names)
    return places if stated or (places.positions % 1 > 0).any() else None


def matching_places(truth: Signal, estimate: Signal) -> list[int] | slice:
    """The estimate's index of each channel of the truth: by name if possible, else in order.

    For a measured profile, it is the index of the nearest node.
    """
    if any(isinstance(one, Logged) and one.latency for one in truth.readings or ()):
        raise InputError(
            "the truth is put out when it is `available`, and not when it was taken. "
            "Wire in a second DataFile without `available`."
        )
    if sampler := profile_sampler(truth, estimate):
        return list(np.where(sampler.share > 0.5, sampler.upper, sampler.lower))
    remedy = "Pick the same channels on both wires, as in `plant.state.T -> score.truth`."
    if estimate.meshes and truth.readings and not truth.meshes:
        remedy += " For a measured profile, head each column with its position, as in T@2."
    if truth.size != estimate.size:
        raise InputError(
            f"the truth has {_described(truth)} but the estimate has {_described(estimate)}. "
            + remedy
        )
    for name, mesh in truth.meshes.items():
        other = estimate.meshes.get(name, mesh)
        if len(other) != len(mesh) or not np.allclose(other, mesh, rtol=1e-9, atol=0):
            raise InputError(
                f"the truth and the estimate have the field '{name}' at different positions. "
                "Give the plant and the estimator's model the same mesh."
            )
    both_named = truth.named and estimate.named
    if truth.size == 1 or truth.channels == estimate.channels or not both_named:
        return slice(None)
    places = {channel: place for place, channel in enumerate(estimate.channels)}
    if absent := [channel for channel in truth.channels if channel not in places]:
        raise InputError(
            f"the truth has the channel '{absent[0]}' but the estimate has "
            f"{_described(estimate)}. {remedy} Channels whose names differ need a Scorer each."
        )
    return [places[channel] for channel in truth.channels]


def delayed(clock: Clock, lag: float) -> Clock:
    """The clock with each hit delayed by `lag`."""
    trains = frozenset((offset + rational(lag), period) for offset, period in clock.trains)
    return Clock(trains, (clock.instants + lag).tobytes())


def is_new_sample(signal: Signal, time: np.ndarray) -> np.ndarray:
    """For each time and channel, whether the value is a new sample and not a held one."""
    if not signal.clocks or not len(time):
        return np.broadcast_to(True, (len(time), signal.size))
    columns = {clock: np.ones(len(time), bool) for clock in set(signal.clocks)}
    tolerance = _tolerance(time)
    for clock in columns:
        if clock is not None and clock != NEVER:
            hits = clock.hits(time[0] - tolerance, time[-1] + tolerance)
            first = hits.searchsorted(time - tolerance)
            columns[clock] = hits.searchsorted(time + tolerance, "right") > first
    return np.column_stack([columns[clock] for clock in signal.clocks])


def rows_at(wanted: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last row at or before each wanted time (else row 0), and whether its time matches."""
    rows = np.maximum(time.searchsorted(wanted + _tolerance(time), "right") - 1, 0)
    return rows, np.abs(wanted - time[rows]) <= _tolerance(time)


def _values_at(wanted: np.ndarray, time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolates `values` linearly to the wanted times. It is exact at a recorded time."""
    before, _ = rows_at(wanted, time)
    found: np.ndarray = values[before]
    between = wanted - time[before] > _tolerance(time)
    left = before[between]
    right = np.minimum(left + 1, len(time) - 1)
    share = (wanted[between] - time[left]) / np.maximum(time[right] - time[left], _tolerance(time))
    found[between] += share[:, None] * (values[right] - values[left])
    return found


def _tolerance(time: np.ndarray) -> float:
    return float(_SAME_INSTANT * max(abs(time[0]), abs(time[-1]))) if len(time) else 0.0


def _described(signal: Signal) -> str:
    names = list(dict.fromkeys(channel.partition(".")[0] for channel in signal.channels))
    listed = f" ({', '.join(names[:8])}{', ...' * (len(names) > 8)})" if signal.named else ""
    return f"{signal.size} channel{'s' * (signal.size != 1)}{listed}"
