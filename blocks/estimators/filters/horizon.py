"""Moving-horizon estimation."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple, Self

import casadi
import numpy as np
from casadi import SX
from pydantic import Field

from senseloop.blocks.estimators.filters.kalman import EKF, Gaussian
from senseloop.blocks.estimators.filters.numeric import Vectorised, call_numpy
from senseloop.blocks.estimators.filters.step import Step
from senseloop.engine import symbolic
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Count
from senseloop.engine.symbolic import Buffered

_MAX_VARIABLES = 1000  # Each iteration factorises dense matrices of this size.
_MAX_ITERATIONS = 30  # Gauss-Newton steps at one hit
_CONVERGED = 1e-4
"""A step this short, in standard deviations, ends the iteration."""
_BOUND_TOLERANCE = 1e-4  # in standard deviations
_NEAR_BOUND = 0.05  # likewise


class _Sample(NamedTuple):
    """One stop in the window. The noise is that which leads up to it."""

    state: Array
    mean: Array
    """`mean` and `factor` are the prediction. At the oldest hit, they give the arrival cost."""
    factor: Array
    noise: Array
    y: Array
    used: Array
    measurement_noise: Array
    step: Array
    """The numbers of its `Step`."""


class MHE(EKF):
    """The moving-horizon estimator: the most likely recent trajectory within the bounds.

    It minimises ‖x₀ - x̄‖² in P⁻¹ + Σ ‖w‖² in Q⁻¹ + Σ ‖y - h(x)‖² in R⁻¹ by Gauss-Newton steps.
    The arrival cost (x̄, P), and `std`, come from the EKF's recursion along its own estimates.
    """

    horizon: Annotated[Count, Field(le=500)] = Field(10, description="Window length in samples.")

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        block = super().with_wiring(circuit, name)
        block._check_window(block._state_size)
        return block

    def stored(self, mean: SX, factor: SX) -> Array:
        """The Gaussian, then whether the window has begun, then the window."""
        self._check_window(self.total_size())
        return [super().stored(mean, factor), np.zeros(1 + sum(self._sizes()) * self.horizon)]

    def constrain(
        self, posterior: SX, prior: Gaussian, mean: SX, used: SX, step: Step
    ) -> tuple[SX, Array]:
        size, own, count, sizes = step.size, step.model.size, self.horizon + 1, self._sizes()
        # Inputs that the readings ignore must stay out, or the estimate would depend on them.
        probe = replace(step, now=step.now._replace(u=SX.sym("u", step.now.u.numel())))
        x = SX.sym("x", size)
        measured = symbolic.column([probe.readings(x), probe.measurement_noise(x)])
        read = set(symbolic.incidence(measured, probe.now.u).get_col())
        u = [entry if place in read else 0 for place, entry in enumerate(step.now.u.elements())]
        step = replace(step, now=step.now._replace(u=symbolic.column(u)))
        noise = casadi.horzcat(step.process_noise, SX(size, size - step.process_noise.size2()))
        newest = _Sample(
            mean, *prior, noise, step.y, used, step.measurement_noise(prior.mean), step.numbers()
        )
        begun, older = symbolic.split(
            posterior[-1 - sum(sizes) * self.horizon :], [1, sum(sizes) * self.horizon]
        )
        # Until the window is full, it begins with idle copies of the first stop.
        idle = replace(step, started=0, process_noise=0 * step.process_noise).numbers()
        idle = casadi.if_else(symbolic.present(idle), idle, 0)
        newest = newest._replace(noise=begun * noise, step=casadi.if_else(begun, newest.step, idle))
        blank = casadi.repmat(symbolic.column(newest._replace(used=0 * used)), self.horizon)
        window = symbolic.column([casadi.if_else(begun, older, blank), newest]).reshape((-1, count))

        def propagated(column: SX) -> list[SX]:
            sample = _Sample(*symbolic.split(column, sizes))
            one, state = step.with_numbers(sample.step), sample.state
            point, matrix, _ = one.model.propagator.transition(state[:own], one.interval)
            slots, slope = symbolic.linearised(one.slots, state)
            matrix = casadi.vertcat(casadi.horzcat(matrix, SX(own, size - own)), slope)
            moved, still = (
                symbolic.column([point, slots, matrix]),
                symbolic.column([state, SX.eye(size)]),
            )
            return [casadi.if_else(one.started, moved, still)]

        def readings(column: SX) -> list[SX]:
            sample = _Sample(*symbolic.split(column, sizes))
            return list(symbolic.linearised(step.with_numbers(sample.step).readings, sample.state))

        lower, upper = self._bounds.padded(size)
        arguments = {
            "propagated": Vectorised(propagated, sum(sizes), self.horizon),
            "readings": Vectorised(readings, sum(sizes), count),
            "window": window.T,
            "lower": lower,
            "upper": upper,
        }
        qp = _least_norm_solver(size * count, len(self._bounds.places) * count)
        (path,) = call_numpy(
            self,
            lambda given: [_WindowProblem(given, sizes, self._bounds.places, qp).solve()],
            [size * count],
            arguments,
        )
        window[:size, :] = casadi.reshape(path, size, count)
        return path[-size:], [1, casadi.vec(window[:, 1:])]

    def _check_window(self, size: int) -> None:
        if (self.horizon + 1) * max(size, self.incoming[0].size) > _MAX_VARIABLES:
            raise InputError(
                f"its window holds more states or readings than the limit of {_MAX_VARIABLES:,}. "
                "Shorten it, or use a reduced model.",
                key=("horizon",),
            )

    def _sizes(self) -> list[int]:
        size, readings, model = self.total_size(), self.incoming[0].size, self.augmented()
        errors = self._sensor_noise.factor().size2()
        numbers = Step.count_of_numbers(model, size - model.size, readings, self._state_size)
        return [size, size, size**2, size**2, readings, readings, readings * errors, numbers]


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
        factors = self.samples.measurement_noise.reshape(self.count, -1, self.samples.y.shape[1])
        blocks = np.einsum("kl,kji->kilj", np.eye(self.count), factors)
        self.noise = blocks.reshape(len(self.used), -1)[self.used]

    def solve(self) -> np.ndarray:
        """The most likely trajectory that is found, with one state in each row.

        On a bound, the model's slope may vanish and make a false minimum. So the search is then
        repeated from a start that lies further inside.
        """
        path, cost = self._descend(np.clip(self.samples.state, self.lower, self.upper))
        std = np.linalg.norm(self.samples.factor[0].reshape(self.size, -1), axis=0)
        low, high = (
            np.abs(path - bound).min(axis=0) <= _NEAR_BOUND * std
            for bound in (self.lower, self.upper)
        )
        inwards = (1.0 * low - high) * np.minimum(std, self.upper - self.lower) / 2
        if not inwards.any():
            return path
        other, other_cost = self._descend(np.clip(path + inwards, self.lower, self.upper))
        return other if other_cost < cost - _CONVERGED else path

    def _descend(self, path: np.ndarray) -> tuple[np.ndarray, float]:
        """Damped Gauss-Newton iteration. Returns the trajectory and its cost."""
        last, damping = np.inf, 1.0
        for _ in range(_MAX_ITERATIONS):
            free, response = self._linear_path(path)
            residual, rows = self._linear_readings(path, free, response)
            if not (np.isfinite(rows).all() and np.isfinite(residual).all()):
                return np.full(path.shape, np.nan), np.inf
            optimum, cost = self._optimum(free, response, residual, rows)
            step = optimum - path
            # A state that is certain moves only by the solver's errors, which never die down.
            std, floor = np.linalg.norm(response, axis=2), 1e-9 * np.abs(path)
            length = np.where(std > 0, np.abs(step) / (std + floor), 0).max()
            damping /= 2 if length >= last else 1
            path, last = path + damping * step, length
            if length < _CONVERGED:
                break
        return np.asarray(path), cost + length**2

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
    ) -> tuple[np.ndarray, float]:
        """The trajectory of the least-norm [z, v] that fits the residual, and that norm squared."""
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1
        directions, distances = _orthonormal(rows / lengths[:, None], residual / lengths)
        observed = directions[:, : free.size]
        path, extra = free + response @ (distances @ observed), 0.0
        if ((path < self.lower) | (path > self.upper)).any():
            covariance = np.eye(free.size) - observed.T @ observed
            path, extra = self._project_onto_bounds(path, response, covariance)
        return np.asarray(np.clip(path, self.lower, self.upper)), distances @ distances + extra

    def _project_onto_bounds(
        self, path: np.ndarray, response: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Projects `path` onto the bounds in the posterior's metric, if it can. Also the cost."""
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
        return (path + freedom @ shift, shift @ shift) if within.all() else (path, np.inf)

    def _linearise_along(
        self, function: Any, path: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The values and Jacobians of `function` along `path`, which ends at the newest hit."""
        window = self.given.window[-len(path) :].copy()
        window[:, : self.size] = path
        values, jacobians = np.hsplit(function(window), [size])
        return values, jacobians.reshape(len(path), self.size, size).transpose(0, 2, 1)
