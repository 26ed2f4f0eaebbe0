"""Estimates the whole state from a few readings by gappy POD (García et al., appendix A)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from senseloop.blocks.design.reduction.basis import Basis
from senseloop.blocks.grid import Floats, Grid, Mask


def reading_variance(basis: Basis, places: Grid, noise_std: Floats | float) -> Floats:
    """The variance of each reading about the modes: sensor noise plus truncation error."""
    # Without a floor, a noise-free sensor on an exact basis would get an infinite weight.
    floor = 1e-8 * basis.modes_at(places) ** 2 @ basis.variances + 1e-16 * basis.variances.max()
    variance = np.square(noise_std) + basis.grid.sampler(places)(basis.residual)
    return np.asarray(np.maximum(variance, floor))


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Weighted least squares with an optional prior: c = (prior + Q W Qᵀ)⁻¹ Q W (y - offset)."""

    basis: Basis
    rows: Floats
    """Qᵀ, the modes at the sensors."""
    offset: Floats
    weights: Floats
    """The diagonal of W."""
    prior: Floats
    """The diagonal of the coefficients' prior information."""

    @classmethod
    def least_squares(cls, basis: Basis, places: Grid, weights: Floats | float = 1.0) -> Self:
        """`weights` are 1 for point sensors, and the mass of each node for arrays."""
        sampler = basis.grid.sampler(places)
        scaled = weights / sampler(basis.scale) ** 2
        return cls(basis, basis.modes_at(places), sampler(basis.mean), scaled, np.zeros(basis.size))

    @classmethod
    def bayesian(cls, basis: Basis, places: Grid, noise_std: Floats | float = 0.0) -> Self:
        """The posterior mean, with the POD eigenvalues as the coefficients' prior variances."""
        offset = basis.grid.sampler(places)(basis.mean)
        weights = 1 / reading_variance(basis, places, noise_std)
        return cls(basis, basis.modes_at(places), offset, weights, 1 / basis.variances)

    def gain(self, present: Mask) -> Floats:
        """c = gain · (y - offset), from the sensors that are present."""
        root = np.sqrt(self.weights * present)
        return np.asarray(self._covariance_factor(present)[:, : len(root)] * root)

    def std(self, present: Mask) -> Floats:
        """Each channel's posterior standard deviation, including the truncation error."""
        spread = self.basis.modes @ self._covariance_factor(present)
        return np.asarray(np.sqrt(np.sum(spread**2, axis=1) + self.basis.residual))

    def __call__(self, readings: Floats) -> Floats:
        """The estimated state for each row of readings. NaN is a missing reading."""
        patterns, pattern_of = np.unique(~np.isnan(readings), axis=0, return_inverse=True)
        deviations = np.nan_to_num(readings - self.offset)
        coefficients = np.empty((len(readings), self.basis.size))
        for index, present in enumerate(patterns):
            rows = pattern_of.ravel() == index
            coefficients[rows] = deviations[rows] @ self.gain(present).T
        return self.basis.expand(coefficients)

    def _covariance_factor(self, present: Mask) -> Floats:
        """F with F Fᵀ = (prior + Q W Qᵀ)⁻¹, found without squaring the condition number."""
        root = np.sqrt(self.weights * present)[:, None]
        return np.asarray(np.linalg.pinv(np.vstack([root * self.rows, np.diag(self.prior**0.5)])))
