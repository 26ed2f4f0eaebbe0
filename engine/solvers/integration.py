"""Integration inside a trace: from one time to another, for one point or for several at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import casadi
from casadi import SX, Function

from senseloop.engine import symbolic
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.solvers.runge_kutta import adaptive_steps, explicit_step
from senseloop.engine.symbolic import newton

Solver = Literal["auto", "euler", "rk4", "implicit", "rk45", "bdf", "rosenbrock"]
FIXED_STEP = ("euler", "rk4", "implicit")
Derivative = Callable[..., Array]

_PLUGINS = {"rk45": "erk", "bdf": "cvodes", "rosenbrock": "rosenbrock"}
_SHORTEST_BDF_STEP = 1e-20  # as a share of the interval
_STIFF_STEPS = 16
"""`auto` turns to the stiff solver when one point would need more explicit steps than this."""


@dataclass(frozen=True)
class Method:
    solver: Solver = "auto"
    rtol: float = 1e-6
    atol: float = 1e-9
    most_steps: int | None = None
    """In one call. By default, only a solution that chatters or diverges needs more."""
    longest_step: float | None = None
    """For `library_solver`."""
    coarse_time: bool = False
    """Whether times are so far from zero that their rounding would disturb an implicit solver."""
    short_calls: bool = False
    """Whether most calls are short. The stiff solvers, whose every start is costly, then take
    over only where one explicit step does not meet the tolerance."""

    def steps_for(self, size: int) -> int:
        return self.most_steps or max(20_000, 20_000_000 // (size + 200))

    @property
    def fixed(self) -> bool:
        return self.solver in FIXED_STEP


def integrate(
    derivative: Derivative,
    start: Scalar,
    stop: Scalar,
    points: SX,
    *arguments: Array,
    method: Method,
    step: Scalar = math.inf,
    origin: SX | None = None,
) -> tuple[SX, Scalar]:
    """Integrates each column of `points` from `start` to `stop`, by dx/dt = derivative(t, x, ...).

    Returns the points, NaN where the solver fails, and the step to pass as `step` next time. A
    fixed-step method takes one step. `rtol` is relative to the distance from `origin`, or from 0.
    """
    if not points.numel():
        return points, step
    slope, constants = _slope(derivative, points.size1(), arguments)
    if method.fixed:
        steps = [
            _fixed_step(method, slope, start, stop - start, x, constants) for x in _each(points)
        ]
        return casadi.hcat(steps), step
    origin = SX.zeros(points.size1()) if origin is None else origin
    if method.solver in ("bdf", "rosenbrock") and not method.short_calls:
        return _stiff(method, slope, points, start, stop, constants, origin), step
    solve = _explicit_first(method, slope, points.size2())
    moved, step = solve(start, stop, step, casadi.vec(points.T), casadi.vertcat(constants, origin))
    return casadi.reshape(moved, points.size2(), -1).T, step


def library_solver(
    method: Method, problem: dict[str, SX], grid: Sequence[float], known: Sequence[Function] = ()
) -> Function:
    """One of CasADi's solvers from time 0 through `grid`, with the exact sparse Jacobian.

    `known` are used in place of the functions of their names that it would derive.
    """
    plugin = _PLUGINS.get(method.solver, "rosenbrock")
    options: dict[str, Any] = {
        "reltol": method.rtol,
        "abstol": method.atol,
        "max_num_steps": method.steps_for(problem["x"].numel()),
        "show_eval_warnings": False,
        "cache": {function.name(): function for function in known},
    }
    if method.longest_step:
        options["max_step_size"] = method.longest_step
    if plugin == "cvodes":
        # It would else go on to `most_steps`, with steps that change neither time nor state.
        options |= {"disable_internal_warnings": True, "min_step_size": _SHORTEST_BDF_STEP}
    elif plugin == "rosenbrock":
        options["min_step_size"] = math.ulp(1.0)  # time is scaled, and may cover many decades
    return casadi.integrator("solver", plugin, problem, 0.0, list(grid), options)


def _slope(derivative: Derivative, size: int, arguments: Sequence[Array]) -> tuple[Function, SX]:
    """The derivative as a function of t, x and constants, with all else worked out beforehand."""
    body = symbolic.closure(
        lambda *given: symbolic.column(derivative(*given), size),
        0,
        SX.zeros(size),
        *arguments,
        inline=True,
    )
    t, x, *others = body.function.sx_in()
    value, symbols = body.function(t, x, *others), casadi.veccat(*others)
    given = casadi.veccat(*map(SX, arguments), body.captured)
    value, constants, meanings = symbolic.hoist(value, symbols)
    meaning = Function("constants", [symbols], [meanings])
    return Function("slope", [t, x, constants], [value]), meaning(given)


def _each(points: SX) -> list[SX]:
    return list(casadi.horzsplit(points))


def _fixed_step(method: Method, slope: Function, t: SX, h: SX, x: SX, q: SX) -> SX:
    if method.solver != "implicit":
        return explicit_step(method.solver, slope, t, h, x, q)[0]

    # Alexander's two-stage SDIRK method: second order and L-stable.
    gamma = 1 - math.sqrt(0.5)

    def residual(stage: SX, base: SX, time: SX, h: SX, q: SX) -> SX:
        return stage - base - gamma * h * slope(time, stage, q)

    first = newton(residual, x, x, t + gamma * h, h, q)
    return newton(residual, first, x + (1 - gamma) / gamma * (first - x), t + h, h, q)


def _explicit_first(method: Method, slope: Function, count: int) -> Function:
    """Explicit steps as far as they go. But for `rk45`, the stiff solver takes over from there."""
    size = slope.numel_in(1)
    if method.solver == "rk45":
        return adaptive_steps(slope, count, method.rtol, method.atol, method.steps_for(size), None)
    points, time, stop = SX.sym("x", count, size), SX.sym("t"), SX.sym("stop")
    given = SX.sym("q", slope.numel_in(2)), SX.sym("origin", size)
    ends = _stiff(method, slope, points.T, time, stop, *given)
    inputs = [casadi.vec(points), time, stop, casadi.vcat(given)]
    finish = Function("finish", inputs, [casadi.vec(ends.T)])
    # The points share explicit steps, but not stiff ones.
    most_steps = _STIFF_STEPS * count if method.solver == "auto" else 1
    return adaptive_steps(slope, count, method.rtol, method.atol, most_steps, finish)


def _stiff(
    method: Method, slope: Function, points: SX, start: SX, stop: SX, constants: SX, origin: SX
) -> SX:
    """The library's solver, on time scaled to run from 0 to 1.

    A trace gets stale numbers from a solver that failed, and no error. So a marker that differs
    from call to call is integrated along, and must arrive.
    """
    t, x, q = slope.sx_in()
    first, span, marker = SX.sym("first"), SX.sym("span"), SX.sym("marker")
    fraction, shift = SX.sym("fraction"), SX.sym("shift", x.numel())
    rate, start_again = slope(t, x + shift, q), SX.sym("start")
    if method.coarse_time:
        # A first-order correction for what the sum loses. CasADi would cancel `first` itself.
        lost = SX.sym("lost")
        rate += casadi.jtimes(rate, t, lost)
        rate = casadi.substitute(rate, lost, span * fraction - (t - start_again))
    rate = casadi.substitute(rate, t, first + span * fraction)
    problem = {
        "t": fraction,
        "x": casadi.vertcat(x, marker),
        "p": casadi.vertcat(first, start_again, span, q, shift),
        "ode": casadi.vertcat(span * rate, 1),
    }
    if method.solver == "bdf":  # each call starts again at first order, and those errors add up
        method = replace(method, rtol=max(method.rtol / 100, 1e-14))
    solver = library_solver(method, problem, [1.0])
    given = casadi.vertcat(start, start, stop - start, constants, origin)
    still = [entry.is_zero() for entry in rate.elements()]
    results = []
    for number, point in enumerate(_each(points)):
        mark = casadi.sin(1e3 * start + 1e4 * stop + number) + 2
        end = solver(x0=casadi.vertcat(point - origin, mark), p=given)["xf"]
        state = end[:-1] + origin
        moved = [(point if kept else state)[place] for place, kept in enumerate(still)]
        arrived = casadi.fabs(end[-1] - mark - 1) < 1e-9
        results.append(casadi.if_else(arrived, casadi.vcat(moved), math.nan))
    return casadi.hcat(results)
