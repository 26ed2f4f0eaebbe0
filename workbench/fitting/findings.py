"""The numbers that a fit finds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from senseloop.fitting.objectives import Trace


@dataclass(frozen=True, eq=False)
class Findings:
    values: Mapping[str, float]
    """The fitted values, by path. One of an experiment's own is named `path[label]`."""
    standard_errors: Mapping[str, float]
    """Infinite where the data do not determine a value, and NaN at a bound."""
    covariance: np.ndarray = field(repr=False)
    starts: Mapping[str, float] = field(repr=False)
    scores: Mapping[str, tuple[float, float]]
    """The log-likelihood, or each channel's RMSE: at the start and at the end."""
    converged: bool
    exact: bool
    """True if gradients came from automatic differentiation, False if from finite differences."""
    runs: int
    notes: tuple[str, ...]
    """Warnings about the values or their standard errors."""
    validation: Mapping[str, Mapping[str, float]]
    """By label, the scores on each set of data that was not fitted."""
    _fitted: Mapping[str, Sequence[Trace]] = field(repr=False)
    _held_out: Mapping[str, Sequence[Trace]] = field(repr=False)
