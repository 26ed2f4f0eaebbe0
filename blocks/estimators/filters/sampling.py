"""The base class of the Monte Carlo filters: the ensemble Kalman filter and the particle filter."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated, Any, Self

import casadi
import numpy as np
from casadi import SX
from pydantic import Field

from senseloop.blocks.estimators.filters.filter import CycleResult, Filter, Moments
from senseloop.blocks.estimators.filters.gating import within_gate
from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.numeric import Vectorised, call_numpy
from senseloop.blocks.estimators.filters.schedule import Row
from senseloop.blocks.estimators.filters.step import Step
from senseloop.engine import symbolic
from senseloop.engine.core import Horizon, Timetable, count_reached, merge_times
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Count, Number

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

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        block = super().with_wiring(circuit, name)
        if self.members * (block._state_size + sum(block._slots.values()) + 1) > _MAX_NUMBERS:
            raise InputError(
                f"its members hold more numbers than the limit of {_MAX_NUMBERS:,}. "
                "Use fewer members, or a reduced model.",
                key=("members",),
            )
        return block

    def timetable(self, horizon: Horizon) -> Timetable:
        """Adds a last column, with the seed of each stop's random numbers."""
        table = super().timetable(horizon)
        stops = hits = horizon.hits(self.schedule().clock)
        if table:
            # A live run may stop more often, but draws nothing there.
            noisy = table.rows[:, Row._fields.index("noise_time")] > horizon.start
            stops = merge_times(
                [hits, table.times[noisy], table.times[table.times == horizon.start]]
            )
        seeds = np.floor(horizon.random().random(len(stops)) * 2**53)
        if table is None:
            return Timetable(stops, seeds)
        seeds = np.r_[0, seeds][count_reached(stops, table.times)]
        return Timetable(table.times, np.column_stack([table.rows, seeds]))

    def initial_distribution(self) -> Array:
        return np.zeros(self._factor_size() + self.members * (1 + self.total_size()))

    def posterior_of_format_1(self, old: np.ndarray) -> Array:
        head, members = np.split(old, [self._factor_size() + self.members])
        members = members.reshape(self.members, self._state_size)
        return [head, np.pad(members, [(0, 0), (0, self.total_size() - self._state_size)])]

    def log_entries(self, posterior: SX) -> Array:
        return posterior[: self._factor_size(), 0]

    def cycle(self, posterior: SX, step: Step) -> CycleResult:
        size, own, count, readings = step.size, step.model.size, self.members, step.y.numel()
        propagator = step.model.propagator

        # If a batch fails, `auto` retries each member alone. Other solvers would lose the batch.
        width = propagator.batch_size(count) if self.solver == "auto" else 1

        def propagated(members_and_spread: SX) -> SX:
            members, spread = casadi.vertsplit(members_and_spread, size)
            points = propagator.propagate(members[:own, :], spread[:own, 0], step.interval)[0]
            if size == own:
                return points
            return casadi.vertcat(points, symbolic.map_columns(step.slots, members))

        def accepted(both: SX) -> SX:
            innovation, factor = both[:readings], both[readings:].reshape((readings, readings))
            return (
                step.present
                if self.gate is None
                else within_gate(factor, innovation, step.present, self.gate)
            )

        lower, upper = self._bounds.padded(size)
        arguments = {
            "propagated": Vectorised(propagated, 2 * size, count, width),
            "readings": Vectorised(step.readings, size, count),
            "reported": Vectorised(step.reported, size, count),
            "noise_at": Vectorised(lambda mean: step.measurement_noise(mean).T, size, 1),
            "accepted": Vectorised(accepted, readings * (1 + readings), 1)
            if self.gate is not None
            else 0,
            "posterior": posterior[self._factor_size() :],
            "first_mean": symbolic.column([step.model.start, np.zeros(size - own)]),
            "initial_noise": self.initial_factor(),
            "process_noise": step.process_noise,
            "lower": lower.T,
            "upper": upper.T,
            "y": step.y,
            "present": step.present,
            "started": step.started,
            "inflation": 1 + (self.inflation - 1) * self.context.due,
            "seed": self.row[-1],
        }
        sizes = [
            posterior.numel(),
            size,
            size,
            *[self.reported_size()] * 2,
            *Innovations.sizes(readings),
        ]
        posterior, mean, std, *others = call_numpy(self, self._cycle, sizes, arguments)
        state, outputs = Moments(mean[:own], std[:own]), self._outputs(posterior, step)
        return CycleResult(
            posterior, 0.0, state, Moments(*others[:2]), outputs, Innovations(*others[2:])
        )

    def _outputs(self, posterior: SX, step: Step) -> Moments:
        """In a call of their own, since they may read a `u` that depends on the estimate."""
        if not step.model.other_ports:
            return Moments(SX(0, 1), SX(0, 1))

        def moments(given: SimpleNamespace) -> Moments:
            ensemble = self._unpacked(given.posterior)
            return _moments(ensemble, given.outputs(ensemble.members))

        outputs = Vectorised(step.outputs, step.size, self.members)
        arguments = {"outputs": outputs, "posterior": posterior[self._factor_size() :]}
        return Moments(
            *call_numpy(self, moments, [step.outputs(step.centre).numel()] * 2, arguments)
        )

    def _cycle(self, given: SimpleNamespace) -> list[Any]:
        given.random = np.random.default_rng(int(given.seed.item()))
        ensemble = self._predicted(given)
        readings = given.readings(ensemble.members)
        alive = np.isfinite(np.hstack([ensemble.members, readings])).all(axis=1)
        ensemble = self.drop_failed(ensemble, alive)
        y, present = given.y[:, 0], given.present[:, 0] > 0
        noise = given.noise_at(ensemble.moments()[0][None]).reshape(len(y), -1)
        predicted, spread = ensemble.moments(readings)
        std = np.sqrt((spread**2).sum(axis=0) + (noise**2).sum(axis=1))
        innovation, used = present * (y - predicted), present & (std > 0)
        if callable(given.accepted):
            root = np.linalg.qr(np.vstack([spread, noise.T, np.zeros((len(y), len(y)))]), "r")
            used &= given.accepted(np.r_[innovation, np.ravel(root)][None])[0] > 0
        likelihood = nis = 0.0
        if used.any():
            data = Observation.of(y, used, noise)
            ensemble, likelihood, nis = self.corrected(ensemble, readings, data, given)
            likelihood += data.log_scale
        ensemble = Ensemble(np.clip(ensemble.members, given.lower, given.upper), ensemble.weights)
        posterior = np.r_[self._factor(ensemble), ensemble.weights, ensemble.members.ravel()]
        logged = Innovations(likelihood, nis, predicted, std, innovation, present, used)
        reported = _moments(ensemble, given.reported(ensemble.members))
        return [posterior, *_moments(ensemble, ensemble.members), *reported, *logged]

    def _unpacked(self, posterior: np.ndarray) -> Ensemble:
        weights, members = np.split(posterior[:, 0], [self.members])
        return Ensemble(members.reshape(self.members, -1), weights)

    def drop_failed(self, ensemble: Ensemble, alive: np.ndarray) -> Ensemble:
        """Handles the members for which the model failed. By default the filter diverges."""
        return ensemble

    def _predicted(self, given: SimpleNamespace) -> Ensemble:
        def drawn(factor: np.ndarray) -> np.ndarray:
            draws = given.random.standard_normal((self.members, factor.shape[1]))
            return np.asarray((draws - draws.mean(axis=0)) @ factor.T)

        def propagated(members: np.ndarray) -> np.ndarray:
            spread = np.broadcast_to(members.std(axis=0), members.shape)
            return np.asarray(given.propagated(np.hstack([members, spread])))

        if given.started.item():
            last = self._unpacked(given.posterior)
            members = propagated(last.members) + drawn(given.process_noise)
            if (inflation := given.inflation.item()) != 1:
                members += (inflation - 1) * (members - last.weights @ np.nan_to_num(members))
            ensemble = Ensemble(members, last.weights)
        else:  # No time passes, but events may fire.
            members = np.clip(
                given.first_mean.T + drawn(given.initial_noise), given.lower, given.upper
            )
            ensemble = Ensemble.equally_weighted(propagated(members))
        return Ensemble(np.clip(ensemble.members, given.lower, given.upper), ensemble.weights)

    def _factor(self, ensemble: Ensemble) -> np.ndarray:
        """The lower triangular factor of the covariance, column by column."""
        if not self._logs_covariance:
            return np.zeros(0)
        size = self._state_size
        spread = ensemble.moments(ensemble.members[:, :size])[1]
        upper = np.linalg.qr(np.vstack([spread, np.zeros((size, size))]), mode="r")
        return np.array(np.asarray(upper)[np.triu_indices(size)])

    def _factor_size(self) -> int:
        return self._state_size * (self._state_size + 1) // 2 * self._logs_covariance


def _moments(ensemble: Ensemble, values: np.ndarray) -> Moments:
    mean, spread = ensemble.moments(values)
    return Moments(mean, np.linalg.norm(spread, axis=0))
