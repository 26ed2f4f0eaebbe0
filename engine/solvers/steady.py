"""Steady states: Newton's method where the start is near one, and else the dynamics."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import casadi
import numpy as np
from casadi import SX, Function
from numpy.typing import ArrayLike

from senseloop.engine import symbolic
from senseloop.engine.core import Block, sized, structure_and_values, with_symbols
from senseloop.engine.errors import InputError
from senseloop.engine.model import default_input, input_size
from senseloop.engine.solvers.integration import Method, library_solver
from senseloop.engine.symbolic import Buffered, pass_interrupt

if TYPE_CHECKING:
    from scipy.sparse import csc_array

NEAR = 0.3
"""A steady state is near the start if no state differs by more than this fraction."""
_ARRIVED = 1e-4
_ITERATIONS = 100
_STRETCHES = 30
"""Each is four times as long as the last."""
_STEPS = 500
"""Between two points of a stretch."""
_POINTS = 32


def steady_state(
    block: Block, u: ArrayLike | None = None, *, t: float = 0.0, guess: ArrayLike | None = None
) -> np.ndarray:
    """The state at which a prepared block rests, with time and the stacked inputs `u` held.

    `u` is the inputs' defaults and `guess` the initial state, if absent. See `settle`.
    """
    values, (block, symbols) = structure_and_values(block)[1], with_symbols(block)
    with symbolic.numpy_on_symbols():
        given = default_input(block) if u is None else u
        if given is None:
            raise InputError("a steady state needs a value for each input. Give them defaults.")
        start = block.state_column() if guess is None else symbolic.column(guess)
        x, held = SX.sym("x", start.numel()), sized(given, input_size(block), "input")
        change = block.sample(t, x, held)[1] if block.sampled else block.derivative(t, x, held)
        equations = [sized(change, x.numel(), "state equation"), start]
        change, start = casadi.substitute(equations, [symbols], [SX(values)])
        motion = Function("motion", [x], [change])
    return settle(motion, casadi.evalf(start).full().ravel(), sampled=block.sampled)


def settle(
    motion: Function,
    start: np.ndarray,
    *,
    sampled: bool = False,
    switches: Callable[[np.ndarray], bool] | None = None,
) -> np.ndarray:
    """A rest point of dx/dt = motion(x), or of x ← motion(x) if `sampled`.

    It is the one `NEAR` the start, stable or not; or else the one that the dynamics reach; or,
    if they reach none, any that Newton's method finds. Without one, it is the first point on the
    way at which an event `switches` the equations. Raises InputError if there is none either.
    """
    if not len(start):
        return start
    with symbolic.LOCK, np.errstate(all="ignore"):
        newton = _Newton(motion, start, sampled)
        direct, peak = newton.root(start, np.abs(start)), np.abs(start)
        if direct is not None and _within(direct, start, NEAR * np.maximum(peak, np.abs(direct))):
            return direct
        path, switched = start[None], None
        for path in _iterates(motion, start) if sampled else _flow(motion, start, newton.rate):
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
    """Damped by Deuflhard's test, that the next step be shorter, which no choice of units sways."""

    def __init__(self, motion: Function, start: np.ndarray, sampled: bool) -> None:
        x = SX.sym("x", len(start))
        residual = casadi.densify(motion(x) - x if sampled else motion(x))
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
        """Where there is a whole family of roots: the one with the same conserved quantities, or
        else the nearest. A tank's level may have to move for a gas pressure to rest."""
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


def _flow(motion: Function, x: np.ndarray, rate: float) -> Iterator[np.ndarray]:
    """Points on ever longer stretches of the solution, until one is too much work."""
    state, span = SX.sym("x", len(x)), SX.sym("span")
    problem = {"x": state, "p": span, "ode": span * motion(state)}
    method = Method("bdf", 1e-7, 1e-11 * (np.abs(x).max() or 1.0), _STEPS)
    grid = (np.arange(1, _POINTS + 1) / _POINTS).tolist()
    solver = library_solver(method, problem, grid)
    solve = Buffered(solver)
    for stretch in range(_STRETCHES):
        try:
            path = solve(x, None, np.array([4.0**stretch / rate]))[0].reshape(_POINTS, -1)
        except RuntimeError as error:
            pass_interrupt(error)
            return
        yield path
        x = path[-1]


def _iterates(motion: Function, x: np.ndarray) -> Iterator[np.ndarray]:
    advance = Buffered(motion.mapaccum(_POINTS))
    for count in range(1, 2**12 + 1):
        path = advance(x)[0].reshape(_POINTS, -1)
        if not np.isfinite(path).all():
            return
        if count.bit_count() == 1:
            yield path
        x = path[-1]
