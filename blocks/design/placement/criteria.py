"""Optimality criteria of experimental design: functions of the information matrix QQᵀ."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from senseloop.blocks.grid import Floats

CriterionName = Literal[
    "min_eigenvalue", "min_diagonal", "trace", "determinant", "qr", "posterior_variance"
]


@dataclass(frozen=True)
class Criterion:
    """Kiefer's Φp criterion: merit = (mean λ⁻ᵖ)^(-1/p), over a matrix's eigenvalues or diagonal.

    A `power` p of 0 is D-optimality, 1 is A-optimality, ∞ is E-optimality and -1 is the trace.
    The merit is concave and homogeneous, so with G its gradient at any point, merit(M) ≤ tr(G M)
    for every M. Such a G is called a cut.
    """

    power: float
    diagonal: bool = False

    def merit(self, matrices: Floats) -> Floats:
        if self.diagonal:
            return self._power_mean(np.diagonal(matrices, axis1=-2, axis2=-1))
        return self._power_mean(np.linalg.eigvalsh(matrices))

    def cut(self, matrices: Floats, smooth_power: float = np.inf) -> Floats:
        """The gradient of the merit at each matrix, with the smallest eigenvalues kept above zero.

        For p = ∞, any weighted mean of the terms is a cut. A low `smooth_power` evens the weights.
        """
        values, vectors = self._spectrum(matrices)
        values = np.maximum(values, 1e-9 * values.max(axis=-1, keepdims=True) + 1e-300)
        power = smooth_power if self.power == np.inf else self.power
        weights = (values.min(axis=-1, keepdims=True) / values) ** (power + 1)
        if self.power == np.inf:
            weights /= weights.sum(axis=-1, keepdims=True)
        else:
            weights *= (self._power_mean(values) / np.sum(weights * values, axis=-1))[..., None]
        return np.asarray((vectors * weights[..., None, :]) @ vectors.swapaxes(-1, -2))

    def cuts(self, matrix: Floats) -> list[Floats]:
        """The cuts at a matrix: the gradient or, for p = ∞, one for each of the smallest terms."""
        if self.power < np.inf:
            return [self.cut(matrix)]
        values, vectors = self._spectrum(matrix)
        weakest = np.argsort(values, kind="stable")[: None if self.diagonal else 3]
        return [np.outer(vectors[:, i], vectors[:, i]) for i in weakest]

    def continuation(self) -> list["Criterion"]:
        """The criteria to optimise in turn: smooth ones first, as local search stalls at p = ∞."""
        smooth = [replace(self, power=power) for power in (4, 16, 64)]
        return [*smooth, self] if self.power == np.inf else [self]

    def _spectrum(self, matrix: Floats) -> tuple[Floats, Floats]:
        if self.diagonal:
            return np.diagonal(matrix, axis1=-2, axis2=-1), np.eye(matrix.shape[-1])
        return np.linalg.eigh(matrix)

    def _power_mean(self, values: Floats) -> Floats:
        values = np.maximum(values, 1e-300)
        if self.power == -1:
            return np.asarray(values.mean(axis=-1))
        if self.power == 0:
            return np.asarray(np.exp(np.log(values).mean(axis=-1)))
        least = values.min(axis=-1)
        if self.power == np.inf:
            return np.asarray(least)
        ratios = (least[..., None] / values) ** self.power
        return np.asarray(least * ratios.mean(axis=-1) ** (-1 / self.power))

    def value(self, merit: float, modes: int) -> float:
        """The merit in its usual form: trace, determinant, trace of the inverse or minimum."""
        if self.power == np.inf:
            return merit
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            mean = np.float64(merit)
            return float(mean**modes if self.power == 0 else modes * mean**-self.power)


CRITERIA: dict[str, Criterion] = {
    "min_eigenvalue": Criterion(np.inf),
    "min_diagonal": Criterion(np.inf, diagonal=True),
    "trace": Criterion(-1, diagonal=True),
    "determinant": Criterion(0),
    "qr": Criterion(0),
    "posterior_variance": Criterion(1),
}
