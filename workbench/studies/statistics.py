"""Means, confidence intervals and the paired t-test over the seeds of a study."""

from collections.abc import Sequence
from functools import cache

import numpy as np

CONFIDENCE = 0.95


def mean(values: Sequence[float]) -> float:
    """The arithmetic mean; NaN if there are no values."""
    return sum(values) / len(values) if len(values) else np.nan


def margin(values: Sequence[float]) -> float:
    """Half-width of the mean's Student confidence interval, t · s / √n; NaN if n < 2."""
    if (count := len(values)) < 2:
        return np.nan
    with np.errstate(all="ignore"):
        return float(_t_quantile(count - 1) * np.std(values, ddof=1) / np.sqrt(count))


def clearly_above(first: Sequence[float], second: Sequence[float]) -> bool:
    """Paired t-test: whether the mean of `first` is significantly above that of `second`."""
    differences = [one - other for one, other in zip(first, second, strict=True)]
    return mean(differences) > margin(differences)


@cache
def _t_quantile(degrees: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees, (1 + CONFIDENCE) / 2))
