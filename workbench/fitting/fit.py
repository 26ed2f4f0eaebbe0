"""Fits the chosen values of a diagram to measurements, and estimates their standard errors."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from senseloop.engine.diagram import locate
from senseloop.engine.errors import InputError, InputWarning, RunError
from senseloop.fitting import diagnosis, search
from senseloop.fitting.evaluator import JointEvaluator
from senseloop.fitting.experiments import Experiment, noise_periods, settings_of
from senseloop.fitting.findings import Findings
from senseloop.fitting.objectives import Trace
from senseloop.fitting.variables import (
    MAX_VARIABLES,
    Bounds,
    Variable,
    mark_positive,
    variables_of,
)
from senseloop.fitting.writing import write_diagram, write_report
from senseloop.loading.draft import Draft
from senseloop.output.calendar import Calendar, warn_of_mixed_units

_Diagram = TypeVar("_Diagram")
Starts = str | Iterable[str] | Mapping[str, Any]
"""Paths, or a first guess for each path; None stands for the diagram's value."""


@dataclass(frozen=True, eq=False)
class Fit(Findings, Generic[_Diagram]):
    """The result of a fit."""

    _drafts: Mapping[str, Draft] = field(repr=False)
    _load: Callable[[Draft], _Diagram] = field(repr=False)

    @property
    def diagram(self) -> _Diagram:
        """The diagram with the fitted values; of several experiments, the first."""
        return self._load(self._draft)

    @cached_property
    def diagrams(self) -> Mapping[str, _Diagram]:
        """The fitted diagram of each experiment, by label."""
        return {label: self._load(draft) for label, draft in self._drafts.items()}

    def save(self, path: str | Path) -> None:
        """Writes `diagram` as YAML, keeping its comments."""
        write_diagram(self._draft, Path(path))

    def save_report(self, path: str | Path) -> None:
        """Writes an HTML page: the values, fitted against measured, and the residuals."""
        from senseloop.fitting.page import report_page

        with warnings.catch_warnings(action="ignore", category=InputWarning):
            circuit = self._draft.circuit()
        unit = circuit.netlist.simulation.time_unit or Calendar.of(circuit).unit
        write_report(self._draft, Path(path), report_page(self, self._draft.name, unit))

    @property
    def _draft(self) -> Draft:
        return next(iter(self._drafts.values()))


@dataclass(frozen=True)
class Task:
    """What to fit, and to what. `each` and `validate` have a list of values for each path."""

    vary: Starts
    match: Mapping[str, str]
    filters: Sequence[str]
    bounds: Bounds
    each: Mapping[str, Any]
    vary_each: Starts
    validate: Mapping[str, Any]


def fit(draft: Draft, task: Task, load: Callable[[Draft], _Diagram]) -> Fit[_Diagram]:
    """Fits by least squares if `match` pairs up signals, or else by maximum likelihood."""
    if task.match and task.filters:
        raise InputError("fit either by --match or by --filter. Leave one out.")
    cases = settings_of(task.each, "--each") or {"": {}}
    held_out = settings_of(task.validate, "--validate")
    starts = _by_path(task.vary) | _by_path(task.vary_each)
    draft = draft.with_values(
        {p: one for p, one in starts.items() if isinstance(one, list | tuple)}
    )
    for settings in (*cases.values(), *held_out.values()):
        warn_of_mixed_units(draft.with_values(settings).circuit())  # Errors show early, too.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        variables = _variables(draft, cases, task)
        shared = [one for one in variables if one.experiment is None]
        draft = draft.with_values({one.path: one.written(one.start) for one in shared})
        first = draft.with_values(next(iter(cases.values())))
        draft = draft.with_values(periods := noise_periods(first, variables))
        joint, found = _solve(draft, cases, variables, task)
        values = _rounded(joint, found)
        covariance = diagnosis.covariance(joint, found)
        notes = [
            *diagnosis.identifiability_notes(variables, values, covariance),
            *diagnosis.residual_notes(joint, found),
            *(
                f"'{path}' is set to {x:g}, the time that the fitted process noise belongs to."
                for path, x in periods.items()
            ),
        ]
        drafts, traces = {}, {}
        for one in joint.experiments:
            fitted = _assigned(variables, values, one.label)
            drafts[one.label] = draft.with_values(cases[one.label]).with_values(fitted)
            traces[one.label] = one.objective.traces(one.run(fitted))
        seen, validation, unseen = [one for some in traces.values() for one in some], {}, {}
        draft = draft.with_values(_assigned(variables, values, None))
        for label, settings in held_out.items():
            validation[label], unseen[label] = _validated(draft, label, settings, task, notes)
            notes += diagnosis.overlap_notes(label, unseen[label], seen)
    names = [one.name for one in variables]
    return Fit(
        dict(zip(names, values, strict=True)),
        dict(zip(names, np.sqrt(np.diag(covariance)).tolist(), strict=True)),
        covariance,
        {one.name: one.start for one in variables},
        diagnosis.scores(joint, found),
        found.converged,
        joint.exact,
        joint.runs,
        tuple(notes),
        validation,
        traces,
        unseen,
        drafts,
        load,
    )


def _by_path(starts: Starts) -> dict[str, Any]:
    if isinstance(starts, Mapping):
        return dict(starts)
    return dict.fromkeys([starts] if isinstance(starts, str) else starts)


def _variables(draft: Draft, cases: Mapping[str, Mapping[str, Any]], task: Task) -> list[Variable]:
    """Those that are shared, and then each experiment's own."""
    own_starts, found = _by_path(task.vary_each), list[Variable]()
    for label, settings in cases.items():
        case = draft.with_values(settings)
        own = {one.path for one in variables_of(case, own_starts, {})} if own_starts else set()
        every = variables_of(case, _by_path(task.vary) | own_starts, task.bounds)
        shared = [] if found else [one for one in every if one.path not in own]
        if clash := next((one for one in shared if _is_set(case, one, settings)), None):
            raise InputError(f"--each sets '{clash.path}', so it is not shared. Use --vary-each.")
        case = case.with_values({one.path: one.written(one.start) for one in every})
        mine = [replace(one, experiment=label) for one in every if one.path in own]
        found += mark_positive(case, shared + mine)
    if len(found) > MAX_VARIABLES:
        raise InputError(f"that is {len(found)} numbers to fit. Vary at most {MAX_VARIABLES}.")
    return found


def _is_set(draft: Draft, variable: Variable, settings: Mapping[str, Any]) -> bool:
    key = locate(draft.document.data, variable.path)
    return any(key[: len(k)] == k for k in (locate(draft.document.data, p) for p in settings))


def _solve(
    draft: Draft, cases: Mapping[str, Mapping[str, Any]], variables: list[Variable], task: Task
) -> tuple[JointEvaluator, search.Optimum]:
    experiments = []
    for label, settings in cases.items():
        starts = _assigned(variables, [one.start for one in variables], label)
        case = draft.with_values(settings).with_values(starts)
        experiments.append(Experiment.of(label, case, task.match, task.filters))
    joint = JointEvaluator(experiments, variables)
    joint.check_jacobian(np.zeros(len(variables)))
    found = search.optimise(joint)
    return joint, found if joint.check_jacobian(found.point) else search.optimise(joint)


def _rounded(joint: JointEvaluator, found: search.Optimum) -> list[float]:
    pairs = zip(joint.variables, found.point, strict=True)
    return [float(f"{one.value(x):.9g}") for one, x in pairs]


def _assigned(
    variables: Sequence[Variable], values: Sequence[float], label: str | None
) -> dict[str, Any]:
    """The values that are shared, and those of the experiment with that label."""
    pairs = zip(variables, values, strict=True)
    return {one.path: one.written(x) for one, x in pairs if one.experiment in (None, label)}


def _validated(
    draft: Draft, label: str, settings: Mapping[str, Any], task: Task, notes: list[str]
) -> tuple[dict[str, float], list[Trace]]:
    """The scores on other data. Only an experiment's own values that are not set are fitted."""
    case, own = draft.with_values(settings), list[Variable]()
    if _by_path(task.vary_each):
        own = [one for one in _variables(case, {label: {}}, task) if one.experiment is not None]
        own = [one for one in own if not _is_set(case, one, settings)]
    try:
        if own:
            joint, found = _solve(draft, {label: settings}, own, task)
            case = case.with_values(fitted := _assigned(own, _rounded(joint, found), label))
            listed = ", ".join(f"{path} = {value}" for path, value in fitted.items())
            notes.append(f"For the validation on {label}, its own values were fitted: {listed}.")
        experiment = Experiment.of(label, case, task.match, task.filters)
    except (InputError, RunError) as error:  # The fitted values are still worth having.
        notes.append(f"The validation on {label} failed: {str(error).splitlines()[0]}")
        return {}, []
    outcome = experiment.run({})
    return experiment.objective.scores(outcome), experiment.objective.traces(outcome)
