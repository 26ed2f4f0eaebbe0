"""The two searches. Each ends at a point, with the information matrix there."""

from dataclasses import dataclass

import numpy as np

from senseloop.engine.errors import RunError
from senseloop.fitting.objectives import Residuals
from senseloop.fitting.trials import Trials

_ROUNDS = 12
_ITERATIONS = 200
_SETTLED = 1e-3
"""What a further step may add to the log-likelihood: about a twentieth of a standard error."""


@dataclass(frozen=True)
class Optimum:
    point: np.ndarray
    terms: np.ndarray
    information: np.ndarray
    """The inverse of the point's covariance."""
    converged: bool


def least_squares(trials: Trials, residuals: Residuals, first: np.ndarray) -> Optimum:
    """Weights each channel by its own residual spread: the likelihood of unknown noise levels."""
    from scipy import optimize

    point, terms = np.zeros(len(trials.variables)), first

    def weighing(terms: np.ndarray) -> np.ndarray:
        spreads = [
            np.full(len(part), np.sqrt(np.mean(part**2))) for part in residuals.by_channel(terms)
        ]
        spread = np.concatenate(spreads)
        return np.asarray(1 / np.maximum(spread, 1e-12 * spread.max() or 1e-100))

    def weighted(point: np.ndarray, weights: np.ndarray) -> np.ndarray:
        found = trials.terms(point)
        return np.full(len(weights), np.inf) if found is None else np.asarray(weights * found)

    for _ in range(_ROUNDS):
        weights = weighing(terms)
        found = optimize.least_squares(
            weighted,
            point,
            lambda point, weights: weights[:, None] * _slopes(trials, point)[1],
            bounds=(trials.lower, trials.upper),
            ftol=1e-10,
            gtol=1e-12,
            max_nfev=_ITERATIONS,
            args=(weights,),
        )
        point, terms, slopes = found.x, found.fun / weights, found.jac / weights[:, None]
        change = weighing(terms) / weights
        if settled := bool(np.ptp(change) < 0.01 * change.max()):
            break
    slopes *= weighing(terms)[:, None]
    freedom = max(len(terms) - len(point), 0) / len(terms)
    return Optimum(point, terms, freedom * slopes.T @ slopes, settled and found.status > 0)


def likelihood(trials: Trials) -> Optimum:
    """Quasi-Newton steps, repeated in better units until the curvature says that none is left."""
    point = np.zeros(len(trials.variables))
    units = np.ones(len(point))
    for _ in range(_ROUNDS):
        before, point = point, _climb(trials, point, units)
        terms, slopes = _slopes(trials, point)
        gradient, information = slopes.sum(axis=0), _curvature(trials, point, slopes)
        free = ~(
            ((point <= trials.lower) & (gradient < 0)) | ((point >= trials.upper) & (gradient > 0))
        )
        step = np.linalg.pinv(information[np.ix_(free, free)], 1e-10, True) @ gradient[free]
        converged = abs(gradient[free] @ step) / 2 < _SETTLED
        units = 1 / np.sqrt(np.maximum(np.abs(np.diag(information)), 1))
        found = Optimum(point, terms, information, bool(converged))
        if (better := _off_plateau(trials, found)) is not None:
            point = better
        elif converged or np.array_equal(point, before):
            break
    return found


def _climb(trials: Trials, origin: np.ndarray, units: np.ndarray) -> np.ndarray:
    from scipy import optimize

    best, highest = origin, -np.inf

    def cost(steps: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, highest
        point = np.clip(origin + units * steps, trials.lower, trials.upper)
        found = trials.slopes(point) if np.isfinite(highest) else _slopes(trials, point)
        if found is None:  # worse than the best by enough to make the line search back off
            return -highest + 1 + abs(highest), np.zeros(len(point))
        if (total := found[0].sum()) > highest:
            best, highest = point, total
        return -total, -units * found[1].sum(axis=0)

    limits = optimize.Bounds((trials.lower - origin) / units, (trials.upper - origin) / units)
    options = {"maxcor": 30, "maxfun": _ITERATIONS, "ftol": 1e-10, "gtol": 1e-4}
    start = np.zeros(len(origin))
    optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return best


def _curvature(trials: Trials, point: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The observed information, by differences of the gradient over a small part of an error."""
    steps = (0.01 if trials.exact else 0.1) / np.sqrt(1 + (slopes**2).sum(axis=0))
    rows = []
    for place, offset in enumerate(np.diag(steps)):
        sides = []
        for sign in (-1, 1):
            side = np.clip(point + sign * offset, trials.lower, trials.upper)
            found = trials.slopes(side)
            sides.append((side[place], found[1]) if found else (point[place], slopes))
        (left, low), (right, high) = sides
        rows.append((low.sum(axis=0) - high.sum(axis=0)) / ((right - left) or 1))
    return np.asarray((np.array(rows) + np.array(rows).T) / 2)


def _off_plateau(trials: Trials, found: Optimum) -> np.ndarray | None:
    """A noise level far too small has no effect, and so no gradient. This tries larger ones."""
    best, highest = None, found.terms.sum() + 10 * _SETTLED
    for place, variable in enumerate(trials.variables):
        if not variable.positive or found.information[place, place] > 0.1:
            continue
        point = found.point.copy()
        for _ in range(40):
            point[place] = min(point[place] + np.log(5), trials.upper[place])
            terms = trials.terms(point)
            if terms is None or terms.sum() < highest - 1:
                break
            if terms.sum() > highest:
                best, highest = point.copy(), terms.sum()
    return best


def _slopes(trials: Trials, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if (found := trials.slopes(point)) is None:
        pairs = zip(trials.variables, point, strict=True)
        values = ", ".join(f"{one.path} = {one.value(x):.6g}" for one, x in pairs)
        raise RunError(
            f"the fit cannot go on from {values}: the diagram is refused, or its run fails, at "
            "the least change. A whole number cannot be fitted. Otherwise give bounds."
        )
    return found


def covariance(information: np.ndarray) -> np.ndarray:
    """Its inverse, with an infinite variance for whatever the data leave free."""
    sizes = np.sqrt(np.abs(np.diag(information)))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    known = values > 1e-9
    inverse = (vectors[:, known] / values[known]) @ vectors[:, known].T / np.outer(sizes, sizes)
    free = np.flatnonzero((vectors[:, ~known] ** 2).sum(axis=1) > 1e-4)
    inverse[free, :] = inverse[:, free] = np.nan
    inverse[free, free] = np.inf
    return np.asarray(inverse)
