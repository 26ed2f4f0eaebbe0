"""What a few seeds allow one to say, at 95 % confidence."""

from collections.abc import Sequence
from functools import cache

import numpy as np

CONFIDENCE = 0.95


def mean(values: Sequence[float]) -> float:
    """NaN if there are none, or if any is NaN."""
    return sum(values) / len(values) if len(values) else np.nan


def margin(values: Sequence[float]) -> float:
    """Half the width of the mean's confidence interval, t · s / √n. One value gives NaN."""
    if (count := len(values)) < 2:
        return np.nan
    with np.errstate(all="ignore"):
        return float(_student(count - 1) * np.std(values, ddof=1) / np.sqrt(count))


def clearly_above(first: Sequence[float], second: Sequence[float]) -> bool:
    """The paired t-test: values in the same place come from the same noise."""
    gaps = [one - other for one, other in zip(first, second, strict=True)]
    return mean(gaps) > margin(gaps)


@cache
def _student(degrees: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees, (1 + CONFIDENCE) / 2))
