"""The whole state from a few readings and a basis (García et al., appendix A)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from senseloop.blocks.design.reduction.basis import Basis
from senseloop.blocks.grid import Floats, Grid, Mask


def reading_variance(basis: Basis, places: Grid, noise_std: Floats | float) -> Floats:
    """What a reading differs from the modes by: its noise, and the modes that were left out."""
    # A perfect sensor on a perfect basis would carry infinite information.
    floor = 1e-8 * basis.modes_at(places) ** 2 @ basis.variances + 1e-16 * basis.variances.max()
    variance = np.square(noise_std) + basis.grid.sampler(places)(basis.residual)
    return np.asarray(np.maximum(variance, floor))


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """c = (prior + Q W Qᵀ)⁻¹ Q W (y - offset): equation A.6, with an optional prior."""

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
        """The posterior mean, for coefficients that vary as they did in the snapshots."""
        offset = basis.grid.sampler(places)(basis.mean)
        weights = 1 / reading_variance(basis, places, noise_std)
        return cls(basis, basis.modes_at(places), offset, weights, 1 / basis.variances)

    def gain(self, present: Mask) -> Floats:
        """c = gain · (y - offset), from the sensors that are present."""
        root = np.sqrt(self.weights * present)
        return np.asarray(self._factor(present)[:, : len(root)] * root)

    def std(self, present: Mask) -> Floats:
        """Each channel's posterior standard deviation, with the modes that were left out."""
        spread = self.basis.modes @ self._factor(present)
        return np.asarray(np.sqrt(np.sum(spread**2, axis=1) + self.basis.residual))

    def __call__(self, readings: Floats) -> Floats:
        """A state for each row of readings, in which NaN is a missing reading."""
        patterns, kinds = np.unique(~np.isnan(readings), axis=0, return_inverse=True)
        deviations = np.nan_to_num(readings - self.offset)
        coefficients = np.empty((len(readings), self.basis.size))
        for kind, present in enumerate(patterns):
            rows = kinds.ravel() == kind
            coefficients[rows] = deviations[rows] @ self.gain(present).T
        return self.basis.expand(coefficients)

    def _factor(self, present: Mask) -> Floats:
        """F with F Fᵀ = (prior + Q W Qᵀ)⁻¹, found without squaring the condition number."""
        root = np.sqrt(self.weights * present)[:, None]
        return np.asarray(np.linalg.pinv(np.vstack([root * self.rows, np.diag(self.prior**0.5)])))
