"""Truth and estimate side by side: the same channels, at the times that they belong to."""

from dataclasses import dataclass

import numpy as np

from senseloop.engine.core import NEVER, Clock, Series, Signal, rational
from senseloop.engine.errors import InputError

_SAME_INSTANT = 16 * np.finfo(float).eps
"""Relative to the largest time, since subtracting a lag rounds at that size."""


@dataclass(frozen=True)
class Comparison:
    """Arrays with a row for each time, and a column for each channel of `signal`."""

    signal: Signal
    time: np.ndarray
    truth: np.ndarray
    estimate: np.ndarray
    due: np.ndarray
    """Where the truth is a value of that very time, and not one held from before."""

    @property
    def error(self) -> np.ndarray:
        """Estimate less truth; NaN where either is missing or the truth is only held."""
        with np.errstate(invalid="ignore"):
            return np.where(self.due, self.estimate - self.truth, np.nan)

    def since(self, start: float | None) -> "Comparison":
        first = 0 if start is None else self.time.searchsorted(start - _slack(self.time))
        parts = (self.time, self.truth, self.estimate, self.due)
        return Comparison(self.signal, *(part[first:] for part in parts))


def compare(truth: Series, estimate: Series) -> Comparison:
    """Pairs two series that were recorded at the same times.

    Where their lags differ, a sampled truth meets the estimate of its own instants, and a
    continuous one is interpolated linearly to the times that the estimates belong to.
    """
    order = matching_places(truth.signal, estimate.signal)
    signal = estimate.signal if estimate.signal.named and not truth.signal.named else truth.signal
    time, true, estimated = truth.time, truth.values, estimate.values[:, order]
    if lag := estimate.signal.lag - truth.signal.lag:
        sampled = truth.signal.clock is not None
        wanted = time + lag if sampled else time - lag
        kept = (wanted >= time[:1] - _slack(time)) & (wanted <= time[-1:] + _slack(time))
        if sampled:
            true, estimated = true[kept], _values_at(wanted[kept], time, estimated)
        else:
            true, estimated = _values_at(wanted[kept], time, true), estimated[kept]
        time = (time if sampled else wanted)[kept]
    return Comparison(signal, time - truth.signal.lag, true, estimated, fresh(truth.signal, time))


def matching_places(truth: Signal, estimate: Signal) -> list[int] | slice:
    """Where the estimate has each channel of the truth: by name, if both have several names."""
    remedy = "Pick the same channels on both wires, as in `plant.state.T -> score.truth`."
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
    if truth.size == 1 or truth.channels == estimate.channels:
        return slice(None)
    if not (truth.named and estimate.named):
        return slice(None)
    places = {channel: place for place, channel in enumerate(estimate.channels)}
    if absent := [channel for channel in truth.channels if channel not in places]:
        raise InputError(
            f"the truth has the channel '{absent[0]}' but the estimate has "
            f"{_described(estimate)}. {remedy} Channels whose names differ need a Scorer each."
        )
    return [places[channel] for channel in truth.channels]


def later(clock: Clock, lag: float) -> Clock:
    """The same hits, each `lag` later."""
    trains = frozenset((offset + rational(lag), period) for offset, period in clock.trains)
    return Clock(trains, (clock.instants + lag).tobytes())


def fresh(signal: Signal, time: np.ndarray) -> np.ndarray:
    """For each time and channel, whether the value is of that time rather than held."""
    if not signal.clocks or not len(time):
        return np.broadcast_to(True, (len(time), signal.size))
    columns = {clock: np.ones(len(time), bool) for clock in set(signal.clocks)}
    slack = _slack(time)
    for clock in columns:
        if clock is not None and clock != NEVER:
            hits = clock.hits(time[0] - slack, time[-1] + slack)
            columns[clock] = hits.searchsorted(time + slack, "right") > hits.searchsorted(
                time - slack
            )
    return np.column_stack([columns[clock] for clock in signal.clocks])


def rows_at(wanted: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last row up to each wanted time, or else the first, and whether it is of that time."""
    rows = np.maximum(time.searchsorted(wanted + _slack(time), "right") - 1, 0)
    return rows, np.abs(wanted - time[rows]) <= _slack(time)


def _values_at(wanted: np.ndarray, time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The rows at the wanted times: exact on a recorded one, and linear between two."""
    before, _ = rows_at(wanted, time)
    found: np.ndarray = values[before]
    between = wanted - time[before] > _slack(time)
    left = before[between]
    right = np.minimum(left + 1, len(time) - 1)
    share = (wanted[between] - time[left]) / np.maximum(time[right] - time[left], _slack(time))
    found[between] += share[:, None] * (values[right] - values[left])
    return found


def _slack(time: np.ndarray) -> float:
    return float(_SAME_INSTANT * max(abs(time[0]), abs(time[-1]))) if len(time) else 0.0


def _described(signal: Signal) -> str:
    names = list(dict.fromkeys(channel.partition(".")[0] for channel in signal.channels))
    listed = f" ({', '.join(names[:8])}{', ...' * (len(names) > 8)})" if signal.named else ""
    return f"{signal.size} channel{'s' * (signal.size != 1)}{listed}"
