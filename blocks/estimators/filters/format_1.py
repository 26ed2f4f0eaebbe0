"""Converts the state of a filter in a `Live` file of format 1."""

import numpy as np

from senseloop.blocks.estimators.filters.filter import Filter, FilterState
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.sampling import SamplingFilter
from senseloop.engine import symbolic
from senseloop.engine.solvers import Conditions


def row_widths(block: Filter) -> list[int]:
    """What its row may have held: a flag for each reading if those were held, and any seed."""
    seed, y = int(isinstance(block, SamplingFilter)), block.incoming[0]
    held = any(clock not in (None, block.clock()) for clock in y.clocks or ())
    return [seed + y.size, seed] if held else [seed, seed + y.size]


def filter_state(block: Filter, old: np.ndarray) -> np.ndarray:
    """It held: whether it had started, the time, u, the step, the innovations, the posterior."""
    sizes = [1, 1, block.model.input_size, 1, sum(Innovations.sizes(block.incoming[0].size))]
    started, time, u, step, innovations, posterior = np.split(old, np.cumsum(sizes))
    with symbolic.numpy_on_symbols():
        state = FilterState(*map(symbolic.evaluated, block.first_state()))
        if not started:
            return np.concatenate(state)
        first = Conditions(*symbolic.split(state.conditions, block.augmented().propagator.sizes))
        inputs = np.r_[u if block.takes_inputs else [], np.zeros(len(first.u))][: len(first.u)]
        conditions = np.concatenate(first._replace(t=time, u=inputs, due=np.ones(len(first.due))))
        posterior = symbolic.evaluated(block.posterior_of_format_1(posterior))
    times = {"planned": time, "noise_time": time, "started": started, "was_hit": started}
    kept = {"step": step, "innovations": innovations, "posterior": posterior}
    return np.concatenate(state._replace(conditions=conditions, **times, **kept))
