"""The ensemble Kalman filter."""

from types import SimpleNamespace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.estimators.filters.matrices import RESOLUTION
from senseloop.blocks.estimators.filters.sampling import Ensemble, Observation, SamplingFilter
from senseloop.blocks.estimators.states import States
from senseloop.blocks.grid import Grid
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Count, Fixed


class EnKF(SamplingFilter):
    """The serial square-root ensemble Kalman filter of Whitaker and Hamill.

    Each reading moves the mean by K times its innovation. The members' deviations from the mean
    are updated with the reduced gain K / (1 + √(R / (H P Hᵀ + R))), so no reading is perturbed.
    A random rotation then mixes the members, so that no single outlier carries all the spread.
    """

    members: Annotated[Count, Field(ge=2)] = Field(50, description="Size of the ensemble.")
    localisation: Annotated[Fixed, Field(gt=0)] | None = Field(
        None, description="Distance along the fields beyond which a reading changes nothing."
    )
    _taper: np.ndarray | None = PrivateAttr(None)
    """Localisation weights: a row for each reading, a column for each state and each reading."""

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        block = super().with_wiring(circuit, name)
        if self.localisation is None:
            return block
        states = States.of(self.model)
        if states.places is None or not self.model.state_signal.meshes:
            raise InputError(
                "only a state on a mesh has distances. Use the full model, or remove this.",
                key=("localisation",),
            )
        if block._sensor_noise.mixing is not None:
            raise InputError(
                "readings with correlated noise have no one place. Give `measurement_std`.",
                key=("localisation",),
            )
        nodes = Grid.of_signal(self.model.state_signal).positions[states.places]
        weights = np.abs(block._measurement.jacobian())
        sensors = np.array(
            [_position(nodes[row > 0], row[row > 0], self.localisation) for row in weights]
        )
        distances = np.nan_to_num(np.abs(sensors[:, None] - np.r_[nodes, sensors]))
        block._taper = gaspari_cohn(distances / self.localisation)
        return block

    def corrected(
        self, ensemble: Ensemble, readings: np.ndarray, data: Observation, given: SimpleNamespace
    ) -> tuple[Ensemble, float, float]:
        count, size = ensemble.members.shape
        joint = np.hstack([ensemble.members, data.expected(readings)])
        mean = joint.mean(axis=0)
        anomalies, likelihood, nis = joint - mean, 0.0, 0.0
        if self._taper is not None:
            # The unknowns and the slots for late readings have no position, and so no taper.
            nodes = self._taper.shape[1] - len(self._taper)
            tapered, columns = (
                np.r_[:nodes, size : joint.shape[1]],
                np.r_[:nodes, nodes + data.places],
            )
        for number, (y, noise) in enumerate(zip(data.y, data.std, strict=True)):
            own, innovation = anomalies[:, size + number].copy(), y - mean[size + number]
            variance = own @ own / (count - 1) + noise**2
            if variance <= (RESOLUTION * mean[size + number]) ** 2:
                continue
            gain = own @ anomalies / ((count - 1) * variance)
            if self._taper is not None:
                gain[tapered] *= self._taper[data.places[number], columns]
            mean += gain * innovation
            anomalies -= np.outer(own / (1 + noise / np.sqrt(variance)), gain)
            nis += innovation**2 / variance
            likelihood -= np.log(2 * np.pi * variance) / 2
        members = mean[:size] + random_rotation(anomalies[:, :size], given.random)
        return Ensemble(members, ensemble.weights), likelihood - nis / 2, nis


def _position(nodes: np.ndarray, weights: np.ndarray, reach: float) -> float:
    """Of a reading of those nodes. NaN if it has none, as a mean over the whole field has not."""
    return (
        float(weights @ nodes / weights.sum()) if len(nodes) and np.ptp(nodes) < reach else np.nan
    )


def random_rotation(anomalies: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Mixes the rows by a random rotation that keeps their zero mean and their covariance."""
    count, size = anomalies.shape
    factor = anomalies[1:] - anomalies[0] / (np.sqrt(count) + 1)  # same covariance, one row less
    if len(factor) > size:
        factor = np.linalg.qr(factor).R
    draws = random.standard_normal((count, len(factor)))
    directions, triangle = np.linalg.qr(draws - draws.mean(axis=0))
    return np.asarray(directions * np.sign(np.diag(triangle)) @ factor)


def gaspari_cohn(distance: np.ndarray) -> np.ndarray:
    """The Gaspari-Cohn taper: it falls smoothly from 1 at distance 0, to 0 at distance 1."""
    r = 2 * distance
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * np.maximum(r, 1))
    return np.where(r <= 1, near, np.where(r < 2, far, 0))
