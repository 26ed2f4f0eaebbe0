"""The Rauch-Tung-Striebel smoother, on what a Gaussian filter logged."""

from typing import NamedTuple, Self

import numpy as np

from senseloop.engine.parameters import Array

_RANK_TOLERANCE = 1e-12  # Relative to a row's norm: a smaller residual means linear dependence.


class SmootherRecord(NamedTuple):
    """What the smoother needs, as arrays with a row for each hit.

    The filtered state is its mean plus S ξ, with ξ standard normal. Given this hit's ξ, that of the
    hit before is `shift` + `gain` · ξ + `noise` · η, where η is standard normal too.
    """

    shift: Array
    gain: Array
    noise: Array
    reported: Array
    """The reported values are `reported` + `reported_factor` · ξ."""
    reported_factor: Array

    @classmethod
    def of_log(cls, values: np.ndarray, reported: int) -> Self:
        """From the columns of a log, which hold matrices column by column."""
        # The width is 2 n² + (1 + reported) n + reported, for n states.
        states = round(np.roots([2, 1 + reported, reported - values.shape[1]]).max())
        parts = np.hsplit(values, np.cumsum([states, states**2, states**2, reported]))
        for place in (1, 2, 4):
            parts[place] = parts[place].reshape(len(values), states, -1).transpose(0, 2, 1)
        return cls(*parts)


def smoothed(log: SmootherRecord) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of what is reported at each hit, given all readings.

    The recursion is on square roots and only adds variances, so a vague prior cannot cancel.
    """
    count, states = log.shift.shape
    mean, factor = np.zeros((count, states, 1)), np.tile(np.eye(states), (count, 1, 1))
    for k in range(count - 1, 0, -1):
        mean[k - 1] = log.shift[k, :, None] + log.gain[k] @ mean[k]
        wide = np.hstack([log.gain[k] @ factor[k], log.noise[k]])
        factor[k - 1] = np.transpose(np.linalg.qr(wide.T, "r"))
    std = np.linalg.norm(log.reported_factor @ factor, axis=2)
    return log.reported + (log.reported_factor @ mean)[..., 0], std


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
