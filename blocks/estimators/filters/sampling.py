"""What the ensemble and particle filters share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated, Any

import casadi
import numpy as np
from casadi import SX
from pydantic import Field

from senseloop.blocks.estimators.filters.filter import Filter, Hit, Posterior
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.numeric import Mapped, in_python
from senseloop.engine.core import Horizon, Timetable
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Count, Number
from senseloop.engine.solvers import batch_size, propagate

_MOST_NUMBERS = 500_000


@dataclass(frozen=True)
class Ensemble:
    """States, one in each row, with weights that sum to 1."""

    members: np.ndarray
    weights: np.ndarray

    @classmethod
    def equally_weighted(cls, members: np.ndarray) -> "Ensemble":
        return cls(members, np.full(len(members), 1 / len(members)))

    def moments(self, values: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the A for which AᵀA is the covariance, of the members or their values."""
        values, weights = self.members if values is None else values, self.weights
        values = np.where(weights[:, None] > 0, values, 0)
        mean = weights @ values
        unbiased = weights * len(weights) / (len(weights) - 1)
        return mean, np.sqrt(unbiased)[:, None] * (values - mean)


@dataclass(frozen=True)
class Evidence:
    """The readings of a hit that are to be taken in, with their noise made independent."""

    places: np.ndarray
    rotation: np.ndarray | None
    """From those readings to combinations with independent noise, unless they have it."""
    y: np.ndarray
    std: np.ndarray
    log_scale: float
    """What a log-density of the combinations gains as one of the readings."""

    @classmethod
    def of(cls, y: np.ndarray, accepted: np.ndarray, noise: np.ndarray) -> "Evidence":
        places = np.flatnonzero(accepted)
        factor = noise[places]
        std = np.linalg.norm(factor, axis=1)
        if (np.count_nonzero(factor, axis=0) <= 1).all():
            return cls(places, None, y[places], std, 0.0)
        scale = np.where(std > 0, std, 1)
        vectors, levels, _ = np.linalg.svd(factor / scale[:, None], full_matrices=False)
        rotation = vectors / scale[:, None]
        return cls(places, rotation, y[places] @ rotation, levels, -float(np.log(scale).sum()))

    def expected(self, readings: np.ndarray) -> np.ndarray:
        """What each member's readings mean for `y`."""
        picked = readings[:, self.places]
        return picked if self.rotation is None else picked @ self.rotation


class SamplingFilter(Filter, ABC):
    """Its belief is the covariance's factor if that is logged, the weights, and the members."""

    members: Annotated[Count, Field(ge=2)] = Field(description="Number of states that it carries.")
    inflation: Annotated[Number, Field(ge=1)] = Field(
        1, description="Factor on each member's distance from the mean, after predicting."
    )

    @abstractmethod
    def corrected(
        self, ensemble: Ensemble, readings: np.ndarray, evidence: Evidence, given: SimpleNamespace
    ) -> tuple[Ensemble, float, float]:
        """The ensemble given the evidence, the log-likelihood, and the NIS. It runs on numbers."""

    def prepare(self) -> None:
        super().prepare()
        if self.members * (self._state_size + 1) > _MOST_NUMBERS:
            raise InputError(
                f"its members hold more numbers than the limit of {_MOST_NUMBERS:,}. "
                "Use fewer members, or a reduced model.",
                key=("members",),
            )

    def timetable(self, horizon: Horizon) -> Timetable:
        """The last column seeds the hit's draws."""
        hits, fresh = self.hits(horizon), super().timetable(horizon)
        seeds = Timetable(hits, np.floor(horizon.random().random(len(hits)) * 2**53))
        return fresh.beside(seeds) if fresh else seeds

    def first_belief(self) -> Array:
        return np.zeros(self._factor_size() + self.members * (1 + self._state_size))

    def logged(self, belief: SX) -> Array:
        return belief[: self._factor_size(), 0]

    def cycle(self, belief: SX, hit: Hit) -> Posterior:
        size, count, shown = self._state_size, self.members, self.reported_size()

        # `auto` ends member by member if one fails. With other solvers, its whole batch would.
        width = batch_size(size, count, hit.stepping) if self.solver == "auto" else 1

        def propagated(members_and_spread: SX) -> SX:
            members, spread = casadi.vertsplit(members_and_spread, size)
            return propagate(hit.model, members, spread[:, 0], hit.interval, hit.stepping)[0]

        arguments = {
            "propagated": Mapped(propagated, 2 * size, count, width),
            "readings": Mapped(hit.readings, size, count),
            "reported": Mapped(hit.reported, size, count),
            "belief": belief[self._factor_size() :],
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
        sizes = [belief.numel(), shown, shown, *Innovations.sizes(hit.y.numel())]
        belief, mean, std, *logged = in_python(self, self._cycle, sizes, arguments)
        return Posterior(belief, 0.0, mean, std, Innovations(*logged))

    def _cycle(self, given: SimpleNamespace) -> list[Any]:
        given.random = np.random.default_rng(int(given.seed.item()))
        ensemble = self._predicted(given)
        readings = given.readings(ensemble.members)
        ensemble = self.surviving(
            ensemble, np.isfinite(np.hstack([ensemble.members, readings])).all(axis=1)
        )
        predicted, spread = ensemble.moments(readings)
        std = np.sqrt((spread**2).sum(axis=0) + (given.measurement_noise**2).sum(axis=1))
        y, present = given.y[:, 0], given.present[:, 0] > 0
        innovation = present * (y - predicted)
        used = present & (std > 0) & (np.abs(innovation) <= given.gate.item() * std)
        likelihood = nis = 0.0
        if used.any():
            evidence = Evidence.of(y, used, given.measurement_noise)
            ensemble, likelihood, nis = self.corrected(ensemble, readings, evidence, given)
            likelihood += evidence.log_scale
        ensemble = Ensemble(np.clip(ensemble.members, given.lower, given.upper), ensemble.weights)
        mean, spread = ensemble.moments(given.reported(ensemble.members))
        belief = np.r_[self._factor(ensemble), ensemble.weights, ensemble.members.ravel()]
        logged = Innovations(likelihood, nis, predicted, std, innovation, present, used)
        return [belief, mean, np.linalg.norm(spread, axis=0), *logged]

    def surviving(self, ensemble: Ensemble, alive: np.ndarray) -> Ensemble:
        """The ensemble after the model failed for some members. By default it diverges."""
        return ensemble

    def _predicted(self, given: SimpleNamespace) -> Ensemble:
        def drawn(factor: np.ndarray) -> np.ndarray:
            draws = given.random.standard_normal((self.members, len(factor)))
            return np.asarray((draws - draws.mean(axis=0)) @ factor.T)

        if given.started.item():
            weights, members = np.split(given.belief[:, 0], [self.members])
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
