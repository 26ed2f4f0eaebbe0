"""The Rauch-Tung-Striebel smoother, on what a Gaussian filter logged."""

from typing import NamedTuple, Self

import numpy as np

from senseloop.engine.parameters import Array


class Hindsight(NamedTuple):
    """Of one hit in a trace. After a run, arrays with a row for each hit.

    The filtered state is `mean` + `factor` · ξ, with ξ standard normal.
    """

    mean: Array
    factor: Array
    predicted: Array
    predicted_factor: Array
    transition: Array
    """How the predicted state answers the ξ of the hit before."""
    shown: Array
    """What is reported, and below how it answers ξ."""
    shown_factor: Array

    @staticmethod
    def sizes(states: int, shown: int) -> list[int]:
        return [states, states**2, states, states**2, states**2, shown, shown * states]

    @classmethod
    def of_log(cls, values: np.ndarray, states: int, shown: int) -> Self:
        """From the last columns of a log, which hold matrices column by column."""
        sizes = cls.sizes(states, shown)
        parts = np.hsplit(values[:, -sum(sizes) :], np.cumsum(sizes)[:-1])
        for place in (1, 3, 4, 6):
            parts[place] = parts[place].reshape(len(values), states, -1).transpose(0, 2, 1)
        return cls(*parts)


def smoothed(log: Hindsight) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of what is reported at each hit, given all readings."""
    count, states = log.mean.shape
    whitening = whiteners(log.predicted_factor)
    gains = (whitening @ log.transition).transpose(0, 2, 1)
    shifts, factors = whitening @ (log.mean - log.predicted)[..., None], whitening @ log.factor
    mean, identity = np.zeros((count, states, 1)), np.eye(states)
    covariance = np.tile(identity, (count, 1, 1))
    for k in range(count - 1, 0, -1):
        mean[k - 1] = gains[k] @ (shifts[k] + factors[k] @ mean[k])
        lost = identity - factors[k] @ covariance[k] @ factors[k].T
        covariance[k - 1] = identity - gains[k] @ lost @ gains[k].T
    variance = (log.shown_factor @ covariance * log.shown_factor).sum(axis=2)
    return log.shown + (log.shown_factor @ mean)[..., 0], np.sqrt(np.maximum(variance, 0))


def whiteners(factors: np.ndarray) -> np.ndarray:
    """A pseudo-inverse of each covariance's factor, whatever the scales of its rows."""
    scales = np.linalg.norm(factors, axis=2)
    scales[scales == 0] = 1
    return np.asarray(np.linalg.pinv(factors / scales[..., None], 1e-12) / scales[:, None])
