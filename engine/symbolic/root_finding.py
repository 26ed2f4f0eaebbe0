"""Newton's method inside a trace."""

from collections.abc import Callable

import casadi
from casadi import SX

from senseloop.engine.symbolic.control_flow import loop
from senseloop.engine.symbolic.derivatives import stop_gradient
from senseloop.engine.symbolic.tracing import Array, closure, column, finite, split

_ITERATIONS = 100
_STEP_RTOL, _STEP_NORM_RTOL, _STEP_ATOL = 1e-9, 1e-12, 1e-14
"""The iteration ends at a step below these shares of its entry and of the largest, plus this."""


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
