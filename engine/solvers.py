"""Integration inside a trace: from one time to another, for one point or for several at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi
from casadi import SX, Function

from senseloop.engine import tracing
from senseloop.engine.newton import newton
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.settings import FIXED_STEP, Solver

Derivative = Callable[..., Array]

# Butcher tableaus. Each row weighs the slopes so far, and the last gives the result.
_EXPLICIT: dict[str, list[list[float]]] = {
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
_PLUGINS = {"rk45": "erk", "bdf": "cvodes", "rosenbrock": "rosenbrock"}
_MOST_TOGETHER = 1000  # instructions of all the points' derivatives
_MOST_INLINED = 400  # instructions
_STIFF_STEPS = 16
"""`auto` turns to the stiff solver when explicit steps would need more than this to finish."""


@dataclass(frozen=True)
class Method:
    solver: Solver = "auto"
    rtol: float = 1e-6
    atol: float = 1e-9
    most_steps: int | None = None
    """In one call. By default so many that the solution chatters or is on its way to infinity."""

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
) -> tuple[SX, Scalar]:
    """Each column of `points` carried along dx/dt = derivative(t, x, *arguments).

    Also returns the step to try next, to be passed as `step`. A fixed-step method takes one
    step. Where the solver fails, the result is NaN.
    """
    if not points.numel():
        return points, step
    slope, constants = _slope(derivative, points.size1(), arguments)
    if method.fixed:
        steps = [
            _fixed_step(method, slope, start, stop - start, x, constants) for x in _each(points)
        ]
        return casadi.hcat(steps), step
    if method.solver in ("bdf", "rosenbrock"):
        return _stiff(method, slope, points, start, stop, constants), step
    time, step, points = _adaptive(method, slope, points, start, stop, step, constants)
    if method.solver == "rk45":
        return casadi.if_else(time < stop, math.nan, points), step
    finished = tracing.when(
        time < stop, lambda *given: _stiff(method, slope, *given), points, time, stop, constants
    )
    return finished, step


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
    if plugin == "cvodes":
        options["disable_internal_warnings"] = True
    elif plugin == "rosenbrock":
        options["min_step_size"] = math.ulp(1.0)  # time is scaled, and may cover many decades
    return casadi.integrator("solver", plugin, problem, 0.0, list(grid), options)


def _slope(derivative: Derivative, size: int, arguments: Sequence[Array]) -> tuple[Function, SX]:
    """The derivative as a function of t, x and constants, with all else worked out beforehand."""
    body = tracing.closure(
        lambda *given: tracing.column(derivative(*given), size),
        0,
        SX.zeros(size),
        *arguments,
        inline=True,
    )
    t, x, *others = body.function.sx_in()
    value, symbols = body.function(t, x, *others), casadi.veccat(*others)
    given = casadi.veccat(*map(SX, arguments), body.captured)
    value, constants, meanings = tracing.hoist(value, symbols)
    meaning = Function("constants", [symbols], [meanings])
    return Function("slope", [t, x, constants], [value]), meaning(given)


def _shared(slope: Function) -> Any:
    """What the stages of an explicit step call: one copy of the code, if that is long."""
    if slope.n_instructions() <= _MOST_INLINED:
        return slope
    return tracing.closure(slope, *slope.sx_in())


def _each(points: SX) -> list[SX]:
    return list(casadi.horzsplit(points))


def _weighted(h: SX, weights: Sequence[float], slopes: Sequence[SX]) -> SX:
    return sum(h * weight * slope for weight, slope in zip(weights, slopes, strict=True) if weight)


def _explicit_step(solver: str, slope: Function, t: SX, h: SX, x: SX, q: SX) -> tuple[SX, list[SX]]:
    *stages, final = _EXPLICIT[solver]
    slopes = [slope(t, x, q)]
    for row in stages:
        slopes.append(slope(t + round(sum(row), 14) * h, x + _weighted(h, row, slopes), q))
    return x + _weighted(h, final, slopes), slopes


def _fixed_step(method: Method, slope: Function, t: SX, h: SX, x: SX, q: SX) -> SX:
    if method.solver != "implicit":
        return _explicit_step(method.solver, _shared(slope), t, h, x, q)[0]

    # Alexander's two-stage method: second order and L-stable.
    gamma = 1 - math.sqrt(0.5)

    def residual(stage: SX, base: SX, time: SX, h: SX, q: SX) -> SX:
        return stage - base - gamma * h * slope(time, stage, q)

    first = newton(residual, x, x, t + gamma * h, h, q)
    return newton(residual, first, x + (1 - gamma) / gamma * (first - x), t + h, h, q)


def _adaptive(
    method: Method, slope: Function, points: SX, start: SX, stop: SX, step: SX, constants: SX
) -> tuple[SX, SX, SX]:
    """Explicit steps, the same for all points, until `stop` or until they get too short."""

    def trial(t: SX, h: SX, x: SX, q: SX) -> tuple[SX, SX]:
        new, slopes = _explicit_step("rk45", _shared(slope), t, h, x, q)
        error = _weighted(h, _RK45_ERROR, slopes)
        scale = method.atol + method.rtol * casadi.fmax(casadi.fabs(x), casadi.fabs(new))
        return new, casadi.sumsqr(error / scale) / points.numel()

    # Small steps side by side share what does not depend on the point. Of a large step's code,
    # one copy serves all the points.
    together = points.size2() > 1 and points.size2() * slope.n_instructions() <= _MOST_TOGETHER
    inline = together or points.size2() == 1
    attempt = tracing.closure(trial, 0, 0, points[:, 0], constants, inline=inline)

    def advance(state: SX, stop: SX, q: SX) -> list[SX]:
        t, wanted, old = state[0], state[1], casadi.reshape(state[2:], points.shape)
        count = casadi.fmax(casadi.ceil(0.999 * (stop - t) / wanted), 1)
        h = (stop - t) / count
        ends, squares = zip(*(attempt(t, h, x, q) for x in _each(old)), strict=True)
        results = [casadi.vcat(ends), sum(squares)]
        new, square = casadi.cse(results) if together else results
        square = casadi.if_else(square < math.inf, casadi.fmax(square, 1e-20), 1e20)
        following = h * casadi.fmin(casadi.fmax(0.9 * square**-0.1, 0.2), 5)
        # An easy step that an instant cut short says nothing against the longer one.
        following = casadi.if_else(square < 0.01, casadi.fmax(following, wanted), following)
        moved = casadi.vertcat(casadi.if_else(count == 1, stop, t + h), new)
        kept = casadi.if_else(square <= 1, moved, casadi.vertcat(t, casadi.vec(old)))
        return [kept[0], following, kept[1:]]

    def shortest(t: SX, stop: SX) -> SX:
        if method.solver == "auto":
            return (stop - t) / _STIFF_STEPS
        return 1e-15 * casadi.fmax(casadi.fabs(t), stop - t)

    def proceed(state: SX, stop: SX, _: SX) -> SX:
        return (state[0] < stop) * (state[1] >= shortest(state[0], stop))

    first = casadi.vertcat(start, casadi.fmax(step, shortest(start, stop)), casadi.vec(points))
    limit = 4 * _STIFF_STEPS if method.solver == "auto" else method.steps_for(points.size1())
    end = tracing.loop(proceed, advance, first, stop, constants, limit=limit)
    return end[0], end[1], casadi.reshape(end[2:], points.shape)


def _stiff(method: Method, slope: Function, points: SX, start: SX, stop: SX, constants: SX) -> SX:
    """The library's solver, on time scaled to run from 0 to 1.

    A trace gets stale numbers from a solver that failed, and no error. So a marker that differs
    from call to call is integrated along, and must arrive.
    """
    t, x, q = slope.sx_in()
    origin, span, marker = SX.sym("origin"), SX.sym("span"), SX.sym("marker")
    rate = slope(origin + span * t, x, q)
    problem = {
        "t": t,
        "x": casadi.vertcat(x, marker),
        "p": casadi.vertcat(origin, span, q),
        "ode": casadi.vertcat(span * rate, 1),
    }
    if method.solver == "bdf":  # each call starts again at first order, and those errors add up
        method = replace(method, rtol=max(method.rtol / 100, 1e-14))
    solver = library_solver(method, problem, [1.0])
    given = casadi.vertcat(start, stop - start, constants)
    still = [entry.is_zero() for entry in rate.elements()]
    results = []
    for number, point in enumerate(_each(points)):
        mark = casadi.sin(1e3 * start + 1e4 * stop + number) + 2
        end = solver(x0=casadi.vertcat(point, mark), p=given)["xf"]
        moved = [(point if kept else end)[place] for place, kept in enumerate(still)]
        arrived = casadi.fabs(end[-1] - mark - 1) < 1e-9
        results.append(casadi.if_else(arrived, casadi.vcat(moved), math.nan))
    return casadi.hcat(results)
