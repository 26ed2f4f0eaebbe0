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

from senseloop.blocks.estimators.filters import augmentation, matrices
from senseloop.blocks.estimators.filters.filter import CycleResult, Filter, Hit
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.matrices import product, row_norms
from senseloop.blocks.estimators.filters.smoothing import SmootherRecord, smoothed
from senseloop.engine import symbolic
from senseloop.engine.core import PostProcessing, Recording, Series, count_reached
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, NonNegativeNumber, Number, PositiveNumber, Scalar
from senseloop.engine.solvers import propagate, transition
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
    """A square-root filter. It stores a triangular S, so that P = S Sᵀ cannot become indefinite."""

    smooth: bool = Field(
        False, description="Whether to add `smoothed` and `smoothed_std` to the results."
    )

    @abstractmethod
    def predict(self, mean: SX, factor: SX, hit: Hit) -> tuple[Transformed, Scalar]:
        """The time update without process noise, and the solver's step size to try next."""

    def transform(self, function: Callable[[SX], SX], mean: SX, factor: SX) -> Transformed:
        """Passes a Gaussian through `function`, by default by linearising it at the mean."""
        return _linear_transform(*linearised(function, mean), factor)

    def prepare(self) -> None:
        super().prepare()
        if self._state_size > _MAX_STATES:
            raise InputError(
                f"its model has {self._state_size:,} states, over this filter's limit of "
                f"{_MAX_STATES}. Use an EnKF, or a reduced model.",
                key=("model",),
            )

    def constrain(
        self, posterior: SX, prior: Gaussian, mean: SX, used: SX, hit: Hit
    ) -> tuple[SX, Array]:
        """Applies the bounds to the corrected `mean`. Returns it, and any more values to store."""
        return self._bounds.clipped(mean), []

    def initial_distribution(self) -> Array:
        first = Gaussian(
            self._augmented.initial_state(), matrices.triangular(self._initial_noise.factor())
        )
        return [first.packed(), np.zeros(self._smoother_size())]

    def log_entries(self, posterior: SX) -> Array:
        size, end = self._state_size, Gaussian.packed_size(self._state_size)
        factor = posterior[size:end] if self._logs_covariance else []
        return [factor, posterior[end : end + self._smoother_size(), 0]]

    def cycle(self, posterior: SX, hit: Hit) -> CycleResult:
        predicted, step = self.predict(*Gaussian.unpacked(posterior, self._state_size), hit)
        wide = casadi.horzcat(predicted.linear, predicted.nonlinear, hit.process_noise)
        prior = Gaussian(predicted.mean, matrices.triangular(wide))
        mean, factor, innovations = self._corrected(*prior, hit)
        mean, extra = self.constrain(posterior, prior, mean, innovations.used, hit)
        output = _linear_transform(*linearised(hit.reported, mean), factor)
        record = SmootherRecord(mean, factor, *prior, predicted.linear, output.mean, output.linear)
        posterior = [Gaussian(mean, factor).packed(), record if self.smooth else [], extra]
        return CycleResult(posterior, step, output.mean, row_norms(output.linear), innovations)

    def afterwards(self, recording: Recording) -> Mapping[str, Series]:
        log, estimate = recording.log, recording.outputs["estimate"]
        if not self.smooth or not len(log.time):
            return {}
        found = smoothed(SmootherRecord.of_log(log.values, self._state_size, self.reported_size()))
        rows = count_reached(log.time, estimate.time)
        held = (np.vstack([np.full(one.shape[1], np.nan), one])[rows] for one in found)
        return {
            name: replace(estimate, values=values[:, : estimate.signal.size])
            for name, values in zip(("smoothed", "smoothed_std"), held, strict=True)
        }

    def _smoother_size(self) -> int:
        return sum(SmootherRecord.sizes(self._state_size, self.reported_size())) * self.smooth

    def _corrected(self, mean: SX, factor: SX, hit: Hit) -> tuple[SX, SX, Innovations]:
        """The measurement update: triangularises [[R½, nonlinear, linear], [0, 0, S]]."""
        expected, count = self.transform(hit.readings, mean, factor), hit.y.numel()
        noise = casadi.horzcat(hit.measurement_noise, expected.nonlinear)
        joint = casadi.blockcat(noise, expected.linear, SX(mean.numel(), noise.size2()), factor)
        std = row_norms(joint[:count, :])
        innovation = hit.present * (hit.y - expected.mean)
        accepted = hit.present
        if self.gate is not None:
            accepted = accepted * (casadi.fabs(innovation) <= self.gate * std)
        magnitude = casadi.fabs(linearised(hit.readings, mean)[1]) @ row_norms(factor)
        floor = matrices.RESOLUTION * (casadi.fabs(expected.mean) + magnitude)
        joint, whitened, used = matrices.conditioned(joint, innovation, accepted, floor)
        nis = casadi.sumsqr(whitened)
        widths = math.sqrt(2 * math.pi) * casadi.diag(joint)[:count] + (1 - used)
        likelihood = -nis / 2 - casadi.sum1(casadi.log(widths))
        return (
            mean + joint[count:, :count] @ whitened,
            joint[count:, count:],
            Innovations(likelihood, nis, expected.mean, std, innovation, hit.present, used),
        )


class EKF(GaussianFilter):
    """The extended Kalman filter: P⁻ = Φ P Φᵀ + Q, with the exact Jacobians at each estimate."""

    def predict(self, mean: SX, factor: SX, hit: Hit) -> tuple[Transformed, Scalar]:
        propagated, jacobian, step = transition(hit.model, mean, hit.interval, hit.stepping)
        return _linear_transform(propagated, jacobian, factor), step


class KalmanFilter(EKF):
    """The Kalman filter. A model that is not linear is linearised once, about `initial`."""

    linearises: ClassVar[bool] = True

    def cautions(self) -> Iterator[InputError]:
        yield from super().cautions()
        if not augmentation.is_linear(self._augmented):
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

    def prepare(self) -> None:
        super().prepare()
        size = self._state_size
        if size + self.kappa <= 0 or self.alpha**2 * self.kappa + size * self.beta < 0:
            raise InputError(
                f"with {size} state(s), this `kappa` can make a variance negative. Raise `kappa` "
                "or `beta`.",
                key=("kappa",),
            )

    def predict(self, mean: SX, factor: SX, hit: Hit) -> tuple[Transformed, Scalar]:
        points = self._sigma_points(mean, factor)
        if self._bounds.places:
            points = casadi.if_else(hit.started, self._bounds.clipped(points), points)
        spread = self._sigma_scale() * row_norms(casadi.horzcat(factor, hit.process_noise))
        points, step = propagate(hit.model, points, spread, hit.interval, hit.stepping)
        return self._unscented_transform(points), step

    def transform(self, function: Callable[[SX], SX], mean: SX, factor: SX) -> Transformed:
        if is_linear(function, mean.numel()):
            return super().transform(function, mean, factor)
        points = self._bounds.clipped(self._sigma_points(mean, factor))
        return self._unscented_transform(symbolic.map_columns(function, points))

    def _sigma_scale(self) -> Scalar:
        return self.alpha * casadi.sqrt(self._state_size + self.kappa)

    def _sigma_points(self, mean: SX, factor: SX) -> SX:
        offsets, centres = self._sigma_scale() * factor, casadi.repmat(mean, 1, mean.numel())
        return casadi.horzcat(mean, centres + offsets, centres - offsets)

    def _unscented_transform(self, points: SX) -> Transformed:
        """The unscented transform of `points`, summed in pairs so that no weight is negative.

        With C the pairs' second differences, the covariance beyond the linear part is
        C (I + k 1 1ᵀ) Cᵀ, where k = (β - α²) / scale². That bracket is (I + s 1 1ᵀ)².
        """
        size, scale = self._state_size, self._sigma_scale()
        centre, plus, minus = casadi.horzsplit(points, [0, 1, 1 + size, 1 + 2 * size])
        half = 0.5 / scale
        nonlinear = (plus + minus - casadi.repmat(2 * centre, 1, size)) * half
        total = casadi.sum2(nonlinear)
        square = casadi.fmax(1 + size * (self.beta - self.alpha**2) / scale**2, 0)
        nonlinear += casadi.repmat((casadi.sqrt(square) - 1) / size * total, 1, size)
        return Transformed(centre + total / scale, (plus - minus) * half, nonlinear)


def _linear_transform(value: SX, jacobian: SX, factor: SX) -> Transformed:
    return Transformed(value, product(jacobian, factor), SX(value.numel(), 0))
