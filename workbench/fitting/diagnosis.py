"""What a fit's optimum says about itself: scores, standard errors, and reasons for doubt."""

from collections.abc import Iterator, Sequence

import numpy as np

from senseloop.fitting import search
from senseloop.fitting.evaluator import JointEvaluator
from senseloop.fitting.objectives import Trace, rms
from senseloop.fitting.variables import Variable

_MAX_CORRELATION = 0.995  # above this, two estimates are reported as interchangeable
_MAX_AUTOCORRELATION = 0.5  # at lag 1; above this, the residuals are reported as not white
_AT_BOUND = 1e-7  # the distance, in search coordinates, within which a bound is active


def scores(joint: JointEvaluator, found: search.Optimum) -> dict[str, tuple[float, float]]:
    if not joint.channels:
        return {"log_likelihood": (float(joint.first.sum()), float(found.terms.sum()))}
    return {
        f"rmse of {name}": (rms(joint.first[terms]), rms(found.terms[terms]))
        for name, terms in joint.channels.items()
    }


def covariance(joint: JointEvaluator, found: search.Optimum) -> np.ndarray:
    """Of the values. It is NaN for those at a bound."""
    point = found.point
    slopes = np.array([one.slope(x) for one, x in zip(joint.variables, point, strict=True)])
    inside = (point - joint.lower > _AT_BOUND) & (joint.upper - point > _AT_BOUND)
    matrix, block = np.full((len(point), len(point)), np.nan), np.ix_(inside, inside)
    matrix[block] = search.covariance(found.information[block])
    return np.asarray(matrix * np.outer(slopes, slopes))


def correlation(covariance: np.ndarray) -> np.ndarray:
    errors = np.sqrt(np.diag(covariance))
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(covariance / np.outer(errors, errors))


def identifiability_notes(
    variables: Sequence[Variable], values: Sequence[float], covariance: np.ndarray
) -> Iterator[str]:
    for one, value, error in zip(variables, values, np.sqrt(np.diag(covariance)), strict=True):
        if np.isnan(error):
            yield f"'{one.name}' is at a bound, so it has no standard error."
        elif np.isinf(error):
            yield f"The data do not determine '{one.name}', alone or beside the others. Fix one."
        elif one.positive and error > value:
            yield f"The data cannot tell '{one.name}' from zero."
    pairs = np.triu(correlation(covariance), 1)
    for first, second in np.argwhere(np.abs(pairs) > _MAX_CORRELATION):
        yield (
            f"'{variables[first].name}' and '{variables[second].name}' can stand in for each other "
            f"(correlation {pairs[first, second]:.4f})."
        )


def residual_notes(joint: JointEvaluator, found: search.Optimum) -> Iterator[str]:
    for name, terms in joint.channels.items():
        before, after = joint.first[terms], found.terms[terms]
        lagged, squares = after[1:] @ after[:-1], after @ after
        # The second comparison skips a perfect fit, whose residuals are only rounding.
        if lagged > _MAX_AUTOCORRELATION * squares > 1e-8 * (before @ before):
            yield (
                f"The residuals of '{name}' follow each other (correlation "
                f"{lagged / squares:.2f}), so the standard errors are "
                "too small. A filter's likelihood allows for that."
            )
    for names in joint.gauges:
        if len(names) > 1:
            yield (
                f"{' and '.join(map(repr, names))} are matched to columns of one name, so they "
                "count as runs of one gauge, with one noise level."
            )


def overlap_notes(label: str, traces: Sequence[Trace], fitted: Sequence[Trace]) -> Iterator[str]:
    """A warning if most of the readings of a validation were fitted too."""

    def readings(some: Sequence[Trace]) -> np.ndarray:
        return np.concatenate(
            [[], *(one.time + 1j * one.measured.astype(np.float32) for one in some)]
        )

    if len(own := readings(traces)) and np.isin(own, readings(fitted)).mean() > 0.5:
        yield f"Most readings of {label} were fitted too, so its scores are no independent test."
