"""The Kalman filter and its extended and unscented forms, on a square root of the covariance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import casadi
import numpy as np
from casadi import SX
from pydantic import Field

from senseloop.blocks.estimators.filters import matrices
from senseloop.blocks.estimators.filters.filter import CycleResult, Filter, Moments
from senseloop.blocks.estimators.filters.gating import within_gate
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.matrices import product, row_norms
from senseloop.blocks.estimators.filters.smoothing import SmootherRecord, smoothed
from senseloop.blocks.estimators.filters.step import Step
from senseloop.engine import symbolic
from senseloop.engine.core import PostProcessing, Recording, Series, count_reached, with_symbols
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, NonNegativeNumber, Number, PositiveNumber, Scalar
from senseloop.engine.symbolic import is_linear, linearised

_MAX_STATES = 400  # The work of a cycle grows with the cube of the number of states.


class Gaussian(NamedTuple):
    mean: SX
    factor: SX
    """The lower triangular S of the covariance S Sᵀ."""

    @staticmethod
    def packed_size(size: int) -> int:
        return size + size * (size + 1) // 2

    @classmethod
    def unpacked(cls, column: SX, size: int) -> Self:
        factor = SX(casadi.Sparsity.lower(size), column[size : cls.packed_size(size)])
        return cls(column[:size], factor)

    def packed(self) -> SX:
        lower = casadi.project(self.factor, casadi.Sparsity.lower(self.mean.numel()))
        return symbolic.column([self.mean, lower.nz[:]])


class Transformed(NamedTuple):
    """A Gaussian x = x̄ + S ξ after a function f: f(x) ≈ mean + linear · ξ + nonlinear · η.

    ξ and η are independent and standard normal. `nonlinear` has no columns in an EKF.
    """

    mean: SX
    linear: SX
    nonlinear: SX


class GaussianFilter(Filter, PostProcessing, ABC):
    """A square-root filter. It stores a triangular S, so that P = S Sᵀ cannot become indefinite.

    Its Gaussian is over the model's point and the slots. For smoothing it goes on with the ξ of
    the last hit, so that it also describes that hit given all that has happened since.
    """

    smooth: bool = Field(
        False, description="Whether to add `smoothed` and `smoothed_std` to the results."
    )

    @abstractmethod
    def predict(self, mean: SX, factor: SX, step: Step) -> tuple[Transformed, Scalar]:
        """The time update of the model's point without noise, and the solver's next step size."""

    def transform(self, function: Callable[[SX], SX], mean: SX, factor: SX) -> Transformed:
        """Passes a Gaussian through `function`, by default by linearising it at the mean."""
        return _linear_transform(*linearised(function, mean), factor)

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        block = super().with_wiring(circuit, name)
        block._check_size(block._state_size + sum(block._slots.values()))
        return block

    def constrain(
        self, posterior: SX, prior: Gaussian, mean: SX, used: SX, step: Step
    ) -> tuple[SX, Array]:
        """Applies the bounds to the corrected `mean`. Returns it, and any more values to store."""
        return self._bounds.clipped(mean), []

    def initial_distribution(self) -> Array:
        self._check_size(self.total_size())
        return self.stored(self.augmented().start, self.initial_factor())

    def posterior_of_format_1(self, old: np.ndarray) -> Array:
        return self.stored(*Gaussian.unpacked(symbolic.column(old), self._state_size))

    def stored(self, mean: SX, factor: SX) -> Array:
        """The `posterior` whose first entries have that mean and covariance factor."""
        size = self._gaussian_size()
        factor = casadi.vertcat(factor, SX(size - factor.size1(), factor.size2()))
        mean = symbolic.column([mean, np.zeros(size - mean.numel())])
        return [Gaussian(mean, matrices.triangular(factor)).packed(), np.zeros(self._report_size())]

    def log_entries(self, posterior: SX) -> Array:
        size, own, whole = self.total_size(), self._state_size, self._gaussian_size()
        mean, factor = Gaussian.unpacked(posterior, whole)
        entries = [
            Gaussian(SX.zeros(own), factor[:own, :own]).packed()[own:]
        ] * self._logs_covariance
        if not self.smooth:
            return entries
        first = Gaussian.packed_size(whole)
        reported = posterior[first : first + self._report_size()]
        return [entries, mean[size:], factor[size:, :size], factor[size:, size:], reported]

    def cycle(self, posterior: SX, step: Step) -> CycleResult:
        size, own = step.size, step.model.size
        prior, solver_step = self._predicted(
            Gaussian.unpacked(posterior, self._gaussian_size()), step
        )
        mean, factor, innovations = self._corrected(*prior, step)
        prior = Gaussian(prior.mean[:size], prior.factor[:size, :size])
        state, extra = self.constrain(posterior, prior, mean[:size], innovations.used, step)
        x, root = state[:own], factor[:own, :own]
        reported, outputs = (
            _linear_transform(*linearised(f, x), root) for f in (step.reported, step.outputs)
        )
        record = [reported.mean, reported.linear, SX.zeros(reported.mean.numel() * (size - own))]
        gaussian = Gaussian(casadi.vertcat(state, mean[size:, 0]), factor)
        return CycleResult(
            [gaussian.packed(), record if self.smooth else [], extra],
            solver_step,
            Moments(x, row_norms(root)),
            Moments(reported.mean, row_norms(reported.linear)),
            Moments(outputs.mean, row_norms(outputs.linear)),
            innovations,
        )

    def afterwards(self, recording: Recording) -> Mapping[str, Series]:
        log, estimate = recording.log, recording.outputs["estimate"]
        if not self.smooth or not len(log.time):
            return {}
        skipped = self._state_size * (self._state_size + 1) // 2 * self._logs_covariance
        entries = self.logged_entries(recording)[:, skipped:]
        found = smoothed(SmootherRecord.of_log(entries, self.reported_size()))
        rows = count_reached(log.time, estimate.time)
        held = (np.vstack([np.full(one.shape[1], np.nan), one])[rows] for one in found)
        return {
            name: replace(estimate, values=values[:, : estimate.signal.size])
            for name, values in zip(("smoothed", "smoothed_std"), held, strict=True)
        }

    def _check_size(self, size: int) -> None:
        if size > _MAX_STATES:
            late = sum(self._slots.values())
            raise InputError(
                f"its model has {size - late:,} states"
                + f" and {late:,} late readings under way" * (late > 0)
                + f", over this filter's limit of {_MAX_STATES}. Use an EnKF, or a reduced model.",
                key=("model",),
            )

    def _gaussian_size(self) -> int:
        return self.total_size() * (1 + self.smooth)

    def _report_size(self) -> int:
        return self.reported_size() * (1 + self.total_size()) * self.smooth

    def _predicted(self, last: Gaussian, step: Step) -> tuple[Gaussian, Scalar]:
        size, own = step.size, step.model.size
        point, solver_step = self.predict(last.mean[:own], last.factor[:own, :own], step)
        parts = [point._replace(linear=_widened(point.linear, last.factor.size2()))]
        if size > own:
            parts.append(self._through(step.slots, *last, step))
        if self.smooth:
            fresh = _widened(SX.eye(size), 2 * size)
            rows = casadi.if_else(step.follows_hit, fresh, last.factor[size:, :])
            parts.append(Transformed((1 - step.follows_hit) * last.mean[size:], rows, SX(size, 0)))
        mean, linear, nonlinear = _stacked(parts)
        noise = step.process_noise
        noise = casadi.vertcat(noise, SX(mean.numel() - size, noise.size2()))
        wide = casadi.horzcat(linear, nonlinear, noise)
        return Gaussian(mean, matrices.triangular(wide)), solver_step

    def _through(
        self, function: Callable[[SX], SX], mean: SX, factor: SX, step: Step
    ) -> Transformed:
        """`transform` for a function of the point and the slots, which is linear in the slots."""
        size, own = step.size, step.model.size
        x, slots = mean[:own], mean[own:size, 0]
        found = self.transform(lambda x: function(casadi.vertcat(x, slots)), x, factor[:own, :own])
        linear = _widened(found.linear, factor.size2())
        if size > own:
            slope = linearised(lambda slots: function(casadi.vertcat(x, slots)), slots)[1]
            linear += product(slope, factor[own:size, :])
        return found._replace(linear=linear)

    def _corrected(self, mean: SX, factor: SX, step: Step) -> tuple[SX, SX, Innovations]:
        """The measurement update: triangularises [[R½, nonlinear, linear], [0, 0, S]]."""
        expected, count = self._through(step.readings, mean, factor, step), step.y.numel()
        noise = casadi.horzcat(step.measurement_noise(mean), expected.nonlinear)
        joint = casadi.blockcat(noise, expected.linear, SX(mean.numel(), noise.size2()), factor)
        std = row_norms(joint[:count, :])
        innovation = step.present * (step.y - expected.mean)
        accepted = step.present
        if self.gate is not None:
            accepted = within_gate(joint[:count, :], innovation, accepted, self.gate)
        slope = linearised(step.readings, mean[: step.size])[1]
        magnitude = casadi.fabs(slope) @ row_norms(factor[: step.size, :])
        floor = matrices.RESOLUTION * (casadi.fabs(expected.mean) + magnitude)
        joint, whitened, used = matrices.conditioned(joint, innovation, accepted, floor)
        nis = casadi.sumsqr(whitened)
        widths = math.sqrt(2 * math.pi) * casadi.diag(joint)[:count] + (1 - used)
        likelihood = -nis / 2 - casadi.sum1(casadi.log(widths))
        return (
            mean + joint[count:, :count] @ whitened,
            joint[count:, count:],
            Innovations(likelihood, nis, expected.mean, std, innovation, step.present, used),
        )


class EKF(GaussianFilter):
    """The extended Kalman filter: P⁻ = Φ P Φᵀ + Q, with the exact Jacobians at each estimate."""

    differentiates: ClassVar[bool] = True

    def predict(self, mean: SX, factor: SX, step: Step) -> tuple[Transformed, Scalar]:
        propagated, jacobian, following = step.model.propagator.transition(mean, step.interval)
        return _linear_transform(propagated, jacobian, factor), following


class KalmanFilter(EKF):
    """The Kalman filter. A model that is not linear is linearised once, about `initial`."""

    linearises: ClassVar[bool] = True

    def cautions(self) -> Iterator[InputError]:
        yield from super().cautions()
        with symbolic.numpy_on_symbols():  # with symbols, so that it holds for any values
            linear = with_symbols(self)[0].augmented().is_linear
        if not linear:
            yield InputError(
                "its model is not linear, so it holds only near `initial`. Use an EKF or a UKF.",
                key=("model",),
            )


class UKF(GaussianFilter):
    """The unscented Kalman filter, on the sigma points x̄ and x̄ ± α √(n + κ) S.

    The sigma points are drawn again after the prediction, so that they include the process noise.
    """

    alpha: PositiveNumber = Field(1, description="Spread of the sigma points.")
    beta: NonNegativeNumber = Field(2, description="Added weight of the centre; 2 for a Gaussian.")
    kappa: Number = Field(0, description="Secondary scaling parameter κ.")

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        block = super().with_wiring(circuit, name)
        size = block._state_size
        if size + self.kappa <= 0 or self.alpha**2 * self.kappa + size * self.beta < 0:
            raise InputError(
                f"with {size} state(s), this `kappa` can make a variance negative. Raise `kappa` "
                "or `beta`.",
                key=("kappa",),
            )
        return block

    def predict(self, mean: SX, factor: SX, step: Step) -> tuple[Transformed, Scalar]:
        points = self._sigma_points(mean, factor)
        if self._bounds.places:
            points = casadi.if_else(step.started, self._bounds.clipped(points), points)
        noise = step.process_noise[: mean.numel(), :]
        spread = self._sigma_scale() * row_norms(casadi.horzcat(factor, noise))
        points, following = step.model.propagator.propagate(points, spread, step.interval)
        return self._unscented_transform(points), following

    def transform(self, function: Callable[[SX], SX], mean: SX, factor: SX) -> Transformed:
        if is_linear(function, mean.numel()):
            return super().transform(function, mean, factor)
        points = self._bounds.clipped(self._sigma_points(mean, factor))
        return self._unscented_transform(symbolic.map_columns(function, points))

    def _sigma_scale(self) -> Scalar:
        return self.alpha * casadi.sqrt(self.augmented().size + self.kappa)

    def _sigma_points(self, mean: SX, factor: SX) -> SX:
        offsets, centres = self._sigma_scale() * factor, casadi.repmat(mean, 1, mean.numel())
        return casadi.horzcat(mean, centres + offsets, centres - offsets)

    def _unscented_transform(self, points: SX) -> Transformed:
        """The unscented transform of `points`, summed in pairs so that no weight is negative.

        With C the pairs' second differences, the covariance beyond the linear part is
        C (I + k 1 1ᵀ) Cᵀ, where k = (β - α²) / scale². That bracket is (I + s 1 1ᵀ)².
        """
        size, scale = self.augmented().size, self._sigma_scale()
        centre, plus, minus = casadi.horzsplit(points, [0, 1, 1 + size, 1 + 2 * size])
        half = 0.5 / scale
        nonlinear = (plus + minus - casadi.repmat(2 * centre, 1, size)) * half
        total = casadi.sum2(nonlinear)
        square = casadi.fmax(1 + size * (self.beta - self.alpha**2) / scale**2, 0)
        nonlinear += casadi.repmat((casadi.sqrt(square) - 1) / size * total, 1, size)
        return Transformed(centre + total / scale, (plus - minus) * half, nonlinear)


def _widened(matrix: SX, columns: int) -> SX:
    return casadi.horzcat(matrix, SX(matrix.size1(), columns - matrix.size2()))


def _stacked(parts: list[Transformed]) -> Transformed:
    """Those that have a nonlinear part have it from the same sigma points."""
    width = max(one.nonlinear.size2() for one in parts)
    parts = [one._replace(nonlinear=_widened(one.nonlinear, width)) for one in parts]
    return Transformed(*map(casadi.vcat, map(list, zip(*parts, strict=True))))


def _linear_transform(value: SX, jacobian: SX, factor: SX) -> Transformed:
    return Transformed(value, product(jacobian, factor), SX(value.numel(), 0))
