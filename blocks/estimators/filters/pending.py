"""Late readings, by stochastic cloning (Roumeliotis and Burdick 2002).

When a late reading is taken, its predicted value is copied into a *slot*: a further state that
never changes. The reading then measures that slot, and the covariance corrects the present state.
"""

from collections.abc import Mapping
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX, if_else

from senseloop.blocks.estimators.filters.matrices import first_largest
from senseloop.engine.core import TIME_ROUNDING
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.symbolic import column

_NEVER_USED = -1e100


class Slots(NamedTuple):
    """An entry for each slot."""

    taken: Array
    waiting: Array
    """Whether its reading has yet to arrive."""
    writes: Array
    """Whether it is to be copied now, before the prediction."""

    @classmethod
    def first(cls, count: int) -> "Slots":
        return cls(np.full(count, _NEVER_USED), np.zeros(count), np.zeros(count))


class Arrivals(NamedTuple):
    """Each reading is `prompt` times its predicted value, plus `selection` times the slots."""

    prompt: SX
    selection: SX
    lost: Scalar
    """Whether a late reading has found no slot."""
    slots: Slots
    """After this stop."""


def arrivals(
    counts: Mapping[int, int], slots: Slots, t: Scalar, new: SX, taken: SX, takes: SX
) -> Arrivals:
    """`counts` has the number of slots for each channel that may be late, by its place in `y`."""
    prompt, selection = SX.ones(new.numel()), SX(new.numel(), sum(counts.values()))
    lost, after, first = SX(0), [], 0
    for number, (place, count) in enumerate(counts.items()):
        own = slice(first, first + count)
        times, waiting, first = slots.taken[own], slots.waiting[own], own.stop
        tolerance = 2 * TIME_ROUNDING * casadi.fmax(casadi.fabs(t), casadi.fabs(taken[number]))
        late = new[place] * (t - taken[number] > tolerance)
        found = late * first_largest(-casadi.fabs(times - taken[number]))
        found *= casadi.fabs(times - taken[number]) <= 2 * tolerance
        prompt[place], selection[place, own] = 1 - late, found.T
        lost += late * (casadi.sum1(found) == 0)
        # The oldest free slot is used again, or else the oldest of all.
        waiting, ages = waiting * (1 - found), t - times
        writes = takes[number] * first_largest(if_else(waiting, -1 / ages, ages))
        after.append(Slots(if_else(writes, t, times), waiting + writes > 0, writes))
    fields = (column([one[field] for one in after]) for field in range(len(Slots._fields)))
    return Arrivals(prompt, selection, lost, Slots(*fields))
