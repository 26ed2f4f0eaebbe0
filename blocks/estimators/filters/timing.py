"""When a filter runs, and which channels of `y` are new at each hit."""

from fractions import Fraction

import numpy as np

from senseloop.engine.core import NEVER, TIME_ROUNDING, Clock, Horizon, Signal, count_reached
from senseloop.engine.errors import InputError
from senseloop.engine.model import Model

_DENSE = 0.75  # Data with a shorter interval than this many periods is downsampled on purpose.
_ON_TIME = 2 * TIME_ROUNDING


def periodic_timing(clock: Clock) -> tuple[Fraction, Fraction] | None:
    """The offset and period of a clock with one period and no other hits; otherwise None."""
    return (
        next(iter(clock.trains))
        if len(clock.trains) == 1 and not (clock.singles or clock.is_open)
        else None
    )


def model_timing(model: Model) -> tuple[Fraction, Fraction] | None:
    """The offset and period of a sampled model."""
    clock = model.clock()
    if clock is not None and periodic_timing(clock) is None:
        raise InputError("its model has no one period. Give it a `period`.", key=("model",))
    return None if clock is None else periodic_timing(clock)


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


def first_off_grid_time(y: Signal, period: float) -> float | None:
    """The first sample time of `y` that is not a multiple of `period`. Dense data is ignored."""
    for clock in dict.fromkeys(y.clocks or ()):
        if clock is None or clock.is_open or len(clock.instants) < 2:
            continue
        times = clock.instants
        if np.median(np.diff(times)) > _DENSE * period:
            off_grid = np.abs(times - period * np.round(times / period)) > _ON_TIME * np.abs(times)
            if off_grid.any():
                return float(times[off_grid.argmax()])
    return None


def may_be_held(y: Signal, clock: Clock) -> bool:
    """Whether some channel is sampled at other instants than the clock's."""
    return not set(y.clocks or ()) <= {None, NEVER, clock}


def new_samples(y: Signal, hits: np.ndarray, horizon: Horizon) -> np.ndarray:
    """For each hit and channel, whether there has been a sample since the hit before."""
    assert y.clocks is not None, "only sampled channels are held"
    columns = {clock: np.ones(len(hits), bool) for clock in y.clocks}
    for clock in columns:
        if clock is not None and clock != NEVER:
            columns[clock] = np.diff(count_reached(horizon.hits(clock), hits), prepend=0) > 0
    return np.column_stack([columns[clock] for clock in y.clocks])
