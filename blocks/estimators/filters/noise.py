"""Gaussian noise, given by standard deviations or by a covariance."""

from dataclasses import dataclass
from typing import Self

import casadi
import numpy as np
from casadi import SX

from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Matrix, Vector

_TOLERANCE = 1e-9
"""How far a typed correlation matrix may be from symmetric and positive semidefinite."""


@dataclass(frozen=True)
class Noise:
    """The covariance is F Fᵀ, with F = diag(std) · mixing."""

    std: Vector
    mixing: Matrix | None = None
    """A factor of the correlation matrix of the leading channels. The others are independent."""

    @classmethod
    def of_covariance(cls, covariance: np.ndarray, size: int, key: str) -> Self:
        """From one variance for all, one for each, or the whole matrix."""
        if covariance.shape not in {(1,), (size,), (size, size)}:
            raise InputError(
                f"its size is {' by '.join(map(str, covariance.shape))}, for {size} channel(s). "
                f"Give one variance, a list of {size}, or {size} rows of {size}.",
                key=(key,),
            )
        variances = np.diag(covariance) if covariance.ndim == 2 else covariance
        if (variances < 0).any():
            raise InputError("a variance is negative. Correct it.", key=(key,))
        std = np.sqrt(np.broadcast_to(variances, size))
        if covariance.ndim == 1:
            return cls(std)
        scale = np.where(std > 0, std, 1)
        correlation = covariance / np.outer(scale, scale)
        if np.abs(correlation - correlation.T).max() > _TOLERANCE:
            raise InputError("the covariance is not symmetric. Check its rows.", key=(key,))
        values, vectors = np.linalg.eigh(correlation)
        if values[0] < -_TOLERANCE or correlation[std == 0].any():
            raise InputError(
                "the covariance is not positive semidefinite. Make the entries off its diagonal "
                "smaller.",
                key=(key,),
            )
        values[values < size * np.finfo(float).eps * values[-1]] = 0
        return cls(std, (vectors * np.sqrt(values)) @ vectors.T)

    def extended(self, std: list[float]) -> Self:
        """Appends independent channels with these standard deviations."""
        return type(self)(np.r_[self.std, std], self.mixing)

    def factor(self) -> SX:
        """The factor F, as a symbolic matrix."""
        if self.mixing is None:
            return casadi.diag(self.std)
        others = SX.eye(self.std.numel() - self.mixing.size1())
        return casadi.diag(self.std) @ casadi.diagcat(self.mixing, others)
