"""Whole commands, with a warm cache, beside a Python that only imports."""

import sys
from functools import partial

from benchmarks.harness import table
from benchmarks.harness.isolation import execute
from benchmarks.harness.ours import command
from benchmarks.harness.timing import race, timer

_CASES = ("tubular", "cstr", "cstr-closed-loop", "gluconic")


def rows(repeats):
    for case in _CASES:
        yield _row(["run", case], "numpy, scipy.integrate, matplotlib.pyplot", 1 / 4, repeats)
    yield _row(["--help"], "scipy.integrate", 1, repeats)


def _row(arguments, modules, target, repeats):
    theirs = partial(execute, sys.executable, "-c", f"import {modules}")
    ours = partial(command, *arguments)
    ours()  # fills the caches
    times = race(timer(theirs), timer(ours), repeats)
    work = f"`senseloop {' '.join(arguments)}`, warm"
    return table.timed(work, f"`import {modules}`", times, target)
