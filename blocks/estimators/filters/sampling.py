"""The base class of the Monte Carlo filters: the ensemble Kalman filter and the particle filter."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated, Any

import casadi
import numpy as np
from casadi import SX
from pydantic import Field

from senseloop.blocks.estimators.filters.filter import CycleResult, Filter, Hit
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.numeric import Vectorised, call_numpy
from senseloop.engine.core import Horizon, Timetable
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Count, Number
from senseloop.engine.solvers import batch_size, propagate

_MAX_NUMBERS = 500_000  # All members and weights are part of the simulation's state vector.


@dataclass(frozen=True)
class Ensemble:
    """States, one in each row, with weights that sum to 1."""

    members: np.ndarray
    weights: np.ndarray

    @classmethod
    def equally_weighted(cls, members: np.ndarray) -> "Ensemble":
        return cls(members, np.full(len(members), 1 / len(members)))

    def moments(self, values: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The weighted mean and a factor A of the covariance AᵀA, of `values` or the members."""
        values, weights = self.members if values is None else values, self.weights
        values = np.where(weights[:, None] > 0, values, 0)
        mean = weights @ values
        unbiased = weights * len(weights) / (len(weights) - 1)
        return mean, np.sqrt(unbiased)[:, None] * (values - mean)


@dataclass(frozen=True)
class Observation:
    """The accepted readings of one hit, decorrelated so that their noise is independent."""

    places: np.ndarray
    rotation: np.ndarray | None
    """The decorrelating transform, or None if the noise is already independent."""
    y: np.ndarray
    std: np.ndarray
    log_scale: float
    """The log-determinant of `rotation`, to be added to the log-likelihood."""

    @classmethod
    def of(cls, y: np.ndarray, accepted: np.ndarray, noise: np.ndarray) -> "Observation":
        places = np.flatnonzero(accepted)
        factor = noise[places]
        std = np.linalg.norm(factor, axis=1)
        if (np.count_nonzero(factor, axis=0) <= 1).all():
            return cls(places, None, y[places], std, 0.0)
        scale = np.where(std > 0, std, 1)
        vectors, singular, _ = np.linalg.svd(factor / scale[:, None], full_matrices=False)
        rotation = vectors / scale[:, None]
        return cls(places, rotation, y[places] @ rotation, singular, -float(np.log(scale).sum()))

    def expected(self, readings: np.ndarray) -> np.ndarray:
        """Each member's predicted `readings`, selected and decorrelated like `y`."""
        picked = readings[:, self.places]
        return picked if self.rotation is None else picked @ self.rotation


class SamplingFilter(Filter, ABC):
    """A Monte Carlo filter. It stores the covariance factor (if logged), weights and members."""

    members: Annotated[Count, Field(ge=2)] = Field(description="Size of the ensemble.")
    inflation: Annotated[Number, Field(ge=1)] = Field(
        1, description="Factor on each member's distance from the mean, after predicting."
    )

    @abstractmethod
    def corrected(
        self, ensemble: Ensemble, readings: np.ndarray, data: Observation, given: SimpleNamespace
    ) -> tuple[Ensemble, float, float]:
        """The measurement update, in numpy. Returns the ensemble, log-likelihood and NIS."""

    def prepare(self) -> None:
        super().prepare()
        if self.members * (self._state_size + 1) > _MAX_NUMBERS:
            raise InputError(
                f"its members hold more numbers than the limit of {_MAX_NUMBERS:,}. "
                "Use fewer members, or a reduced model.",
                key=("members",),
            )

    def timetable(self, horizon: Horizon) -> Timetable:
        """Adds a last column, with the seed of each hit's random numbers."""
        hits, fresh = self.hits(horizon), super().timetable(horizon)
        seeds = Timetable(hits, np.floor(horizon.random().random(len(hits)) * 2**53))
        return fresh.beside(seeds) if fresh else seeds

    def initial_distribution(self) -> Array:
        return np.zeros(self._factor_size() + self.members * (1 + self._state_size))

    def log_entries(self, posterior: SX) -> Array:
        return posterior[: self._factor_size(), 0]

    def cycle(self, posterior: SX, hit: Hit) -> CycleResult:
        size, count, reported = self._state_size, self.members, self.reported_size()

        # If a batch fails, `auto` retries each member alone. Other solvers would lose the batch.
        width = batch_size(size, count, hit.stepping) if self.solver == "auto" else 1

        def propagated(members_and_spread: SX) -> SX:
            members, spread = casadi.vertsplit(members_and_spread, size)
            return propagate(hit.model, members, spread[:, 0], hit.interval, hit.stepping)[0]

        arguments = {
            "propagated": Vectorised(propagated, 2 * size, count, width),
            "readings": Vectorised(hit.readings, size, count),
            "reported": Vectorised(hit.reported, size, count),
            "posterior": posterior[self._factor_size() :],
            "first_mean": hit.model.initial_state(),
            "initial_noise": self._initial_noise.factor(),
            "process_noise": hit.process_noise,
            "measurement_noise": hit.measurement_noise,
            "lower": self._bounds.lower.T,
            "upper": self._bounds.upper.T,
            "y": hit.y,
            "present": hit.present,
            "started": hit.started,
            "gate": np.inf if self.gate is None else self.gate,
            "inflation": self.inflation,
            "seed": self.row[-1],
        }
        sizes = [posterior.numel(), reported, reported, *Innovations.sizes(hit.y.numel())]
        posterior, mean, std, *logged = call_numpy(self, self._cycle, sizes, arguments)
        return CycleResult(posterior, 0.0, mean, std, Innovations(*logged))

    def _cycle(self, given: SimpleNamespace) -> list[Any]:
        given.random = np.random.default_rng(int(given.seed.item()))
        ensemble = self._predicted(given)
        readings = given.readings(ensemble.members)
        alive = np.isfinite(np.hstack([ensemble.members, readings])).all(axis=1)
        ensemble = self.drop_failed(ensemble, alive)
        predicted, spread = ensemble.moments(readings)
        std = np.sqrt((spread**2).sum(axis=0) + (given.measurement_noise**2).sum(axis=1))
        y, present = given.y[:, 0], given.present[:, 0] > 0
        innovation = present * (y - predicted)
        used = present & (std > 0) & (np.abs(innovation) <= given.gate.item() * std)
        likelihood = nis = 0.0
        if used.any():
            data = Observation.of(y, used, given.measurement_noise)
            ensemble, likelihood, nis = self.corrected(ensemble, readings, data, given)
            likelihood += data.log_scale
        ensemble = Ensemble(np.clip(ensemble.members, given.lower, given.upper), ensemble.weights)
        mean, spread = ensemble.moments(given.reported(ensemble.members))
        posterior = np.r_[self._factor(ensemble), ensemble.weights, ensemble.members.ravel()]
        logged = Innovations(likelihood, nis, predicted, std, innovation, present, used)
        return [posterior, mean, np.linalg.norm(spread, axis=0), *logged]

    def drop_failed(self, ensemble: Ensemble, alive: np.ndarray) -> Ensemble:
        """Handles the members for which the model failed. By default the filter diverges."""
        return ensemble

    def _predicted(self, given: SimpleNamespace) -> Ensemble:
        def drawn(factor: np.ndarray) -> np.ndarray:
            draws = given.random.standard_normal((self.members, len(factor)))
            return np.asarray((draws - draws.mean(axis=0)) @ factor.T)

        if given.started.item():
            weights, members = np.split(given.posterior[:, 0], [self.members])
            members = members.reshape(self.members, -1)
            spread = np.broadcast_to(members.std(axis=0), members.shape)
            members = given.propagated(np.hstack([members, spread])) + drawn(given.process_noise)
            if (inflation := given.inflation.item()) != 1:
                members += (inflation - 1) * (members - weights @ np.nan_to_num(members))
            ensemble = Ensemble(members, weights)
        else:
            ensemble = Ensemble.equally_weighted(given.first_mean.T + drawn(given.initial_noise))
        return Ensemble(np.clip(ensemble.members, given.lower, given.upper), ensemble.weights)

    def _factor(self, ensemble: Ensemble) -> np.ndarray:
        """The lower triangular factor of the covariance, column by column."""
        if not self._logs_covariance:
            return np.zeros(0)
        size = ensemble.members.shape[1]
        upper = np.linalg.qr(np.vstack([ensemble.moments()[1], np.zeros((size, size))]), mode="r")
        return np.array(np.asarray(upper)[np.triu_indices(size)])

    def _factor_size(self) -> int:
        return self._state_size * (self._state_size + 1) // 2 * self._logs_covariance
