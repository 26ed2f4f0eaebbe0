"""Chooses each state's absolute tolerance by its own size, so that no result depends on units."""

import numpy as np

from senseloop.engine.running.job import Job
from senseloop.engine.running.runner import Runner
from senseloop.engine.symbolic import Buffered

_SMALL = 1e-4
"""A state below this share of its scale gets a new one. The default `atol` is then 1e-5 of it."""
_LARGE = 1e4
"""A state above this many times its scale may have rounding errors as large as `atol`."""
_REACH_SHARE = 1e-3
"""A state's scale is at least this share of what the other states could drive it to. A state that
is small only because its terms cancel has their rounding errors, and cannot be known better."""
_SMALLEST = 1e-100


def better_scales(runner: Runner, initial: np.ndarray, *, failed: bool) -> np.ndarray | None:
    """Scales for a run that suit the sizes seen so far, or None if the present ones do.

    `initial` holds the magnitudes at the start, which count unless they are zero: a small seed
    may grow. So does any later size from which a state has grown by itself.
    Scales are raised only after a run has `failed`.
    """
    job, settings = runner.job, runner.job.circuit.netlist.simulation
    if "atol" in settings.model_fields_set or not len(initial):
        return None
    scales, peaks = job.scales, np.nan_to_num(runner.peaks(), posinf=0)
    sizes = np.minimum(np.where(initial > 0, initial, peaks), runner.seeds.sizes)
    small = (sizes > 0) & (sizes < _SMALL * scales)
    if not (failed or (small.any() and np.delete(small, job.plan.exact).any())):
        return None
    sizes, peaks = _by_field(job, sizes), _by_field(job, peaks)
    small = (sizes > 0) & (sizes < _SMALL * scales)
    if not (small.any() or failed):
        return None
    reach = _reach(runner, peaks, np.arange(len(sizes)) if failed else np.flatnonzero(small))
    sizes = np.maximum(np.maximum(sizes, _REACH_SHARE * reach), _SMALLEST)
    wanted = np.where(small & (sizes < _SMALL * scales), sizes, scales)
    if failed:
        largest = np.maximum(peaks, _REACH_SHARE * reach) / _LARGE
        wanted = np.where(largest > _LARGE * scales, largest, wanted)
    # Powers of two scale a number without rounding it.
    return None if (wanted == scales).all() else 2.0 ** np.round(np.log2(wanted))


def _by_field(job: Job, sizes: np.ndarray) -> np.ndarray:
    """With each node of a field as large as the largest."""
    sizes, first = sizes.copy(), 0
    for trace in job.plan.equations.continuous:
        size = trace.state.numel()
        signals = job.model.parts[trace.name].block.outgoing
        for signal in [one for one in signals if one.meshes and one.size == size][:1]:
            for name in signal.meshes:
                nodes = first + np.array(signal.groups[name])
                sizes[nodes] = sizes[nodes].max()
        first += size
    return sizes


def _reach(runner: Runner, peaks: np.ndarray, places: np.ndarray) -> np.ndarray:
    """For the quantities at `places`: how large the others could make each, to first order.

    They are taken from the largest to the smallest, so that this passes along a chain of lags.
    """
    job, function = runner.job, runner.job.plan.couplings
    (slopes,) = Buffered(function)(runner.packed, runner.decoupled_x, job.values)
    rows, columns = np.array(function.sparsity_out(0).get_triplet(), int).reshape(2, -1)
    order = np.argsort(rows, kind="stable")
    slopes, columns = np.abs(np.nan_to_num(slopes[order], posinf=0, neginf=0)), columns[order]
    starts = np.searchsorted(rows[order], np.arange(len(peaks) + 1))
    levels, reach, states = peaks.copy(), np.zeros(len(peaks)), job.plan.equations.x.numel()
    for place in places[np.argsort(-peaks[places], kind="stable")]:
        row = slice(starts[place], starts[place + 1])
        own = columns[row] == place
        rate = max(slopes[row][own].sum(), 1 / runner.state.span[0]) if place < states else 1
        reach[place] = slopes[row][~own] @ levels[columns[row][~own]] / rate
        levels[place] = max(levels[place], min(reach[place], peaks.max()))
    return reach
