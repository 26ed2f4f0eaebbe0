"""Fits the chosen values of a diagram to measurements, and estimates their standard errors."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from senseloop.engine.errors import InputError, InputWarning, RunError
from senseloop.engine.running import Outcome, simulate
from senseloop.fitting import search
from senseloop.fitting.evaluator import EXPECTED_RUNS, Evaluator
from senseloop.fitting.objectives import Likelihood, Residuals
from senseloop.fitting.variables import Bounds, Variable, mark_positive, variables_of
from senseloop.fitting.writing import write_diagram
from senseloop.loading.draft import Draft

_MAX_CORRELATION = 0.995  # above this, two estimates are reported as interchangeable
_MAX_AUTOCORRELATION = 0.5  # at lag 1; above this, the residuals are reported as not white
_AT_BOUND = 1e-7  # the distance, in search coordinates, within which a bound is active
_Diagram = TypeVar("_Diagram")


@dataclass(frozen=True, eq=False)
class Fit(Generic[_Diagram]):
    """The result of a fit."""

    values: Mapping[str, float]
    """The fitted values, by path."""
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
    _draft: Draft = field(repr=False)
    _load: Callable[[Draft], _Diagram] = field(repr=False)

    @property
    def diagram(self) -> _Diagram:
        """The diagram with the fitted values."""
        return self._load(self._draft)

    def save(self, path: str | Path) -> None:
        """Writes the diagram with the fitted values, keeping its comments."""
        write_diagram(self._draft, Path(path))


def fit(
    draft: Draft,
    vary: str | Iterable[str] | Mapping[str, Any],
    match: Mapping[str, str],
    filters: Sequence[str],
    bounds: Bounds,
    load: Callable[[Draft], _Diagram],
) -> Fit[_Diagram]:
    """Fits by least squares if `match` pairs up signals, or else by maximum likelihood."""
    if match and filters:
        raise InputError("fit either by --match or by --filter. Leave one out.")
    starts = (
        vary
        if isinstance(vary, Mapping)
        else dict.fromkeys([vary] if isinstance(vary, str) else vary)
    )
    variables = variables_of(draft, starts, bounds)
    whole = {path: start for path, start in starts.items() if isinstance(start, list | tuple)}
    draft = draft.with_values(whole).with_values({v.path: v.written(v.start) for v in variables})
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        circuit = draft.circuit()
        variables = mark_positive(draft, variables)
        objective: Residuals | Likelihood
        if match:
            trial = Residuals.recording(draft, match)
            outcome = _first_run(trial)
            objective = Residuals.of(match, outcome)
        else:
            objective, trial = Likelihood.of(circuit, filters), draft.with_values({"record": []})
            outcome = _first_run(trial)
        first = objective.terms(outcome.signals, outcome.recordings)
        _check_start(first, objective)
        evaluator = Evaluator(trial, variables, objective)
        evaluator.check_jacobian(np.zeros(len(variables)))
        found = search.optimise(evaluator, first)
        if not evaluator.check_jacobian(found.point):
            found = search.optimise(evaluator, first)
    return _result(draft, evaluator, first, found, load)


def _first_run(draft: Draft) -> Outcome:
    outcome = simulate(draft.circuit(), EXPECTED_RUNS)
    if outcome.status != "ok":
        raise RunError(
            f"{outcome.message}\nA fit must start from values at which the run succeeds."
        )
    return outcome


def _check_start(terms: np.ndarray, objective: Residuals | Likelihood) -> None:
    if not np.isfinite(terms).all():
        raise InputError(
            "the modelled signal or the likelihood is not finite at the start. Fill the gaps in "
            "the model's inputs, or start from other values."
        )
    if isinstance(objective, Likelihood) and not terms.any():
        raise InputError("the filter gets no reading within the run. Check its input 'y'.")


def _result(
    draft: Draft,
    evaluator: Evaluator,
    first: np.ndarray,
    found: search.Optimum,
    load: Callable[[Draft], _Diagram],
) -> Fit[_Diagram]:
    variables, point, objective = evaluator.variables, found.point, evaluator.objective
    paths = [one.path for one in variables]
    values = [float(f"{one.value(x):.9g}") for one, x in zip(variables, point, strict=True)]
    slopes = np.array([one.slope(x) for one, x in zip(variables, point, strict=True)])
    inside = (point - evaluator.lower > _AT_BOUND) & (evaluator.upper - point > _AT_BOUND)
    covariance = np.full((len(point), len(point)), np.nan)
    covariance[np.ix_(inside, inside)] = search.covariance(
        found.information[np.ix_(inside, inside)]
    )
    covariance *= np.outer(slopes, slopes)
    notes = list(_identifiability_notes(variables, values, covariance))
    if isinstance(objective, Residuals):
        parts = zip(objective.rows, *map(objective.by_channel, (first, found.terms)), strict=True)
        scores = {}
        for name, before, after in parts:
            scores[f"rmse of {name}"] = search.rms(before), search.rms(after)
            lagged, squares = after[1:] @ after[:-1], after @ after
            # The second comparison skips a perfect fit, whose residuals are only rounding.
            if lagged > _MAX_AUTOCORRELATION * squares > 1e-8 * (before @ before):
                notes.append(
                    f"The residuals of '{name}' follow each other (correlation "
                    f"{lagged / squares:.2f}), so the standard errors are "
                    "too small. A filter's likelihood allows for that."
                )
    else:
        scores = {"log_likelihood": (float(first.sum()), float(found.terms.sum()))}
    return Fit(
        dict(zip(paths, values, strict=True)),
        dict(zip(paths, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        covariance,
        {one.path: one.start for one in variables},
        scores,
        found.converged,
        evaluator.exact,
        evaluator.runs,
        tuple(notes),
        draft.with_values({v.path: v.written(x) for v, x in zip(variables, values, strict=True)}),
        load,
    )


def _identifiability_notes(
    variables: Sequence[Variable], values: Sequence[float], covariance: np.ndarray
) -> Iterator[str]:
    errors = np.sqrt(np.diag(covariance))
    for one, value, error in zip(variables, values, errors, strict=True):
        if np.isnan(error):
            yield f"'{one.path}' is at a bound, so it has no standard error."
        elif np.isinf(error):
            yield f"The data do not determine '{one.path}', alone or beside the others. Fix one."
        elif one.positive and error > value:
            yield f"The data cannot tell '{one.path}' from zero."
    with np.errstate(invalid="ignore"):
        correlation = np.triu(covariance / np.outer(errors, errors), 1)
    for first, second in np.argwhere(np.abs(correlation) > _MAX_CORRELATION):
        yield (
            f"'{variables[first].path}' and '{variables[second].path}' can stand in for each other "
            f"(correlation {correlation[first, second]:.4f})."
        )
