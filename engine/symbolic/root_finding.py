"""Newton's method and bisection inside a trace."""

import math
import sys
from collections.abc import Callable

import casadi
from casadi import SX

from senseloop.engine.symbolic.control_flow import loop
from senseloop.engine.symbolic.derivatives import stop_gradient
from senseloop.engine.symbolic.tracing import Array, closure, column, finite, split

_ITERATIONS = 100
_NEAREST, _FARTHEST = 2.0**-100, 2.0**100
_HALVINGS = 56  # which leave no digit of a bracket in doubt
_STEP_RTOL, _STEP_NORM_RTOL, _STEP_ATOL = 1e-9, 1e-12, 1e-14
"""The iteration ends at a step below these shares of its entry and of the largest, plus this."""
_REGULAR = 1e-7
"""At a regular root, rounding in the residual moves the root by less than this share."""
_OVERSHOOT = 1000
"""After this many times Newton's last step, the residual is larger at a root, but not at a pole."""
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def solve_linear(matrix: SX, right: SX) -> SX:
    """matrix⁻¹ · right by sparse QR, which needs no pivoting. NaN or infinite if singular."""
    matrix = matrix + SX.zeros(casadi.Sparsity.diag(matrix.size1()))
    return casadi.qr_solve(right, *casadi.qr_sparse(matrix, True))


def newton(residual: Callable[..., SX], guess: SX, *arguments: Array) -> SX:
    """A root of `residual(x, *arguments)` by damped Newton steps from `guess`, or NaN if none.

    A step that does not lower the residual is halved. The root's derivatives are exact, by the
    implicit function theorem.
    """
    size = guess.numel()

    def linearised(x: SX, *given: SX) -> tuple[SX, SX]:
        value = residual(x, *given)
        merit = casadi.sumsqr(value)
        jacobian = casadi.jacobian(value, x)
        # An infinite slope would give a step of zero, and pass for convergence.
        regular = finite(jacobian.nz[:])
        step = casadi.if_else(regular, solve_linear(jacobian, value), float("nan"))
        return merit, casadi.if_else(finite(step) + (merit != 0), step, 0)

    evaluate = closure(linearised, guess, *arguments)
    sizes = [1, 1, 1, size, size]

    def iterate(state: SX, *given: SX) -> list[SX]:
        count, _, merit, base, step = split(state, sizes)
        trial = base - step
        trial_merit, trial_step = evaluate(trial, *given)
        better = trial_merit < merit
        tolerance = _STEP_RTOL * casadi.fabs(trial) + _STEP_NORM_RTOL * casadi.norm_inf(trial)
        found = casadi.logic_all(casadi.fabs(trial_step) <= tolerance + _STEP_ATOL)
        kept = casadi.if_else(
            better + found,
            casadi.vertcat(trial_merit, trial, trial_step),
            casadi.vertcat(merit, base, step / 2),
        )
        return [count + 1, found, kept]

    def unfinished(state: SX, *_: SX) -> SX:
        return (state[0] < _ITERATIONS) * (state[1] == 0)

    start = column([0, 0, casadi.inf, guess, SX.zeros(size)])
    end = stop_gradient(loop(unfinished, iterate, start, *arguments, limit=_ITERATIONS))
    _, found, _, root, _ = split(end, sizes)
    return casadi.if_else(found, root - evaluate(root, *arguments)[1], float("nan"))


def is_pole(residual: casadi.Function, x: SX, given: SX) -> SX:
    """Whether Newton's steps are short at x only because the residual is about to be infinite."""
    value, jacobian = _linearised(residual)(x, given)
    beyond = residual(x - _OVERSHOOT * solve_linear(jacobian, value), given)
    return casadi.norm_1(beyond) < casadi.norm_1(value) / 2


def is_regular(residual: casadi.Function, x: SX, given: SX) -> SX:
    """Whether the Jacobian of x - f(x) fixes a root at x, although that difference is rounded.

    Otherwise the residual may be zero only by rounding, as it is far out on an asymptote.
    """
    jacobian = _linearised(residual)(x, given)[1]
    # Uneven weights, so that the errors do not cancel in a symmetric loop.
    weights = casadi.DM([1 + place * _GOLDEN_RATIO % 1 for place in range(x.numel())])
    shift = solve_linear(jacobian, sys.float_info.epsilon * weights * casadi.fabs(x))
    return casadi.logic_all(casadi.fabs(shift) <= _REGULAR * casadi.norm_inf(x))


def _linearised(residual: casadi.Function) -> casadi.Function:
    x, given = residual.sx_in()
    value = residual(x, given)
    return casadi.Function("linearised", [x, given], [value, casadi.jacobian(value, x)])


def bisection(residual: Callable[..., SX], *arguments: Array) -> SX:
    """Where a function of one number changes its sign, or NaN. It needs no derivative.

    The bracket is sought on both sides of zero, at distances that double each time. Where the
    function is zero on a whole interval, as by rounding at a multiple root, this gives its middle.
    """
    evaluate = closure(residual, 0, *arguments)

    def widen(state: SX, *given: SX) -> list[SX]:
        """The state: the point to try, the last point and value on each side, and `found`."""
        point, _, last_value, opposite, opposite_value, _ = state.elements()
        value = evaluate(point, *given)
        found = casadi.sign(value) * casadi.sign(last_value) < 0
        following = casadi.if_else(point > 0, -point, -2 * point)
        # A value of zero says nothing: far out, rounding alone can give it.
        last = casadi.if_else(value == 0, state[1:3], column([point, value]))
        onwards = column([following, opposite, opposite_value, last, 0])
        return [casadi.if_else(found, column([state[:-1], 1]), onwards)]

    def halve(state: SX, *given: SX) -> list[SX]:
        outer, inner, inner_value, count = state.elements()
        value = evaluate(middle := (outer + inner) / 2, *given)
        same = casadi.sign(value) == casadi.sign(inner_value)
        ends = casadi.if_else(same, column([outer, middle]), column([middle, inner]))
        return [ends, inner_value, count + 1]

    def searching(state: SX, *_: SX) -> SX:
        return (state[-1] == 0) * (state[0] < _FARTHEST)

    at_zero = evaluate(0, *arguments)
    start = column([_NEAREST, 0, at_zero, 0, at_zero, 0])
    bracket = loop(searching, widen, start, *arguments, limit=4 * int(math.log2(_FARTHEST)))
    outer, inner, inner_value = bracket[:3].elements()

    def edge(*ends: SX) -> SX:
        """Where the function ceases to have the sign that it has at one end of the bracket."""
        start = column([*ends, 0])
        return loop(lambda s, *_: s[-1] < _HALVINGS, halve, start, *arguments, limit=_HALVINGS)[0]

    middle = (edge(outer, inner, inner_value) + edge(inner, outer, -inner_value)) / 2
    return casadi.if_else(bracket[-1], stop_gradient(middle), math.nan)
