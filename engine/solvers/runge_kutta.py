"""Explicit Runge-Kutta methods, with adaptive step size control."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import casadi
from casadi import DM, MX, SX, Function

from senseloop.engine import symbolic
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.symbolic import vectorise

# Butcher tableaus. Each row weighs the slopes so far, and the last gives the result.
_TABLEAUS: dict[str, list[list[float]]] = {
    "euler": [[1]],
    "rk4": [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    "rk45": [  # Cash and Karp: between hits no slope can be reused, and this pair needs only six
        [1 / 5],
        [3 / 40, 9 / 40],
        [3 / 10, -9 / 10, 6 / 5],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096],
        [37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771],
    ],
}
_RK45_ERROR = [-277 / 64512, 0, 6925 / 370944, -6925 / 202752, -277 / 14336, 277 / 7084]
# The elementary step size controller: Hairer, Nørsett and Wanner, Solving Ordinary Differential
# Equations I, section II.4. The step changes by the factor safety · error^(-1 / order).
_ORDER = 5
_SAFETY = 0.9
_LEAST_FACTOR, _GREATEST_FACTOR = 0.2, 5
_EASY = 0.01
"""A squared error below which a step that an instant cut short does not shorten the next."""
_MAX_UNROLLED = 150
"""Instructions of all the points' derivatives, up to which a step is quickest entry by entry."""


class _Progress(NamedTuple):
    """What precedes x in the state of the stepping loop."""

    unfinished: Scalar
    t: Scalar
    step: Scalar


def explicit_step(
    solver: str, slope: Callable[..., Array], t: Scalar, h: Scalar, x: Array, constants: Array
) -> tuple[Array, list[Array]]:
    """The state at t + h, and the slopes of the stages."""
    *stages, final = _TABLEAUS[solver]
    slopes = [slope(t, x, constants)]
    for row in stages:
        slopes.append(slope(t + round(sum(row), 14) * h, _moved(x, h, row, slopes), constants))
    return _moved(x, h, final, slopes), slopes


def adaptive_steps(
    slope: Function, count: int, rtol: float, atol: float, most_steps: int, finish: Function | None
) -> Function:
    """Maps (start, stop, step, x, given) to x at `stop`, or NaN, and the step to try next.

    `x` holds `count` points as `vectorise` takes them, and all take the same steps. `given` is
    the slope's constants, then the origin from which `rtol` measures. If there is a
    `finish(x, t, stop, given)`, that takes over once the rest would need over `most_steps`.
    """
    rate = vectorise(slope, count) if count > 1 else slope
    size, hands_over = rate.numel_in(1), finish is not None

    def shortest(t: Scalar, stop: Scalar) -> Scalar:
        return (
            (stop - t) / most_steps if hands_over else 1e-15 * casadi.fmax(casadi.fabs(t), stop - t)
        )

    def next_step(t: SX, wanted: SX, stop: SX) -> tuple[SX, SX]:
        """The length and the end of the first of some equal steps to `stop`."""
        steps = casadi.ceil(0.999 * (stop - t) / casadi.fmax(wanted, shortest(t, stop)))
        end = casadi.if_else(steps > 1, t + (stop - t) / steps, stop)
        return end - t, end  # so that the rounding of a large t does not shift the solution

    def controlled(t: SX, wanted: SX, stop: SX, h: SX, end: SX, squares: SX) -> tuple[SX, SX]:
        """Whether a step with that sum of squared errors is accepted, and the `_Progress`."""
        square = casadi.if_else(
            squares < math.inf, casadi.fmax(squares / (size * (rtol / 2) ** 2), 1e-20), 1e20
        )
        factor = _SAFETY * square ** (-1 / (2 * _ORDER))
        step = h * casadi.fmin(casadi.fmax(factor, _LEAST_FACTOR), _GREATEST_FACTOR)
        step = casadi.if_else(square < _EASY, casadi.fmax(step, wanted), step)
        t = casadi.if_else(square <= 1, end, t)
        progress = _Progress((t < stop) * (step >= shortest(t, stop)), t, step)
        return square <= 1, casadi.vertcat(*progress)

    kind = SX if count * slope.n_instructions() <= _MAX_UNROLLED else MX
    state, stop = kind.sym("state", 3 + size), kind.sym("stop")
    given = kind.sym("given", slope.numel_in(2) + slope.numel_in(1))
    constants, origin = casadi.vertsplit(given, [0, slope.numel_in(2), given.numel()])
    _, t, wanted, x = casadi.vertsplit(state, [0, 1, 2, 3, 3 + size])
    h, end = _of_scalars(next_step, t, wanted, stop)
    new, slopes = explicit_step("rk45", rate, t, h, x, constants)
    origins = origin[[place // count for place in range(size)], 0]
    # The tolerance atol + rtol · mean distance, over rtol / 2, which `controlled` puts back.
    scale = 2 * atol / rtol + casadi.fabs(x - origins) + casadi.fabs(new - origins)
    squares = casadi.sumsqr(_moved(kind.zeros(size), h, _RK45_ERROR, slopes) / scale)
    accepted, head = _of_scalars(controlled, t, wanted, stop, h, end, squares)
    after = casadi.vertcat(head, casadi.if_else(accepted, new, x))
    attempt = Function("attempt", [state, stop, given], [casadi.cse(after)])

    # One step is the rule, so all else lies behind a single branch.
    inputs = state, stop, given = attempt.mx_in()
    limit = 4 * most_steps if hands_over else most_steps
    head, x = casadi.vertsplit(symbolic.repeated_while(attempt, limit, *inputs), [0, 3, 3 + size])
    reached = _Progress(*casadi.vertsplit(head)).t
    if finish is None:
        finish = Function("fail", _symbols(x, 1, 1, given), [MX.nan(size)])
    x = symbolic.conditional(finish)(reached < stop, x, reached, stop, given)
    further = symbolic.conditional(Function("further", inputs, [casadi.vertcat(head, x)]))

    inputs = start, stop, step, x, given = _symbols(1, 1, 1, x, given)
    first = attempt(casadi.vertcat(*_Progress(1, start, step), x), stop, given)
    last = further(first[1] < stop, first, stop, given)
    _, step, x = casadi.vertsplit(last, [0, 2, 3, 3 + size])
    return Function("steps", inputs, [x, step], {"never_inline": True})


def _symbols(*like: Any) -> list[MX]:
    return [MX.sym("a", MX(value).numel()) for value in like]


def _moved(x: Array, h: Scalar, weights: Sequence[float], slopes: Sequence[Array]) -> Array:
    """x + h · Σ weight · slope."""
    used = [(weight, slope) for weight, slope in zip(weights, slopes, strict=True) if weight]
    lengths = casadi.vertsplit(h * DM([weight for weight, _ in used]))
    return sum((length * slope for length, (_, slope) in zip(lengths, used, strict=True)), x)


def _of_scalars(function: Callable[..., tuple[SX, ...]], *arguments: Any) -> Any:
    """Scalar work as one node, since among vectors each operation would cost as much as theirs."""
    symbols = [SX.sym("a") for _ in arguments]
    return Function("scalars", symbols, list(function(*symbols)))(*arguments)
