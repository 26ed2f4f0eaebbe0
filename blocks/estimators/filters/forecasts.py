"""Forecasts from a filter's estimate, and their errors beside those of holding the last reading."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from casadi import SX

from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.step import Step
from senseloop.engine import limits, symbolic
from senseloop.engine.core import count_reached
from senseloop.engine.parameters import Scalar
from senseloop.engine.solvers import Conditions, Interval

_MAX_GAP = 3
"""A forecast is not scored within a gap of more than this many usual intervals between readings."""


def ahead(step: Step, x: SX, lead: Scalar, period: Scalar | None) -> tuple[SX, Conditions]:
    """The point and conditions `lead` later, with `u` held. A sampled model has a `period`."""
    propagator, now = step.model.propagator, step.now
    every, stop = SX.ones(now.due.numel()), now.t + lead

    def moved(state: SX, end: Scalar) -> list[SX]:
        t, due, shared, x = symbolic.split(
            state, [1, now.due.numel(), now.shared.numel(), step.model.size]
        )
        interval = Interval(now._replace(t=t, due=due, shared=shared), end, every, 0)
        point = propagator.propagate(x, SX.zeros(x.numel()), interval)[0]
        return [end, every, propagator.shared_after(x, interval), point]

    state = symbolic.column([now.t, now.due, now.shared, x])
    if period is None:
        state = symbolic.column(moved(state, stop))
    else:
        state = symbolic.loop(
            lambda state: state[0] + period * (1 - 1e-9) <= stop,
            lambda state: moved(state, state[0] + period),
            state,
            limit=limits.INSTANTS,
        )
    t, due, shared, x = symbolic.split(state, [1, now.due.numel(), now.shared.numel(), x.numel()])
    return x, now._replace(t=t, due=due, shared=shared)


def scores(
    time: np.ndarray,
    log: Innovations,
    forecasts: np.ndarray,
    lead: float,
    channels: Mapping[str, int],
) -> dict[str, Any]:
    """By channel, the RMS errors against the readings, which are interpolated `lead` later."""
    found: dict[str, dict[str, float]] = {"forecast_rmse": {}, "hold_rmse": {}}
    for name, place in channels.items():
        read = log.used[:, place] > 0
        times, values = time[read], (log.predicted + log.innovation)[read, place]
        if len(times) < 2:
            continue
        last, before = count_reached(times, time) - 1, count_reached(times, time + lead) - 1
        gaps = np.diff(times, append=np.inf)
        exact = np.isclose(times[before] - time, lead, rtol=1e-6)
        scored = (last >= 0) & (exact | (gaps[before] <= _MAX_GAP * np.median(gaps[:-1])))
        later = np.interp(time[scored] + lead, times, values)
        for score, guess in zip(
            found.values(), (forecasts[scored, place], values[last[scored]]), strict=True
        ):
            if len(later):
                score[name] = float(np.sqrt(np.mean((guess - later) ** 2)))
    return found
