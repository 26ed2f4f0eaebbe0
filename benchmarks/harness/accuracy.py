"""Finds the set-up in which a peer is fastest while no less accurate than senseloop."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.harness.timing import timer

_TRIALS = 6
_TOLERANCES = (1e-13, 1e-2)
_MOST_STEPS = 32


class Setup(NamedTuple):
    name: str
    work: Callable
    error: float
    seconds: float
    """Of processor time in one trial, which other load disturbs less than the clock's."""

    @property
    def timer(self):
        return timer(self.work)


def relative_error(values, reference):
    """The largest error, over the largest value."""
    return float(np.max(np.abs(values - reference)) / np.max(np.abs(reference)))


def by_tolerance(name, solve, error_of, goal):
    """`solve(rtol)` with the loosest tolerance found whose error is under `goal`.

    It takes the error as proportional to rtol, and bisects where that proves wrong.
    """
    (tight, loose), rtol, best = _TOLERANCES, goal / 10, None
    for _ in range(_TRIALS):
        setup = _tried(f"{name}, rtol {rtol:.1e}", partial(solve, rtol), error_of)
        if setup.error <= goal:
            tight, best = rtol, setup
        else:
            loose = rtol
        if goal / 2 <= setup.error <= goal:
            break
        rtol *= 0.8 * goal / setup.error
        if not tight < rtol < loose:
            rtol = math.sqrt(tight * loose)
    return best or setup


def by_steps(name, solve, error_of, goal):
    """`solve(steps)` with the fewest steps that reach `goal`."""
    for steps in range(1, _MOST_STEPS + 1):
        setup = _tried(f"{name} × {steps}", partial(solve, steps), error_of)
        if setup.error <= goal:
            return setup
    raise RuntimeError(f"{setup.name} is still {setup.error:.1e} off: it solves another problem.")


def fastest(setups, goal):
    """Of those that reach the goal. If none does, the most accurate."""
    return min(setups, key=lambda setup: (max(setup.error, goal), setup.seconds))


def _tried(name, work, error_of):
    began = time.process_time()
    solution = work()
    seconds = time.process_time() - began
    return Setup(name, work, error_of(solution), seconds)
