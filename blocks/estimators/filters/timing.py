"""When a filter runs, and which channels of `y` are new at each hit."""

from fractions import Fraction

import numpy as np

from senseloop.engine.core import NEVER, TIME_ROUNDING, Clock, Horizon, Signal, count_reached
from senseloop.engine.errors import InputError
from senseloop.engine.model import Model

_DENSE = 0.75
_ON_TIME = 2 * TIME_ROUNDING


def single_train(clock: Clock) -> tuple[Fraction, Fraction] | None:
    """The offset and period of a clock that has no other hits."""
    return next(iter(clock.trains)) if len(clock.trains) == 1 and not clock.singles else None


def model_train(model: Model) -> tuple[Fraction, Fraction] | None:
    """The offset and period of a sampled model."""
    clock = model.clock()
    if clock is not None and single_train(clock) is None:
        raise InputError("its model has no one period. Give it a `period`.", key=("model",))
    return None if clock is None else single_train(clock)


def usual_interval(clock: Clock) -> float:
    """The shortest period, or else the median time between instants."""
    if clock.trains:
        return float(min(period for _, period in clock.trains))
    if clock.is_open:
        raise InputError(
            "the time between live samples is not known beforehand. Give `process_period`, the "
            "time that `process_std` belongs to, or a fixed `period`."
        )
    return float(np.median(np.diff(clock.instants))) if len(clock.instants) > 1 else 1.0


def first_stray(y: Signal, period: float) -> float | None:
    """The first logged time that is no hit, unless the log is so dense that hits thin it out."""
    for clock in dict.fromkeys(y.clocks or ()):
        if clock is None or clock.is_open or len(clock.instants) < 2:
            continue
        times = clock.instants
        if np.median(np.diff(times)) > _DENSE * period:
            strays = np.abs(times - period * np.round(times / period)) > _ON_TIME * np.abs(times)
            if strays.any():
                return float(times[strays.argmax()])
    return None


def may_be_held(y: Signal, clock: Clock) -> bool:
    """Whether some channel is sampled at other instants than the clock's."""
    return not set(y.clocks or ()) <= {None, NEVER, clock}


def freshness(y: Signal, hits: np.ndarray, horizon: Horizon) -> np.ndarray:
    """For each hit and channel, whether there has been a sample since the hit before."""
    assert y.clocks is not None, "only sampled channels are held"
    columns = {clock: np.ones(len(hits), bool) for clock in y.clocks}
    for clock in columns:
        if clock is not None and clock != NEVER:
            columns[clock] = np.diff(count_reached(horizon.hits(clock), hits), prepend=0) > 0
    return np.column_stack([columns[clock] for clock in y.clocks])
