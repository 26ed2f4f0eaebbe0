"""Steady states: by Newton's method if the start is near one, and else by simulation."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import casadi
import numpy as np
from casadi import SX, Function
from numpy.typing import ArrayLike

from senseloop.engine import symbolic
from senseloop.engine.errors import InputError
from senseloop.engine.model import Model
from senseloop.engine.solvers.integration import Method, library_solver
from senseloop.engine.symbolic import Buffered, pass_interrupt

if TYPE_CHECKING:
    from scipy.sparse import csc_array

NEAR = 0.3
"""A steady state is near the start if no state differs by more than this fraction."""
_ARRIVED = 1e-4
_ITERATIONS = 100
_INTERVALS = 30
"""Of the simulation. Each is four times as long as the last."""
_STEPS = 500
"""The most solver steps between two of the `_POINTS` of an interval."""
_POINTS = 32


def steady_state(model: Model, u: ArrayLike | None = None, time: float = 0.0) -> np.ndarray:
    """The steady state that `find_steady_state` finds from the model's initial state, at `time`.

    `u` holds the stacked inputs, which are the defaults if it is absent.
    """
    with symbolic.numpy_on_symbols():
        if (held := model.default_input if u is None else u) is None:
            raise InputError("a steady state needs a value for each input. Give them defaults.")
        equations = model.state_equations
        change = equations.at([equations.change], time, equations.x, held)
        dynamics = Function("dynamics", [equations.x], change)
    return find_steady_state(dynamics, model.start, sampled=model.sampled)


def find_steady_state(
    dynamics: Function,
    start: np.ndarray,
    *,
    sampled: bool = False,
    switches: Callable[[np.ndarray], bool] | None = None,
) -> np.ndarray:
    """A steady state of dx/dt = dynamics(x), or of x ← dynamics(x) if `sampled`.

    It is the one `NEAR` the start, stable or not; or else the one that the dynamics reach; or,
    if they reach none, any that Newton's method finds. Without one, it is the first point on the
    way at which an event `switches` the equations. Raises InputError if there is none either.
    """
    if not len(start):
        return start
    with symbolic.LOCK, np.errstate(all="ignore"):
        newton = _Newton(dynamics, start, sampled)
        direct, peak = newton.root(start, np.abs(start)), np.abs(start)
        if direct is not None and _within(direct, start, NEAR * np.maximum(peak, np.abs(direct))):
            return direct
        path, switched = start[None], None
        for path in (
            _iterates(dynamics, start) if sampled else _trajectory(dynamics, start, newton.rate)
        ):
            peak = np.maximum(peak, np.abs(path).max(axis=0))
            if switches and switched is None:
                switched = next((x.copy() for x in path if switches(x)), None)
            # Only a path that has slowed down is worth the attempt.
            if _within(path[-1], path[-2], 0.01 * peak):
                root = newton.root(path[-1], peak)
                if root is not None and _within(root, path[-1], _ARRIVED * peak):
                    return root
        if direct is not None:
            return direct
        # The middle of a limit cycle; then a start that is off any singular point.
        for guess in (path.mean(axis=0), path[-1], start + 0.01 * (np.abs(start) + (start == 0))):
            if (root := newton.root(guess, np.abs(start))) is not None:
                return root
    if switched is not None:
        return np.asarray(switched)
    raise InputError(
        "no steady state was found: the state does not come to rest from its initial value, and "
        "Newton's method finds none. Check that the inputs allow one (an integrator needs a net "
        "input of zero), or start nearer to it."
    )


def _within(one: np.ndarray, other: np.ndarray, slack: np.ndarray) -> bool:
    return bool((np.abs(one - other) <= slack + 1e-9 * slack.max()).all())


class _Newton:
    """Newton's method, damped by Deuflhard's natural monotonicity test, which ignores units."""

    def __init__(self, dynamics: Function, start: np.ndarray, sampled: bool) -> None:
        x = SX.sym("x", len(start))
        residual = casadi.densify(dynamics(x) - x if sampled else dynamics(x))
        jacobian = casadi.jacobian(residual, x)
        self._pattern = jacobian.sparsity().row(), jacobian.sparsity().colind()
        self._residual = Buffered(Function("residual", [x], [residual]))
        self._jacobian = Buffered(Function("jacobian", [x], [jacobian]))
        first, slopes = np.abs(self.residual(start)), abs(self.jacobian(start))
        self.rate = float(slopes.diagonal().max() or slopes.max() or 1.0)
        """Roughly that of the fastest mode."""
        # A state that drifts for ever would else pass for steady once it is large enough.
        self._enough = np.fmax(1e-6 * first.max(), 1e-10 * (slopes @ np.abs(start)))

    def residual(self, x: np.ndarray) -> np.ndarray:
        return self._residual(x)[0]

    def jacobian(self, x: np.ndarray) -> "csc_array":
        from scipy.sparse import csc_array

        entries = np.nan_to_num(self._jacobian(x)[0], posinf=0, neginf=0)
        return csc_array((entries, *self._pattern), shape=(len(x), len(x)))

    def root(self, x: np.ndarray, typical: np.ndarray) -> np.ndarray | None:
        """A root from the guess x, or None. `typical` holds the scale of each state.

        Of a family of roots it takes the one with the same conserved quantities, or else the
        nearest: a tank's level may have to move for a gas pressure to be steady.
        """
        found = self._iterated(x, typical, conserving=True)
        return self._iterated(x, typical, conserving=False) if found is None else found

    def _iterated(self, x: np.ndarray, typical: np.ndarray, conserving: bool) -> np.ndarray | None:
        for iteration in range(_ITERATIONS):
            residual, jacobian = self.residual(x), self.jacobian(x)
            if not np.isfinite(residual).all():
                return None
            # The backward error: by what fraction the states are off, as each equation sees it.
            scale = np.maximum(np.abs(x), typical)
            terms = abs(jacobian) @ (scale + 1e-9 * scale.max())
            errors = np.where(np.abs(residual) > self._enough, np.inf, np.abs(residual) / terms)
            if (error := errors.max(where=residual != 0, initial=0)) <= 1e-16:
                return x
            shift = 0.1 ** np.clip(iteration, 9, 15) * (abs(jacobian.diagonal()).max() or self.rate)
            try:
                solve = _long_step(jacobian, shift) if conserving else _least_step(jacobian, scale)
            except RuntimeError:
                return None
            step = solve(residual)
            if error < 1e-10 and _within(x + step, x, 1e-11 * scale):
                return np.asarray(x + step)
            scale = np.maximum(scale, np.abs(step)) + 1e-6 * scale.max() + 1e-300
            length = np.linalg.norm(step / scale)
            for damping in 0.5 ** np.arange(14):
                following = solve(self.residual(x + damping * step))
                if np.linalg.norm(following / scale) <= (1 - damping / 4) * length:
                    break
            else:
                return x if max(error, length) < 1e-6 else None  # rounding allows no better
            x = x + damping * step
        return None


def _long_step(jacobian: "csc_array", shift: float) -> Callable[[np.ndarray], np.ndarray]:
    """An implicit Euler step of length 1 / shift, which keeps whatever is conserved."""
    from scipy.sparse import identity
    from scipy.sparse.linalg import splu

    factors = splu((shift * identity(jacobian.shape[0], format="csc") - jacobian).tocsc())
    return lambda residual: factors.solve(residual)


def _least_step(jacobian: "csc_array", scale: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The step with the least relative change that solves the linearised equations."""
    from scipy.sparse import bmat, identity
    from scipy.sparse.linalg import splu

    scale = np.where(scale > 0, scale, 1)
    terms = abs(jacobian) @ scale
    weights = 1 / np.where(terms > 0, terms, 1)
    scaled, small = jacobian * scale * weights[:, None], 1e-8 * identity(len(scale))
    factors = splu(bmat([[small, scaled.T], [scaled, -small]], format="csc"))
    return lambda residual: (
        scale * factors.solve(np.r_[0 * scale, -weights * residual])[: len(scale)]
    )


def _trajectory(dynamics: Function, x: np.ndarray, rate: float) -> Iterator[np.ndarray]:
    """Points on ever longer intervals of the solution, until one is too much work."""
    state, span = SX.sym("x", len(x)), SX.sym("span")
    problem = {"x": state, "p": span, "ode": span * dynamics(state)}
    method = Method("bdf", 1e-7, 1e-11 * (np.abs(x).max() or 1.0), _STEPS)
    grid = (np.arange(1, _POINTS + 1) / _POINTS).tolist()
    solver = library_solver(method, problem, grid)
    solve = Buffered(solver)
    for interval in range(_INTERVALS):
        try:
            path = solve(x, None, np.array([4.0**interval / rate]))[0].reshape(_POINTS, -1)
        except RuntimeError as error:
            pass_interrupt(error)
            return
        yield path
        x = path[-1]


def _iterates(dynamics: Function, x: np.ndarray) -> Iterator[np.ndarray]:
    advance = Buffered(dynamics.mapaccum(_POINTS))
    for count in range(1, 2**12 + 1):
        path = advance(x)[0].reshape(_POINTS, -1)
        if not np.isfinite(path).all():
            return
        if count.bit_count() == 1:
            yield path
        x = path[-1]
