"""Searches one step for the zero crossings of guards, on quartics through their node values."""

import math
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import casadi
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.solvers import delay_buffer

_SCAN = 16
"""A step is searched for a change of sign in this many parts."""
_UNSEEN = (1 / 64, 1 / 8, 1)
"""How much of the quadratic, cubic and quartic terms may hide between two of those parts."""
_RESOLVED = 0.25
"""A guard is resolved if its cubic and quartic terms are below this share of its range."""
_PEAKED = 0.35
"""In a peak, the mean of the nodes lies more than this share of their range below the top."""
_ROUNDING = 1e-13
"""Variations below this share of a guard's size are no sign of a peak."""
_NOISE_BAND = 100
"""Nor are those within this many times its noise, as a stiff state's errors may be."""
_MAX_UNROLLED = 8  # guards


class Crossings(NamedTuple):
    """Times are fractions of the step, and infinite if there is none."""

    crossed: SX
    """For each guard, whether it turns positive in the step."""
    first: SX
    """When the first guard does that matters."""
    following: SX
    """How long after the end the next guard would, at its present slope."""
    error: SX
    """Above 1 if the step is too long to be sure of all that."""


def crossings_in(guards: SX, noise: SX, negligible: SX) -> Crossings:
    """`guards` has a row for each guard and a column for each node.

    Variations within `noise` need not be resolved. A guard that stays below `negligible` does not
    matter, although it may have `crossed`.
    """
    if not guards.size1():
        return Crossings(SX(0, 1), SX(math.inf), SX(math.inf), SX(0))
    if guards.size1() <= _MAX_UNROLLED:
        return Crossings(*_search(guards, noise, negligible))
    return Crossings(*symbolic.as_call(_search, guards, noise, negligible))


def largest(values: Any) -> Any:
    """The largest magnitude in each row."""
    return reduce(casadi.fmax, [casadi.fabs(one) for one in casadi.horzsplit(values)])


def spread(values: SX) -> SX:
    """The range of each row."""
    columns = casadi.horzsplit(values)
    return reduce(casadi.fmax, columns) - reduce(casadi.fmin, columns)


def _search(guards: Any, noise: Any, negligible: Any) -> tuple[Any, ...]:
    coefficients = delay_buffer.fit(guards)
    inner = [delay_buffer.at(coefficients, part / _SCAN) for part in range(1, _SCAN)]
    scan = [guards[:, 0], *inner, guards[:, -1]]
    crossed, start, share = 0, 0, 0
    for part, (left, right) in enumerate(pairwise(scan)):
        first = (left <= 0) * (right > 0) * (1 - crossed)
        crossed, start = crossed + first, start + first * part
        share += _where(first, left / (left - right))
    # One Newton step on the quartic, within the part that has the crossing.
    fraction = (start + share) / _SCAN
    slope = delay_buffer.slope_at(coefficients, fraction)
    fraction -= _where(slope > 0, delay_buffer.at(coefficients, fraction) / slope)
    fraction = casadi.fmin(casadi.fmax(fraction, start / _SCAN), (start + 1) / _SCAN)
    matters = crossed * (reduce(casadi.fmax, scan) > negligible)

    end, slope = scan[-1], delay_buffer.slope_at(coefficients, 1)
    clearance = reduce(casadi.fmin, [casadi.fabs(value) for value in inner])
    unseen = casadi.fabs(coefficients[:, 2:]) @ casadi.DM(_UNSEEN)
    ratios = unseen / (clearance / 2 + 1e-3 * largest(guards) + noise)
    ratios = casadi.fmax(ratios, _unresolved_peak(guards, coefficients, noise))
    return (
        crossed,
        _least(matters, fraction),
        _least((end <= 0) * (slope > 0), -end / slope),
        casadi.fmax(casadi.mmax(casadi.fmax(ratios, 0)), 0),
    )


def _unresolved_peak(guards: Any, coefficients: Any, noise: Any) -> Any:
    """Above 1 where a few nodes stand out towards zero, more sharply than a quartic can follow.

    However slightly they do, they may lie on the tail of a peak that crosses zero between them.
    """
    distances = casadi.horzsplit(casadi.fabs(guards))
    nearest, farthest = reduce(casadi.fmin, distances), reduce(casadi.fmax, distances)
    height, mean = farthest - nearest, sum(distances) / len(distances)
    # A fast transient, which only leaves the first node or settles on a level, hides nothing.
    peaked = (nearest < distances[0]) * (mean - nearest > _PEAKED * height)
    sharpness = casadi.fabs(coefficients[:, 3]) + casadi.fabs(coefficients[:, 4])
    floor = _ROUNDING * farthest + _NOISE_BAND * noise
    return _where(peaked, sharpness / (_RESOLVED * spread(guards) + floor))


def _where(condition: Any, value: Any) -> Any:
    """`value` where the condition holds and else 0, entry by entry."""
    return type(value).binary(casadi.OP_IF_ELSE_ZERO, condition, value)


def _least(condition: Any, values: Any) -> Any:
    never = type(values)(casadi.DM.inf(values.numel()))
    return casadi.mmin(_where(condition, values) + _where(1 - condition, never))
