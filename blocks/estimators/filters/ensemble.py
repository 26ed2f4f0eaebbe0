"""The ensemble Kalman filter."""

from types import SimpleNamespace
from typing import Annotated

import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.estimators.filters.matrices import RESOLUTION
from senseloop.blocks.estimators.filters.readings import StackedOutputs
from senseloop.blocks.estimators.filters.sampling import Ensemble, Observation, SamplingFilter
from senseloop.blocks.estimators.states import States
from senseloop.blocks.grid import Grid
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

    def prepare(self) -> None:
        super().prepare()
        if self.localisation is None:
            return
        states, outputs = States.of(self.model), StackedOutputs(self.model)
        if states.places is None or not outputs.ports[outputs.state].meshes:
            raise InputError(
                "only a state on a mesh has distances. Use the full model, or remove this.",
                key=("localisation",),
            )
        if self._measurement_noise.mixing is not None:
            raise InputError(
                "readings with correlated noise have no one place. Give `measurement_std`.",
                key=("localisation",),
            )
        nodes = np.concatenate([Grid.of_signal(one).positions for one in outputs.ports.values()])
        sensors = np.array([row[row != 0] @ nodes[row != 0] for row in self._selection])
        own = nodes[outputs.starts[outputs.state] :][states.places]
        everything = np.r_[own, np.full(len(self._extra_names()), np.nan), sensors]
        distances = np.nan_to_num(np.abs(sensors[:, None] - everything))  # no position: no taper
        self._taper = gaspari_cohn(distances / self.localisation)

    def corrected(
        self, ensemble: Ensemble, readings: np.ndarray, data: Observation, given: SimpleNamespace
    ) -> tuple[Ensemble, float, float]:
        count, size = ensemble.members.shape
        joint = np.hstack([ensemble.members, data.expected(readings)])
        mean = joint.mean(axis=0)
        anomalies, likelihood, nis = joint - mean, 0.0, 0.0
        columns = np.r_[:size, size + data.places]
        for number, (y, noise) in enumerate(zip(data.y, data.std, strict=True)):
            own, innovation = anomalies[:, size + number].copy(), y - mean[size + number]
            variance = own @ own / (count - 1) + noise**2
            if variance <= (RESOLUTION * mean[size + number]) ** 2:
                continue
            gain = own @ anomalies / ((count - 1) * variance)
            if self._taper is not None:
                gain *= self._taper[data.places[number], columns]
            mean += gain * innovation
            anomalies -= np.outer(own / (1 + noise / np.sqrt(variance)), gain)
            nis += innovation**2 / variance
            likelihood -= np.log(2 * np.pi * variance) / 2
        members = mean[:size] + random_rotation(anomalies[:, :size], given.random)
        return Ensemble(members, ensemble.weights), likelihood - nis / 2, nis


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
