"""Modal expansions z = V a + remainder of one invariant field, where dz/dt = L z + b.

The state is a = W z. These are the modes of z itself, so no derivative of the feed is needed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from senseloop.blocks.estimators.observers.asymptotic.transport import Tridiagonal
from senseloop.engine import symbolic
from senseloop.engine.parameters import Array, Matrix, Scalar, Vector


@dataclass(frozen=True)
class Expansion:
    shapes: Matrix
    """V, with a mode in each column."""
    projector: Matrix
    """W, with W V = I."""
    dynamics: Matrix
    """W L V."""

    def rate(self, modes: Array, forcing: Array, slope: Scalar) -> Array:
        """da/dt, where `forcing` is b, and `slope` the outward slope at the inlet for z = 0."""
        return self.dynamics @ modes + self.projector @ forcing

    def field(self, modes: Array, forcing: Array, slope: Scalar) -> Array:
        return self.shapes @ modes


@dataclass(frozen=True)
class LaplacianExpansion(Expansion):
    """The paper's expansion of z minus its inflow value, in eigenfunctions of the Laplacian."""

    remainder: Vector
    """The truncation error of the inflow value, for a slope of 1."""
    drive: Vector
    """W L · remainder."""
    eigenvalues: Vector

    @classmethod
    def of(cls, operator: Tridiagonal, count: int, inflow: int | None) -> Self:
        """Projects with the consistent mass matrix, as equations 31 and 32 do."""
        rates, shapes, _ = operator.diffusion_alone(inflow).slowest_modes(count)
        spacing = 2 * operator.mass[0]
        off_diagonal = np.full(len(operator.upper), spacing / 6)
        mass_matrix = Tridiagonal(off_diagonal, 2 * operator.mass / 3, off_diagonal, operator.mass)
        weighted = mass_matrix @ shapes
        gram = shapes.T @ weighted
        projector = np.linalg.solve(gram, weighted.T)
        diffusions = operator.conductances() * spacing
        dispersion_length = 0.0 if inflow is None else diffusions[inflow] / abs(operator.velocity())
        remainder = dispersion_length * (1 - shapes @ projector.sum(axis=1))
        drive = (projector @ (operator @ remainder[:, None])).ravel()
        eigenvalues = rates / np.diag(gram) / diffusions.mean()
        dynamics = projector @ (operator @ shapes)
        return cls(shapes, projector, dynamics, remainder, drive, eigenvalues)

    def rate(self, modes: Array, forcing: Array, slope: Scalar) -> Array:
        return super().rate(modes, forcing, slope) + self.drive * slope

    def field(self, modes: Array, forcing: Array, slope: Scalar) -> Array:
        return super().field(modes, forcing, slope) + self.remainder * slope


@dataclass(frozen=True)
class QuasiSteadyExpansion(Expansion):
    """The slowest modes of L, with the others quasi-steady: the remainder is -L⁻¹ (b - V W b)."""

    multipliers: Vector
    pivots: Vector
    upper: Vector
    """`multipliers`, `pivots` and `upper` are the LU factors of L (the Thomas algorithm)."""

    @classmethod
    def of(cls, operator: Tridiagonal, count: int) -> Self:
        rates, shapes, projector = operator.slowest_modes(count)
        # A closed vessel's L is singular, though only along a mode that is kept.
        pivots = operator.diagonal - 1e-13 * np.abs(operator.diagonal).max()
        multipliers = np.zeros(len(pivots) - 1)
        for node, (lower, upper) in enumerate(zip(operator.lower, operator.upper, strict=True)):
            multipliers[node] = lower / pivots[node]
            pivots[node + 1] -= multipliers[node] * upper
        return cls(shapes, projector, np.diag(-rates), multipliers, pivots, operator.upper)

    def field(self, modes: Array, forcing: Array, slope: Scalar) -> Array:
        entries = (self.shapes @ (self.projector @ forcing) - forcing).elements()
        for node in range(1, len(entries)):
            entries[node] -= self.multipliers[node - 1] * entries[node - 1]
        entries[-1] /= self.pivots[-1]
        for node in reversed(range(len(entries) - 1)):
            entries[node] -= self.upper[node] * entries[node + 1]
            entries[node] /= self.pivots[node]
        remainder = symbolic.column(entries)
        return remainder + self.shapes @ (modes - self.projector @ remainder)
