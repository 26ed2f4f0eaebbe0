"""The Rauch-Tung-Striebel smoother, on what a Gaussian filter logged."""

from typing import NamedTuple, Self

import numpy as np

from senseloop.engine.parameters import Array

_RANK_TOLERANCE = 1e-12  # Relative to a row's norm: a smaller residual means linear dependence.


class SmootherRecord(NamedTuple):
    """What the smoother needs of one hit or, after a run, arrays with a row for each hit.

    The filtered state is `mean` + `factor` · ξ, with ξ standard normal.
    """

    mean: Array
    factor: Array
    predicted: Array
    predicted_factor: Array
    transition: Array
    """The sensitivity of the predicted state to the ξ of the previous hit."""
    reported: Array
    """The reported values are `reported` + `reported_factor` · ξ."""
    reported_factor: Array

    @staticmethod
    def sizes(states: int, reported: int) -> list[int]:
        return [states, states**2, states, states**2, states**2, reported, reported * states]

    @classmethod
    def of_log(cls, values: np.ndarray, states: int, reported: int) -> Self:
        """From the last columns of a log, which hold matrices column by column."""
        sizes = cls.sizes(states, reported)
        parts = np.hsplit(values[:, -sum(sizes) :], np.cumsum(sizes)[:-1])
        for place in (1, 3, 4, 6):
            parts[place] = parts[place].reshape(len(values), states, -1).transpose(0, 2, 1)
        return cls(*parts)


def smoothed(log: SmootherRecord) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of what is reported at each hit, given all readings."""
    count, states = log.mean.shape
    stacked = np.dstack([log.transition, log.factor, log.mean - log.predicted])
    gains, factors, shifts = np.dsplit(whitened(log.predicted_factor, stacked)[0], [states, -1])
    gains = gains.transpose(0, 2, 1)
    mean, identity = np.zeros((count, states, 1)), np.eye(states)
    covariance = np.tile(identity, (count, 1, 1))
    for k in range(count - 1, 0, -1):
        mean[k - 1] = gains[k] @ (shifts[k] + factors[k] @ mean[k])
        reduction = identity - factors[k] @ covariance[k] @ factors[k].T
        covariance[k - 1] = identity - gains[k] @ reduction @ gains[k].T
    variance = (log.reported_factor @ covariance * log.reported_factor).sum(axis=2)
    return log.reported + (log.reported_factor @ mean)[..., 0], np.sqrt(np.maximum(variance, 0))


def whitened(factors: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns W · values, where WᵀW is a generalised inverse of F Fᵀ, and the rank, for each F.

    This is Gram-Schmidt on the rows of all the factors at once, so their scales do not matter.
    """
    rows, found = (np.moveaxis(one, 0, -1).copy() for one in (factors, values))
    squared_norms, ranks = np.einsum("ijk,ijk->ik", rows, rows), np.zeros(len(factors), int)
    for place, row in enumerate(rows):
        square = np.einsum("jk,jk->k", row, row)
        kept = square > _RANK_TOLERANCE**2 * squared_norms[place]
        inverse = kept / np.sqrt(square + ~kept)
        row *= inverse
        found[place] *= inverse
        projections = np.einsum("ijk,jk->ik", rows[place + 1 :], row)[:, None]
        rows[place + 1 :] -= projections * row
        found[place + 1 :] -= projections * found[place]
        ranks += kept
    return np.moveaxis(found, -1, 0), ranks
