"""The regularised particle filter."""

from types import SimpleNamespace
from typing import Annotated

import numpy as np
from pydantic import Field

from senseloop.blocks.estimators.filters.sampling import Cloud, Evidence, SamplingFilter
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Count, Fixed

_RESAMPLE_BELOW = 0.5
"""The share of the particles that still count, as is the next."""
_FEWEST = 0.1
_MOST_STAGES = 30


class ParticleFilter(SamplingFilter):
    """A bootstrap filter: particles follow the model, and are weighted by the readings.

    When fewer than half count, it resamples systematically, and draws each particle from a
    kernel that keeps the cloud's mean and covariance. Readings that would leave under a tenth are
    taken in by stages, with a resampling after each.
    """

    members: Annotated[Count, Field(ge=2)] = Field(1000, description="Number of particles.")
    bandwidth: Annotated[Fixed, Field(ge=0, le=1)] | None = Field(
        None, description="Width of the kernel over that of the cloud; Silverman's if absent."
    )

    def prepare(self) -> None:
        super().prepare()
        noise = self._measurement_noise
        singular = noise.mixing is not None and np.linalg.cond(noise.mixing) > 1e7
        if singular or not noise.std.all():
            raise InputError(
                "no particle can match a reading without noise. Give a `measurement_std` above "
                "zero for each."
            )

    def surviving(self, cloud: Cloud, alive: np.ndarray) -> Cloud:
        """A particle for which the model fails loses its weight."""
        if alive.all() or not (weights := cloud.weights * alive).any():
            return cloud
        members = np.where(alive[:, None], cloud.members, cloud.members[weights.argmax()])
        return Cloud(members, weights / weights.sum())

    def corrected(
        self, cloud: Cloud, readings: np.ndarray, evidence: Evidence, given: SimpleNamespace
    ) -> tuple[Cloud, float, float]:
        mean, spread = cloud.moments(evidence.expected(readings) / evidence.std)
        innovation = evidence.y / evidence.std - mean
        nis = innovation @ np.linalg.solve(spread.T @ spread + np.eye(len(mean)), innovation)
        likelihood, left = -np.log(np.sqrt(2 * np.pi) * evidence.std).sum(), 1.0
        for stage in range(1, _MOST_STAGES + 1):
            misfit = (((evidence.expected(readings) - evidence.y) / evidence.std) ** 2).sum(axis=1)
            misfit[np.isnan(misfit)] = np.inf
            share = left if stage == _MOST_STAGES else _bearable(cloud.weights, misfit, left)
            weights, gained = _reweighted(cloud.weights, share * misfit)
            cloud, likelihood, left = (
                Cloud(cloud.members, weights),
                likelihood + gained,
                left - share,
            )
            if left or _counting(weights) < _RESAMPLE_BELOW:
                members = self._resampled(cloud, given.random)
                cloud = Cloud.even(np.clip(members, given.lower, given.upper))
            if not left:
                break
            readings = given.readings(cloud.members)
        return cloud, likelihood, nis

    def _resampled(self, cloud: Cloud, random: np.random.Generator) -> np.ndarray:
        count, size = cloud.members.shape
        silverman = (4 / (count * (size + 2))) ** (1 / (size + 4))
        width = silverman if self.bandwidth is None else self.bandwidth
        mean, spread = cloud.moments()
        factor = np.linalg.qr(spread, "r")
        chosen = cloud.members[systematic(cloud.weights, random.random())]
        jitter = random.standard_normal((count, len(factor))) @ factor
        return np.asarray(mean + np.sqrt(1 - width**2) * (chosen - mean) + width * jitter)


def systematic(weights: np.ndarray, offset: float) -> np.ndarray:
    """The indexes that N evenly spaced pointers hit, the first at `offset` / N."""
    edges = np.cumsum(weights)
    pointers = (offset + np.arange(len(weights))) / len(weights) * edges[-1]
    return np.asarray(edges[:-1].searchsorted(pointers, "right"))


def _reweighted(weights: np.ndarray, misfit: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights times exp(-misfit / 2), normalised, and the logarithm of their sum."""
    logs = np.log(weights) - misfit / 2
    scaled = np.exp(logs - logs.max())
    return scaled / scaled.sum(), float(logs.max() + np.log(scaled.sum()))


def _counting(weights: np.ndarray) -> float:
    """The effective sample size, as a share."""
    return float(1 / (len(weights) * (weights @ weights)))


def _bearable(weights: np.ndarray, misfit: np.ndarray, share: float) -> float:
    """As much of that share of the misfit as leaves enough particles that count."""
    fewest = min(_FEWEST, _counting(weights * np.isfinite(misfit)) / 2)
    while share > 1e-30 and _counting(_reweighted(weights, share * misfit)[0]) < fewest:
        share /= 2
    return share
