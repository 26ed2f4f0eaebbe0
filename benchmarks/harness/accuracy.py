"""Finds the set-up in which a peer is fastest while no less accurate than senseloop."""

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.harness.timing import timer

_TRIALS = 5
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
    """`solve(rtol)` with an error just under `goal`, taking the error as proportional to rtol."""
    rtol, tried = goal / 10, []
    for _ in range(_TRIALS):
        tried.append(_tried(f"{name}, rtol {rtol:.1e}", partial(solve, rtol), error_of))
        if goal / 2 <= tried[-1].error <= goal:
            break
        rtol = float(np.clip(rtol * 0.8 * goal / tried[-1].error, *_TOLERANCES))
    return fastest(tried, goal)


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
