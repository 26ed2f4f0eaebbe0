"""The exact Jacobians of a model's equations, as one state-space model."""

import math
from fractions import Fraction
from functools import cache

import casadi
import numpy as np
from casadi import SX

from senseloop.analysis.operating import OperatingPoint
from senseloop.engine.errors import InputError

MOST_STATES = 4000
_MOST_HITS = 1000


def jacobians(point: OperatingPoint) -> tuple[np.ndarray, np.ndarray, float | None]:
    """By `w`: its derivative or next value, and the outputs. Last, the period if it is sampled.

    A sampled model goes from just before one hit to just before the same hit of the next common
    period, with its inputs held. Its outputs are those just after the hit.
    """
    w = point.w
    if len(w) > MOST_STATES:
        raise InputError(
            f"{len(w):,} states and inputs are over the limit of {MOST_STATES:,} for a linear "
            "model, whose matrices are dense. Use a coarser mesh, or a reduced model."
        )

    def by_w(expression: SX) -> np.ndarray:
        jacobian = casadi.jacobian(point.numeric(expression), point.symbols)
        matrix: np.ndarray = casadi.Function("jacobian", [point.symbols], [jacobian])(w).full()
        if not np.isfinite(matrix).all():
            name = point.channels.channels[np.isfinite(matrix).all(axis=0).argmin()]
            raise InputError(
                f"the derivative by '{name}' is not finite at this point, as for a logarithm at "
                "zero. Choose another point."
            )
        return matrix

    rates, outputs = np.zeros((len(w), len(w))), by_w(point.outputs)
    rates[: point.equations.x.numel()] = by_w(point.equations.derivative)
    if not point.clocks:
        return rates, outputs, None

    from scipy.linalg import expm

    jump = cache(lambda due: by_w(point.after_hits(due)))
    between = cache(lambda length: expm(rates * float(length)))
    trains = [train for clock in point.clocks for train in clock.trains]
    period, times = _cycle(trains)
    dues = [tuple((time - offset) % step == 0 for offset, step in trains) for time in times]
    total = np.eye(len(w))
    for time, following, due in zip(times, [*times[1:], times[0] + period], dues, strict=True):
        total = between(following - time) @ jump(due) @ total
    return total, outputs @ jump(dues[0]), float(period)


def _cycle(trains: list[tuple[Fraction, Fraction]]) -> tuple[Fraction, list[Fraction]]:
    """The common period, and the hits within it."""
    steps = [step for _, step in trains]
    period = Fraction(
        math.lcm(*(step.numerator for step in steps)), math.gcd(*(s.denominator for s in steps))
    )
    if period / min(steps) > _MOST_HITS:
        raise InputError(
            f"the sample periods repeat together only after {float(period):g}, which is over the "
            f"limit of {_MOST_HITS} hits. Make each a multiple of the shortest."
        )
    hits = {offset % step + k * step for offset, step in trains for k in range(period // step)}
    return period, sorted(hits)
