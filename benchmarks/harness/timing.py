"""Two timers take turns, so that a change in the machine's load falls on both.

A timer is a function that does the work and gives the seconds that count.
"""

import time
from statistics import median
from typing import NamedTuple

_SHORTEST = 0.05
"""Seconds. Quicker work is done several times over for one timing."""
_ALLOWANCE = 1.2
"""Seconds for each repeat. A race that has used them all starts no further pair."""


class Race(NamedTuple):
    """Medians of the times and of the pairs' ratios."""

    theirs: float
    ours: float
    speedup: float

    @classmethod
    def of(cls, pairs):
        theirs, ours = zip(*pairs, strict=True)
        return cls(median(theirs), median(ours), median(a / b for a, b in pairs))


def timer(work):
    def seconds():
        began, calls = time.perf_counter(), 0
        while (spent := time.perf_counter() - began) < _SHORTEST or not calls:
            work()
            calls += 1
        return spent / calls

    return seconds


def alternate(theirs, ours, repeats):
    """Up to `repeats` pairs of what the two give."""
    deadline, pairs = time.perf_counter() + _ALLOWANCE * repeats, [(theirs(), ours())]
    while len(pairs) < repeats and time.perf_counter() < deadline:
        pairs.append((theirs(), ours()))
    return pairs


def race(theirs, ours, repeats):
    return Race.of(alternate(theirs, ours, repeats))
