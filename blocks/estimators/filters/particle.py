"""The regularised particle filter."""

from types import SimpleNamespace
from typing import Annotated

import numpy as np
from pydantic import Field

from senseloop.blocks.estimators.filters.sampling import Ensemble, Evidence, SamplingFilter
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Count, Fixed

_RESAMPLE_BELOW = 0.5
"""This and the next are effective sample sizes, as shares of the number of particles."""
_FEWEST = 0.1
_MOST_STAGES = 30


class ParticleFilter(SamplingFilter):
    """A bootstrap filter: particles follow the model, and are weighted by the readings.

    When the effective sample size falls below half, it resamples systematically, and draws each
    particle from a kernel that keeps the mean and covariance. Readings that would leave less than
    a tenth are taken in by stages (tempering), with a resampling after each.
    """

    members: Annotated[Count, Field(ge=2)] = Field(1000, description="Number of particles.")
    bandwidth: Annotated[Fixed, Field(ge=0, le=1)] | None = Field(
        None, description="Width of the kernel over that of the ensemble; Silverman's if absent."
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

    def surviving(self, ensemble: Ensemble, alive: np.ndarray) -> Ensemble:
        """A particle for which the model fails loses its weight."""
        if alive.all() or not (weights := ensemble.weights * alive).any():
            return ensemble
        members = np.where(alive[:, None], ensemble.members, ensemble.members[weights.argmax()])
        return Ensemble(members, weights / weights.sum())

    def corrected(
        self, ensemble: Ensemble, readings: np.ndarray, evidence: Evidence, given: SimpleNamespace
    ) -> tuple[Ensemble, float, float]:
        mean, spread = ensemble.moments(evidence.expected(readings) / evidence.std)
        innovation = evidence.y / evidence.std - mean
        nis = innovation @ np.linalg.solve(spread.T @ spread + np.eye(len(mean)), innovation)
        likelihood, left = -np.log(np.sqrt(2 * np.pi) * evidence.std).sum(), 1.0
        for stage in range(1, _MOST_STAGES + 1):
            misfit = (((evidence.expected(readings) - evidence.y) / evidence.std) ** 2).sum(axis=1)
            misfit[np.isnan(misfit)] = np.inf
            share = (
                left if stage == _MOST_STAGES else _tempered_share(ensemble.weights, misfit, left)
            )
            weights, gained = _reweighted(ensemble.weights, share * misfit)
            ensemble, likelihood, left = (
                Ensemble(ensemble.members, weights),
                likelihood + gained,
                left - share,
            )
            if left or _effective_share(weights) < _RESAMPLE_BELOW:
                members = self._resampled(ensemble, given.random)
                ensemble = Ensemble.equally_weighted(np.clip(members, given.lower, given.upper))
            if not left:
                break
            readings = given.readings(ensemble.members)
        return ensemble, likelihood, nis

    def _resampled(self, ensemble: Ensemble, random: np.random.Generator) -> np.ndarray:
        count, size = ensemble.members.shape
        silverman = (4 / (count * (size + 2))) ** (1 / (size + 4))
        width = silverman if self.bandwidth is None else self.bandwidth
        mean, spread = ensemble.moments()
        factor = np.linalg.qr(spread, "r")
        chosen = ensemble.members[systematic(ensemble.weights, random.random())]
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


def _effective_share(weights: np.ndarray) -> float:
    """The effective sample size, as a share."""
    return float(1 / (len(weights) * (weights @ weights)))


def _tempered_share(weights: np.ndarray, misfit: np.ndarray, share: float) -> float:
    """Tempering: the largest share / 2ⁿ of the misfit that keeps enough effective particles."""
    fewest = min(_FEWEST, _effective_share(weights * np.isfinite(misfit)) / 2)
    while share > 1e-30 and _effective_share(_reweighted(weights, share * misfit)[0]) < fewest:
        share /= 2
    return share
