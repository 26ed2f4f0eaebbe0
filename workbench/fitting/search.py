"""The optimisers of a fit. Each returns the optimum and the information matrix there."""

from dataclasses import dataclass

import numpy as np

from senseloop.engine.errors import RunError
from senseloop.fitting.evaluator import JointEvaluator
from senseloop.fitting.objectives import rms

_MAX_ROUNDS = 12  # restarts of the optimiser, with new weights or scales
_MAX_EVALUATIONS = 200  # per round
_WEIGHT_TOLERANCE = 0.01  # reweighting ends when the relative weights change by less
_TOLERANCE = 1e-3
"""The log-likelihood gain of a further step at convergence: about 0.05 standard errors."""


@dataclass(frozen=True)
class Optimum:
    point: np.ndarray
    terms: np.ndarray
    information: np.ndarray
    """The inverse of the point's covariance."""
    converged: bool


def optimise(evaluator: JointEvaluator) -> Optimum:
    """Runs the optimiser that suits the objective."""
    return _least_squares(evaluator) if evaluator.channels else _maximum_likelihood(evaluator)


def _least_squares(evaluator: JointEvaluator) -> Optimum:
    """Iteratively reweighted least squares, by SciPy's trust-region reflective method.

    Each gauge has the weight 1 / RMS of its residuals in all experiments. This is the
    maximum-likelihood estimate for Gaussian noise of unknown variance per gauge.
    """
    from scipy import optimize

    point, terms = np.zeros(len(evaluator.variables)), evaluator.first

    def weights_for(terms: np.ndarray) -> np.ndarray:
        spread = np.empty(len(terms))
        for names in evaluator.gauges:
            places = np.concatenate([evaluator.channels[name] for name in names])
            spread[places] = rms(terms[places])
        return np.asarray(1 / np.maximum(spread, 1e-12 * spread.max() or 1e-100))

    def weighted(point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        found = evaluator.terms(point)
        return np.full(len(weights), np.inf) if found is None else np.asarray(weights * found)

    for _ in range(_MAX_ROUNDS):
        weights = weights_for(terms)
        found = optimize.least_squares(
            weighted,
            point,
            lambda point, weights: weights[:, None] * _jacobian(evaluator, point)[1],
            bounds=(evaluator.lower, evaluator.upper),
            ftol=1e-10,
            gtol=1e-12,
            max_nfev=_MAX_EVALUATIONS,
            args=(weights,),
        )
        point, terms, jacobian = found.x, found.fun / weights, found.jac / weights[:, None]
        change = weights_for(terms) / weights
        if converged := bool(np.ptp(change) < _WEIGHT_TOLERANCE * change.max()):
            break
    jacobian *= weights_for(terms)[:, None]
    freedom = max(len(terms) - len(point), 0) / len(terms)
    return Optimum(point, terms, freedom * jacobian.T @ jacobian, converged and found.status > 0)


def _maximum_likelihood(evaluator: JointEvaluator) -> Optimum:
    """Maximum likelihood by L-BFGS-B, rescaled and restarted until a Newton step gains little."""
    point = np.zeros(len(evaluator.variables))
    scales = np.ones(len(point))
    for _ in range(_MAX_ROUNDS):
        before, point = point, _lbfgs(evaluator, point, scales)
        terms, jacobian = _jacobian(evaluator, point)
        gradient = jacobian.sum(axis=0)
        information = _information(evaluator, point, jacobian)
        free = ~(
            ((point <= evaluator.lower) & (gradient < 0))
            | ((point >= evaluator.upper) & (gradient > 0))
        )
        step = np.linalg.pinv(information[np.ix_(free, free)], 1e-10, True) @ gradient[free]
        converged = abs(gradient[free] @ step) / 2 < _TOLERANCE
        scales = 1 / np.sqrt(np.maximum(np.abs(np.diag(information)), 1))
        found = Optimum(point, terms, information, bool(converged))
        if (better := _escape_plateau(evaluator, found)) is not None:
            point = better
        elif converged or np.array_equal(point, before):
            break
    return found


def _lbfgs(evaluator: JointEvaluator, origin: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """One L-BFGS-B search from `origin`, scaled by `scales`. Returns the best point evaluated."""
    from scipy import optimize

    lower, upper = evaluator.lower, evaluator.upper
    best, highest = origin, -np.inf

    def cost(steps: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, highest
        point = np.clip(origin + scales * steps, lower, upper)
        found = evaluator.jacobian(point) if np.isfinite(highest) else _jacobian(evaluator, point)
        if found is None:  # worse than the best by enough to make the line search back off
            return -highest + 1 + abs(highest), np.zeros(len(point))
        if (total := found[0].sum()) > highest:
            best, highest = point, total
        return -total, -scales * found[1].sum(axis=0)

    limits = optimize.Bounds((lower - origin) / scales, (upper - origin) / scales)
    options = {"maxcor": 30, "maxfun": _MAX_EVALUATIONS, "ftol": 1e-10, "gtol": 1e-4}
    start = np.zeros(len(origin))
    optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return best


def _information(evaluator: JointEvaluator, point: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """The observed information (negative Hessian), by central differences of the gradient."""
    # A fraction of the standard error; larger if the gradient is itself a finite difference.
    steps = (0.01 if evaluator.exact else 0.1) / np.sqrt(1 + (jacobian**2).sum(axis=0))
    rows = []
    for i, offset in enumerate(np.diag(steps)):
        sides = []
        for sign in (-1, 1):
            side = np.clip(point + sign * offset, evaluator.lower, evaluator.upper)
            found = evaluator.jacobian(side)
            sides.append((side[i], found[1]) if found else (point[i], jacobian))
        (left, low), (right, high) = sides
        rows.append((low.sum(axis=0) - high.sum(axis=0)) / ((right - left) or 1))
    return np.asarray((np.array(rows) + np.array(rows).T) / 2)


def _escape_plateau(evaluator: JointEvaluator, found: Optimum) -> np.ndarray | None:
    """Tries larger values of positive variables on a plateau. Returns a better point, or None.

    A noise level that is far too small has no effect on the likelihood, and so no gradient.
    """
    best, highest = None, found.terms.sum() + 10 * _TOLERANCE
    for i, variable in enumerate(evaluator.variables):
        if not variable.positive or found.information[i, i] > 0.1:
            continue
        point = found.point.copy()
        for _ in range(40):
            point[i] = min(point[i] + np.log(5), evaluator.upper[i])
            terms = evaluator.terms(point)
            if terms is None or terms.sum() < highest - 1:
                break
            if terms.sum() > highest:
                best, highest = point.copy(), terms.sum()
    return best


def _jacobian(evaluator: JointEvaluator, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `JointEvaluator.jacobian`, but raises RunError where that gives None."""
    if (found := evaluator.jacobian(point)) is None:
        pairs = zip(evaluator.variables, point, strict=True)
        values = ", ".join(f"{one.name} = {one.value(x):.6g}" for one, x in pairs)
        raise RunError(
            f"the fit cannot go on from {values}: the diagram is refused, or its run fails, at "
            "the least change. A whole number cannot be fitted. Otherwise give bounds."
        )
    return found


def covariance(information: np.ndarray) -> np.ndarray:
    """The inverse of the information matrix. Unidentifiable variables get infinite variance."""
    sizes = np.sqrt(np.abs(np.diag(information)))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    known = values > 1e-9
    inverse = (vectors[:, known] / values[known]) @ vectors[:, known].T / np.outer(sizes, sizes)
    free = np.flatnonzero((vectors[:, ~known] ** 2).sum(axis=1) > 1e-4)
    inverse[free, :] = inverse[:, free] = np.nan
    inverse[free, free] = np.inf
    return np.asarray(inverse)
