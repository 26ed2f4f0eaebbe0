"""Moving-horizon estimation."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple

import casadi
import numpy as np
from casadi import SX
from pydantic import Field

from senseloop.blocks.estimators.filters.filter import Hit
from senseloop.blocks.estimators.filters.kalman import EKF, Gaussian
from senseloop.blocks.estimators.filters.numeric import Vectorised, call_numpy
from senseloop.engine import symbolic
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Count
from senseloop.engine.solvers import Interval, transition
from senseloop.engine.symbolic import Buffered

_MAX_VARIABLES = 1000  # Each iteration factorises dense matrices of this size.
_MAX_ITERATIONS = 30  # Gauss-Newton steps at one hit
_CONVERGED = 1e-4
"""A step this short, in standard deviations, ends the iteration."""
_BOUND_TOLERANCE = 1e-4  # in standard deviations


class _Sample(NamedTuple):
    """One hit in the window. The interval and the noise are those that lead up to it."""

    state: Array
    mean: Array
    """`mean` and `factor` are the prediction. At the oldest hit, they give the arrival cost."""
    factor: Array
    noise: Array
    y: Array
    used: Array
    start: Array
    stop: Array
    held: Array
    t: Array
    u: Array


class MHE(EKF):
    """The moving-horizon estimator: the most likely recent trajectory within the bounds.

    It minimises ‖x₀ - x̄‖² in P⁻¹ + Σ ‖w‖² in Q⁻¹ + Σ ‖y - h(x)‖² in R⁻¹ by Gauss-Newton steps.
    The arrival cost (x̄, P), and `std`, come from the EKF's recursion along its own estimates.
    """

    horizon: Annotated[Count, Field(le=500)] = Field(10, description="Window length in samples.")

    def prepare(self) -> None:
        super().prepare()
        if (self.horizon + 1) * max(self._state_size, self.incoming[0].size) > _MAX_VARIABLES:
            raise InputError(
                f"its window holds more states or readings than the limit of {_MAX_VARIABLES:,}. "
                "Shorten it, or use a reduced model.",
                key=("horizon",),
            )

    def initial_distribution(self) -> Array:
        return [super().initial_distribution(), np.zeros(sum(self._sizes()) * (self.horizon + 1))]

    def constrain(
        self, posterior: SX, prior: Gaussian, mean: SX, used: SX, hit: Hit
    ) -> tuple[SX, Array]:
        size, count, sizes = self._state_size, self.horizon + 1, self._sizes()
        start, stop, held, step = hit.interval
        x = SX.sym("x", size)
        # Inputs that the readings ignore must stay out, or the estimate would depend on them.
        read = hit.u.numel() and casadi.depends_on(
            replace(hit, u=(probe := SX.sym("u", hit.u.numel()))).readings(x), probe
        )
        u = hit.u if read else SX.zeros(hit.u.numel())
        newest = _Sample(mean, *prior, hit.process_noise, hit.y, used, start, stop, held, hit.t, u)
        # Until the window is full, it begins with copies of the first hit that have no readings.
        blank = casadi.repmat(symbolic.column(list(newest._replace(used=0 * used))), self.horizon)
        older = casadi.if_else(hit.started, posterior[-sum(sizes) * self.horizon :], blank)
        window = casadi.reshape(symbolic.column([older, list(newest)]), -1, count)

        def propagated(column: SX) -> list[SX]:
            one = _Sample(*symbolic.split(column, sizes))
            interval = Interval(one.start, one.stop, one.held, step)
            return list(transition(hit.model, one.state, interval, hit.stepping)[:2])

        def readings(column: SX) -> list[SX]:
            one = _Sample(*symbolic.split(column, sizes))
            return list(symbolic.linearised(replace(hit, t=one.t, u=one.u).readings, one.state))

        arguments = {
            "propagated": Vectorised(propagated, sum(sizes), self.horizon),
            "readings": Vectorised(readings, sum(sizes), count),
            "window": window.T,
            "measurement_noise": hit.measurement_noise,
            "lower": self._bounds.lower,
            "upper": self._bounds.upper,
        }
        qp = _least_norm_solver(size * count, len(self._bounds.places) * count)
        (path,) = call_numpy(
            self,
            lambda given: [_WindowProblem(given, sizes, self._bounds.places, qp).solve()],
            [size * count],
            arguments,
        )
        window[:size, :] = casadi.reshape(path, size, count)
        return path[-size:], casadi.vec(window)

    def _sizes(self) -> list[int]:
        size, readings, inputs = self._state_size, self.incoming[0].size, self.model.input_size
        return [size, size, size**2, size**2, readings, readings, 1, 1, inputs, 1, inputs]


def _least_norm_solver(variables: int, constraints: int) -> casadi.Function | None:
    """A function of A, lower and upper that minimises ‖p‖ subject to lower ≤ A p ≤ upper."""
    if not constraints:
        return None
    patterns = {"h": casadi.Sparsity.diag(variables)}
    patterns["a"] = casadi.Sparsity.dense(constraints, variables)
    solver = casadi.conic("bounded", "daqp", patterns, {"error_on_fail": False})
    rows = casadi.MX.sym("rows", constraints, variables)
    lower, upper = casadi.MX.sym("lower", constraints), casadi.MX.sym("upper", constraints)
    found = solver(h=casadi.DM.eye(variables), a=rows, lba=lower, uba=upper)["x"]
    return casadi.Function("nearest", [rows, lower, upper], [found])


def _orthonormal(rows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rewrites rows · z = values with orthonormal rows. The given rows must have unit length."""
    directions, triangle = np.linalg.qr(rows.T)
    if (np.abs(np.diag(triangle)) > 1e-6).all():  # The rows are clearly independent.
        return directions.T, np.linalg.solve(triangle.T, values)
    left, singular, right = np.linalg.svd(rows, full_matrices=False)  # slower, but for any rank
    kept = singular > 1e-13
    return right[kept], left[:, kept].T @ values / singular[kept]


class _WindowProblem:
    """The least-squares problem of one hit, on numpy arrays.

    Its variables z are standard normal: x₀ = x̄ + S z₀, and x[k] = f(x[k - 1]) + Q½ z[k]. So no
    covariance is inverted, and any may be singular.
    """

    def __init__(
        self, given: SimpleNamespace, sizes: list[int], bounded: tuple[int, ...], qp: Any
    ) -> None:
        self.given, self.bounded, self.qp = given, list(bounded), qp
        self.samples = _Sample(*np.hsplit(given.window, np.cumsum(sizes)[:-1]))
        self.count, self.size = self.samples.state.shape
        self.lower, self.upper = given.lower[:, 0], given.upper[:, 0]
        self.used = self.samples.used.ravel() > 0
        self.noise = np.kron(np.eye(self.count), given.measurement_noise)[self.used]

    def solve(self) -> np.ndarray:
        """Damped Gauss-Newton iteration. Returns the trajectory, with one state in each row."""
        path, last, damping = np.clip(self.samples.state, self.lower, self.upper), np.inf, 1.0
        for _ in range(_MAX_ITERATIONS):
            free, response = self._linear_path(path)
            residual, rows = self._linear_readings(path, free, response)
            if not (np.isfinite(rows).all() and np.isfinite(residual).all()):
                return np.full(path.shape, np.nan)
            step = self._optimum(free, response, residual, rows) - path
            scale = np.linalg.norm(response, axis=2) + 1e-9 * np.abs(path)
            length = np.nan_to_num(np.abs(step) / scale).max()
            damping /= 2 if length >= last else 1
            path, last = path + damping * step, length
            if length < _CONVERGED:
                break
        return np.asarray(path)

    def _linear_path(self, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x = free + response · z, with the model linearised along the path."""
        size, samples = self.size, self.samples
        values, jacobians = self._linearise_along(self.given.propagated, path[:-1], size)
        free, response = np.empty_like(path), np.zeros((self.count, size, path.size))
        free[0], response[0, :, :size] = samples.mean[0], samples.factor[0].reshape(size, size).T
        for k, (value, jacobian) in enumerate(zip(values, jacobians, strict=True), 1):
            free[k] = value + jacobian @ (free[k - 1] - path[k - 1])
            response[k] = jacobian @ response[k - 1]
            response[k, :, k * size : (k + 1) * size] = samples.noise[k].reshape(size, size).T
        return free, response

    def _linear_readings(
        self, path: np.ndarray, free: np.ndarray, response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Linearises the readings: residual = rows · [z, v], where v is their whitened noise."""
        y = self.samples.y
        values, jacobians = self._linearise_along(self.given.readings, path, y.shape[1])
        residual = y - values - np.einsum("kij,kj->ki", jacobians, free - path)
        rows = (jacobians @ response).reshape(y.size, -1)
        return residual.ravel()[self.used], np.hstack([rows[self.used], self.noise])

    def _optimum(
        self, free: np.ndarray, response: np.ndarray, residual: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """The trajectory of the least-norm [z, v] that fits the residual, within the bounds."""
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1
        directions, distances = _orthonormal(rows / lengths[:, None], residual / lengths)
        observed = directions[:, : free.size]
        path = free + response @ (distances @ observed)
        if ((path < self.lower) | (path > self.upper)).any():
            covariance = np.eye(free.size) - observed.T @ observed
            path = self._project_onto_bounds(path, response, covariance)
        return np.asarray(np.clip(path, self.lower, self.upper))

    def _project_onto_bounds(
        self, path: np.ndarray, response: np.ndarray, covariance: np.ndarray
    ) -> np.ndarray:
        """Projects `path` onto the bounds in the posterior's metric, unless that is infeasible."""
        values, vectors = np.linalg.eigh(covariance)
        freedom = response @ (vectors * np.sqrt(np.maximum(values, 0)))
        rows = freedom[:, self.bounded].reshape(-1, path.size)
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = np.inf  # a state that is certain cannot be moved
        low, high = (
            np.nan_to_num((bound - path)[:, self.bounded].ravel() / lengths, nan=none)
            for bound, none in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        (shift,) = Buffered(self.qp)((rows / lengths[:, None]).T.ravel(), low, high)
        reached = rows @ shift / lengths
        within = (reached >= low - _BOUND_TOLERANCE) & (reached <= high + _BOUND_TOLERANCE)
        return np.asarray(path + freedom @ shift) if within.all() else path

    def _linearise_along(
        self, function: Any, path: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values and Jacobians of `function` along `path`, which ends at the newest hit."""
        window = self.given.window[-len(path) :].copy()
        window[:, : self.size] = path
        values, jacobians = np.hsplit(function(window), [size])
        return values, jacobians.reshape(len(path), self.size, size).transpose(0, 2, 1)
