"""A chain of 2,000 blocks beside one of 200, read from YAML, cold."""

from functools import partial

import senseloop
from benchmarks.harness import table
from benchmarks.harness.ours import cold
from benchmarks.harness.timing import Race, alternate

_LINEAR = 1 / 15
"""Ten times the work, and half as much again for noise. Quadratic growth would give 100."""


def diagram(size):
    """A step, then gains and lags in turn."""
    kinds = (
        "{type: TransferFunction, numerator: [0.5], denominator: [1, 1]}",
        "{type: Gain, gain: 2}",
    )
    lines = [
        "blocks:",
        "  b0: {type: Step, time: 1}",
        *(f"  b{n}: {kinds[n % 2]}" for n in range(1, size)),
        "wires:",
        *(f"  - b{n - 1} -> b{n}" for n in range(1, size)),
        f"record: [b{size - 1}]",
        "simulation: {stop: 50}",
    ]
    return senseloop.build("\n".join(lines))


def rows(repeats):
    pairs = alternate(partial(cold, diagram, 200), partial(cold, diagram, 2000), repeats)
    for stage in ("loading", "compiling", "running"):
        times = Race.of([(short.stages[stage], long.stages[stage]) for short, long in pairs])
        yield table.timed(f"chain of 2,000 blocks, cold, {stage}", "ours at 200", times, _LINEAR)
