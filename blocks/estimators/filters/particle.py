"""The regularised particle filter."""

from types import SimpleNamespace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from senseloop.blocks.estimators.filters.sampling import Ensemble, Observation, SamplingFilter
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Count, Fixed

_RESAMPLE_BELOW = 0.5  # effective sample size, as a fraction of the particles
_TEMPER_BELOW = 0.1  # in the same unit
_MAX_CONDITION = 1e7  # of the noise's factor; the covariance's is its square, near 1 / epsilon
_WIDENING, _MAX_WIDENING = 4.0, 1.5
"""Sampling errors shrink the covariance by about size / ESS each time, and would collapse it.

The factor on that share is empirical, from Lorenz-63. It fades as the particles become many.
"""
_MAX_STAGES = 30  # The last stage of tempering applies all the remaining likelihood.


class ParticleFilter(SamplingFilter):
    """A bootstrap particle filter: particles follow the model, and the readings weight them.

    When the effective sample size falls below half, it resamples systematically, and draws each
    particle from a kernel that keeps the mean, and makes up for the covariance that a finite
    sample loses. If the readings would reduce that size below a tenth, they are applied in stages
    (tempering), with resampling after each.
    """

    members: Annotated[Count, Field(ge=2)] = Field(1000, description="Number of particles.")
    bandwidth: Annotated[Fixed, Field(ge=0, le=1)] | None = Field(
        None, description="Kernel width relative to the spread; Silverman's rule if absent."
    )

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        block = super().with_wiring(circuit, name)
        noise = block._sensor_noise
        singular = noise.mixing is not None and np.linalg.cond(noise.mixing) > _MAX_CONDITION
        if singular or not noise.std.all():
            raise InputError(
                "no particle can match a reading without noise. Give a `measurement_std` above "
                "zero for each."
            )
        return block

    def drop_failed(self, ensemble: Ensemble, alive: np.ndarray) -> Ensemble:
        """A particle for which the model fails loses its weight."""
        if alive.all() or not (weights := ensemble.weights * alive).any():
            return ensemble
        members = np.where(alive[:, None], ensemble.members, ensemble.members[weights.argmax()])
        return Ensemble(members, weights / weights.sum())

    def corrected(
        self, ensemble: Ensemble, readings: np.ndarray, data: Observation, given: SimpleNamespace
    ) -> tuple[Ensemble, float, float]:
        mean, spread = ensemble.moments(data.expected(readings) / data.std)
        innovation = data.y / data.std - mean
        nis = innovation @ np.linalg.solve(spread.T @ spread + np.eye(len(mean)), innovation)
        likelihood, remaining = -np.log(np.sqrt(2 * np.pi) * data.std).sum(), 1.0
        for stage in range(1, _MAX_STAGES + 1):
            misfit = (((data.expected(readings) - data.y) / data.std) ** 2).sum(axis=1)
            misfit[np.isnan(misfit)] = np.inf
            exponent = remaining
            if stage < _MAX_STAGES:
                exponent = _tempering_exponent(ensemble.weights, misfit, remaining)
            weights, gained = _reweighted(ensemble.weights, exponent * misfit)
            ensemble = Ensemble(ensemble.members, weights)
            likelihood += gained
            remaining -= exponent
            if remaining or _ess_fraction(weights) < _RESAMPLE_BELOW:
                members = self._resampled(ensemble, given.random)
                ensemble = Ensemble.equally_weighted(np.clip(members, given.lower, given.upper))
            if not remaining:
                break
            readings = given.readings(ensemble.members)
        return ensemble, likelihood, nis

    def _resampled(self, ensemble: Ensemble, random: np.random.Generator) -> np.ndarray:
        count, size = ensemble.members.shape
        silverman = (4 / (count * (size + 2))) ** (1 / (size + 4))
        width = silverman if self.bandwidth is None else self.bandwidth
        mean, spread = ensemble.moments()
        factor = np.linalg.qr(spread, "r")
        chosen = ensemble.members[systematic_resampling(ensemble.weights, random.random())]
        jitter = random.standard_normal((count, len(factor))) @ factor
        effective = count * _ess_fraction(ensemble.weights)
        widening = np.sqrt(min(1 + _WIDENING * size / effective, _MAX_WIDENING))
        deviations = np.sqrt(1 - width**2) * (chosen - mean) + width * jitter
        return np.asarray(mean + widening * deviations)


def systematic_resampling(weights: np.ndarray, offset: float) -> np.ndarray:
    """Systematic resampling: the indices at N evenly spaced points, the first at `offset` / N."""
    edges = np.cumsum(weights)
    pointers = (offset + np.arange(len(weights))) / len(weights) * edges[-1]
    return np.asarray(edges[:-1].searchsorted(pointers, "right"))


def _reweighted(weights: np.ndarray, misfit: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights times exp(-misfit / 2), normalised, and the logarithm of their sum."""
    logs = np.log(weights) - misfit / 2
    scaled = np.exp(logs - logs.max())
    return scaled / scaled.sum(), float(logs.max() + np.log(scaled.sum()))


def _ess_fraction(weights: np.ndarray) -> float:
    """The effective sample size (ESS) 1 / Σ w², as a fraction of the number of particles."""
    return float(1 / (len(weights) * (weights @ weights)))


def _tempering_exponent(weights: np.ndarray, misfit: np.ndarray, exponent: float) -> float:
    """The largest exponent / 2ⁿ for the likelihood that keeps enough effective particles."""
    fewest = min(_TEMPER_BELOW, _ess_fraction(weights * np.isfinite(misfit)) / 2)
    while exponent > 1e-30 and _ess_fraction(_reweighted(weights, exponent * misfit)[0]) < fewest:
        exponent /= 2
    return exponent
