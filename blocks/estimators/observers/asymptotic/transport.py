"""The linear transport operator of one invariant, which also governs the observer's error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

_MAX_SCALING = 1e6
"""The largest ratio of exp(μ z) along the tube. Above it, a sum of modes loses too many digits."""
_DENSE_SIZE = 200  # Below this, a dense solution takes less time than importing scipy.


@dataclass(frozen=True)
class Tridiagonal:
    """A tridiagonal matrix on the nodes without a Dirichlet condition, with their lumped `mass`."""

    lower: np.ndarray
    diagonal: np.ndarray
    upper: np.ndarray
    mass: np.ndarray

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        product: np.ndarray = self.diagonal[:, None] * columns
        product[1:] += self.lower[:, None] * columns[:-1]
        product[:-1] += self.upper[:, None] * columns[1:]
        return product

    def scaling(self) -> np.ndarray | None:
        """The discrete exp(-μ z) of Lemma 1 that symmetrises the matrix, or None if none does."""
        forward, backward = self._couplings()
        if not ((forward > 0) & (backward > 0)).all():
            return None
        exponent = np.r_[0, np.cumsum(np.log(forward / backward))] / 2
        return None if np.ptp(exponent) > np.log(_MAX_SCALING) else np.exp(exponent)

    def slowest_modes(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first decay rates, their eigenvectors V, and the rows W with W V = I."""
        scaling = self.scaling()
        assert scaling is not None, "only an operator with a scaling has real modes"
        off_diagonal = -np.sqrt(self.lower * self.upper)
        if len(self.diagonal) < _DENSE_SIZE:
            rates, vectors = np.linalg.eigh(np.diag(-self.diagonal) + np.diag(off_diagonal, -1))
        else:
            from scipy.linalg import eigh_tridiagonal

            rates, vectors = eigh_tridiagonal(
                -self.diagonal, off_diagonal, select="i", select_range=(0, count - 1)
            )
        root, vectors = scaling * np.sqrt(self.mass), vectors[:, :count]
        return rates[:count], vectors / root[:, None], vectors.T * root

    def decay_rate(self) -> float:
        """The slowest decay rate, δ + d ν of Proposition 1. Rounding error is returned as 0."""
        rate = float(self.slowest_modes(1)[0][0])
        return rate if abs(rate) > 1e-14 * np.abs(self.diagonal).max() else 0.0

    def conductances(self) -> np.ndarray:
        """D / h of each element."""
        forward, backward = self._couplings()
        return np.asarray((forward + backward) / 2)

    def velocity(self) -> float:
        forward, backward = self._couplings()
        return float(np.mean(backward - forward))

    def diffusion_alone(self, inflow: int | None) -> Self:
        """(D x_z)_z, with D x_z = v x at the `inflow` node and x_z = 0 elsewhere (equation 29)."""
        conductances = self.conductances()
        losses = np.r_[conductances, 0] + np.r_[0, conductances]
        if inflow is not None:
            losses[inflow] += abs(self.velocity())
        lower, upper = conductances / self.mass[1:], conductances / self.mass[:-1]
        return type(self)(lower, -losses / self.mass, upper, self.mass)

    def _couplings(self) -> tuple[np.ndarray, np.ndarray]:
        """D / h ∓ v / 2 of each element."""
        return self.mass[:-1] * self.upper, self.mass[1:] * self.lower
