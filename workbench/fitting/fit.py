"""From a diagram and the paths to vary, to fitted values with their standard errors."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from senseloop.engine.errors import InputError, InputWarning, RunError
from senseloop.engine.running import Outcome, simulate
from senseloop.fitting import search
from senseloop.fitting.objectives import Likelihood, Residuals
from senseloop.fitting.trials import USUAL_RUNS, Trials
from senseloop.fitting.variables import Bounds, Variable, variables_of, with_signs
from senseloop.fitting.writing import write_diagram
from senseloop.loading.draft import Draft

_ENTANGLED = 0.995
_PERSISTENT = 0.5
_Diagram = TypeVar("_Diagram")


@dataclass(frozen=True, eq=False)
class Fit(Generic[_Diagram]):
    values: Mapping[str, float]
    """By path."""
    standard_errors: Mapping[str, float]
    """Infinite where the data do not determine a value, and NaN at a bound."""
    covariance: np.ndarray = field(repr=False)
    starts: Mapping[str, float] = field(repr=False)
    scores: Mapping[str, tuple[float, float]]
    """The log-likelihood, or each channel's RMSE: at the start and at the end."""
    converged: bool
    exact: bool
    """Whether the gradients came from differentiating the run, or else from differences."""
    runs: int
    notes: tuple[str, ...]
    """Reasons to doubt the values or their errors."""
    _draft: Draft = field(repr=False)
    _load: Callable[[Draft], _Diagram] = field(repr=False)

    @property
    def diagram(self) -> _Diagram:
        """With the fitted values."""
        return self._load(self._draft)

    def save(self, path: str | Path) -> None:
        """Writes the diagram's text with the fitted values, and with its comments."""
        write_diagram(self._draft, Path(path))


def fit(
    draft: Draft,
    vary: str | Iterable[str] | Mapping[str, Any],
    match: Mapping[str, str],
    filters: Sequence[str],
    bounds: Bounds,
    load: Callable[[Draft], _Diagram],
) -> Fit[_Diagram]:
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
        variables = with_signs(draft, variables)
        objective: Residuals | Likelihood
        if match:
            trial = Residuals.recording(draft, match)
            outcome = _first_run(trial)
            objective = Residuals.of(match, outcome)
        else:
            objective, trial = Likelihood.of(circuit, filters), draft.with_values({"record": []})
            outcome = _first_run(trial)
        first = objective.terms(outcome.signals, outcome.recordings)
        _check(first, objective)
        trials = Trials(trial, variables, objective)
        trials.audit(np.zeros(len(variables)))
        found = _searched(trials, first)
        if not trials.audit(found.point):
            found = _searched(trials, first)
    return _concluded(draft, trials, first, found, load)


def _searched(trials: Trials, first: np.ndarray) -> search.Optimum:
    if isinstance(trials.objective, Residuals):
        return search.least_squares(trials, trials.objective, first)
    return search.likelihood(trials)


def _first_run(draft: Draft) -> Outcome:
    outcome = simulate(draft.circuit(), USUAL_RUNS)
    if outcome.status != "ok":
        raise RunError(
            f"{outcome.message}\nA fit must start from values at which the run succeeds."
        )
    return outcome


def _check(terms: np.ndarray, objective: Residuals | Likelihood) -> None:
    if not np.isfinite(terms).all():
        raise InputError(
            "the modelled signal or the likelihood is not finite at the start. Fill the gaps in "
            "the model's inputs, or start from other values."
        )
    if isinstance(objective, Likelihood) and not terms.any():
        raise InputError("the filter gets no reading within the run. Check its input 'y'.")


def _concluded(
    draft: Draft,
    trials: Trials,
    first: np.ndarray,
    found: search.Optimum,
    load: Callable[[Draft], _Diagram],
) -> Fit[_Diagram]:
    variables, point, objective = trials.variables, found.point, trials.objective
    paths = [one.path for one in variables]
    values = [float(f"{one.value(x):.9g}") for one, x in zip(variables, point, strict=True)]
    slopes = np.array([one.slope(x) for one, x in zip(variables, point, strict=True)])
    inside = (point - trials.lower > 1e-7) & (trials.upper - point > 1e-7)
    covariance = np.full((len(point), len(point)), np.nan)
    covariance[np.ix_(inside, inside)] = search.covariance(
        found.information[np.ix_(inside, inside)]
    )
    covariance *= np.outer(slopes, slopes)
    notes = list(_doubts(variables, values, covariance))
    if isinstance(objective, Residuals):
        parts = zip(objective.rows, *map(objective.by_channel, (first, found.terms)), strict=True)
        scores = {}
        for name, before, after in parts:
            scores[f"rmse of {name}"] = _rms(before), _rms(after)
            if after[1:] @ after[:-1] > _PERSISTENT * (after @ after) > 1e-8 * (before @ before):
                notes.append(
                    f"The residuals of '{name}' follow each other (correlation "
                    f"{after[1:] @ after[:-1] / (after @ after):.2f}), so the standard errors are "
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
        trials.exact,
        trials.runs,
        tuple(notes),
        draft.with_values({v.path: v.written(x) for v, x in zip(variables, values, strict=True)}),
        load,
    )


def _doubts(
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
    for first, second in np.argwhere(np.abs(correlation) > _ENTANGLED):
        yield (
            f"'{variables[first].path}' and '{variables[second].path}' can stand in for each other "
            f"(correlation {correlation[first, second]:.4f})."
        )


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))
