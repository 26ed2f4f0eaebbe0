"""The experiments of a fit: one diagram with different settings, such as each batch of a log."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from senseloop.blocks.estimators.filters.filter import Filter
from senseloop.engine.diagram import locate
from senseloop.engine.errors import InputError, RunError
from senseloop.engine.running import Outcome, simulate
from senseloop.fitting.objectives import Likelihood, Residuals
from senseloop.fitting.variables import Variable
from senseloop.loading import frames
from senseloop.loading.draft import Draft

EXPECTED_RUNS = 20  # tells the engine how many runs will share the cost of compiling
MAX_EXPERIMENTS = 100


@dataclass(frozen=True)
class Experiment:
    label: str
    draft: Draft
    """It records just what the objective needs."""
    objective: Residuals | Likelihood
    first: np.ndarray
    """The objective's terms at the first guess."""

    @classmethod
    def of(cls, label: str, draft: Draft, match: Mapping[str, str], filters: Sequence[str]) -> Self:
        objective: Residuals | Likelihood
        if match:
            draft = Residuals.recording(draft, match)
            outcome = _run(label, draft)
            objective = Residuals.of(match, outcome)
        else:
            objective = Likelihood.of(draft.circuit(), filters)
            outcome = _run(label, draft := draft.with_values({"record": []}))
        first = objective.terms(outcome.signals, outcome.recordings)
        place = f"in experiment {label}, " * bool(label)
        if not np.isfinite(first).all():
            raise InputError(
                f"{place}the modelled signal or the likelihood is not finite at the start. Fill "
                "the gaps in the model's inputs, or start from other values."
            )
        if isinstance(objective, Likelihood) and not first.any():
            raise InputError(
                f"{place}the filter gets no reading within the run. Check its input 'y'."
            )
        return cls(label, draft, objective, first)

    def run(self, values: Mapping[str, Any]) -> Outcome:
        return _run(self.label, self.draft.with_values(values))


def _run(label: str, draft: Draft) -> Outcome:
    outcome = simulate(draft.circuit(), EXPECTED_RUNS)
    if outcome.status != "ok":
        place = f"Experiment {label}: " * bool(label)
        raise RunError(
            f"{place}{outcome.message}\nA fit must start from values at which the run succeeds."
        )
    return outcome


def settings_of(given: Mapping[str, Any], option: str) -> dict[str, dict[str, Any]]:
    """By label, the settings of each experiment. Each path has a list with a value for each."""
    lists = {
        path: list(values) if isinstance(values, list | tuple | range | np.ndarray) else [values]
        for path, values in given.items()
    }
    count = max(map(len, lists.values()), default=0)
    if count > MAX_EXPERIMENTS or any(len(one) not in {1, count} - {0} for one in lists.values()):
        raise InputError(
            f"give each path of {option} one value, or as many as the others and at most "
            f"{MAX_EXPERIMENTS}. The first values belong together, then the second, and so on."
        )
    cases = [{path: one[k % len(one)] for path, one in lists.items()} for k in range(count)]
    named = [path for path, values in lists.items() if not any(map(frames.is_stored, values))]
    for parts in ([path] for path in named), [named]:
        for paths in filter(None, parts):
            labels = [", ".join(_label(case[path]) for path in paths) for case in cases]
            if len(set(labels)) == count:
                return dict(zip(labels, cases, strict=True))
    if len({repr(case) for case in cases}) < count:
        remedy = "Remove one."
        if path := next((path for path in lists if ".where." in path), None):
            remedy += (
                " If labels differ only in how a number is written, put each in quotes: "
                f"""{option} '{path}="1.1","1.10"'."""
            )
        raise InputError(f"{option} gives the same experiment twice. {remedy}")
    return {str(number): case for number, case in enumerate(cases, 1)}


def _label(value: Any) -> str:
    return Path(value).name if isinstance(value, str | Path) else str(value)


def noise_periods(draft: Draft, variables: Iterable[Variable]) -> dict[str, float]:
    """The `process_period` of each filter whose process noise is fitted, where the log implies it.

    Once it is written down, the noise means the same on a log with other intervals.
    """
    data, periods = draft.document.data, {}
    keys = [locate(data, one.path) for one in variables]
    for name, block in draft.circuit().blocks.items():
        if not isinstance(block, Filter) or block.process_period or not block._noise_period:
            continue
        *place, _ = locate(data, f"{name}.process_period")
        spec: Any = data
        for word in place:
            spec = spec[word]
        text = repr([value for key, value in spec.items() if key.startswith("process_")])
        direct = any(
            list(key[: len(place)]) == place and str(key[len(place)]).startswith("process_")
            for key in keys
        )
        named = re.search(r"\b[a-zA-Z_]", re.sub(r"'[^']*':|None", "", text))
        if direct or (named and any(key[0] == "parameters" for key in keys)):
            periods[f"{name}.process_period"] = float(f"{block._noise_period:.12g}")
    return periods
