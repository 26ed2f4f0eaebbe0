"""Evaluates a fit's objective and its Jacobian by running the diagram."""

from collections.abc import Callable, Sequence

import numpy as np

from senseloop.engine import progress
from senseloop.engine.errors import InputError
from senseloop.engine.running import (
    Direction,
    Job,
    compile_job,
    differentiable,
    sensitivities,
    simulate,
)
from senseloop.fitting.experiments import EXPECTED_RUNS, Experiment
from senseloop.fitting.objectives import Residuals
from senseloop.fitting.variables import Variable
from senseloop.loading.draft import Draft

_PARAMETER_STEP = 1e-7  # relative; for block parameters, which are smooth in the variables
_RUN_STEP = 1e-3  # relative; for whole runs, so well above the solver's tolerance
_JACOBIAN_RTOL = 0.05  # allowed error of a Jacobian column, relative to its own norm
_JACOBIAN_ATOL = 1e-3  # the same, relative to the largest column


class JointEvaluator:
    """Evaluates points of the search over all experiments, whose terms follow one another."""

    def __init__(self, experiments: Sequence[Experiment], variables: Sequence[Variable]) -> None:
        self.experiments, self.variables, self.runs = experiments, variables, 0
        self.lower, self.upper = _limits(variables)
        self.first = np.concatenate([one.first for one in experiments])
        self.channels: dict[str, np.ndarray] = {}
        """For least squares, the places of each channel's terms."""
        gauges: dict[str, dict[str, None]] = {}
        self._parts, place = [], 0
        for one in experiments:
            own = [i for i, v in enumerate(variables) if v.experiment in (None, one.label)]
            self._parts.append((own, Evaluator(one, [variables[i] for i in own], self._count)))
            channels = one.objective.channels if isinstance(one.objective, Residuals) else {}
            for name, channel in channels.items():
                terms = np.arange(place, place := place + len(channel.modelled))
                self.channels[name] = np.r_[self.channels.get(name, terms[:0]), terms]
                gauges.setdefault(channel.gauge, {})[name] = None
        self.gauges = [list(names) for names in gauges.values()]
        """The channels that share a noise level."""

    @property
    def exact(self) -> bool:
        return all(part.exact for _, part in self._parts)

    def terms(self, point: np.ndarray) -> np.ndarray | None:
        found = []
        for own, part in self._parts:
            if (terms := part.terms(point[own])) is None:
                return None
            found.append(terms)
        return np.concatenate(found)

    def jacobian(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        terms, blocks = [], []
        for own, part in self._parts:
            if (found := part.jacobian(point[own])) is None:
                return None
            terms.append(found[0])
            blocks.append(np.zeros((len(found[0]), len(point))))
            blocks[-1][:, own] = found[1]
        return np.concatenate(terms), np.vstack(blocks)

    def check_jacobian(self, point: np.ndarray) -> bool:
        verdicts = [part.check_jacobian(point[own]) for own, part in self._parts]
        return all(verdicts)

    def _count(self) -> None:
        self.runs += 1
        progress.report(f"Fitting, run {self.runs}", self.runs / (self.runs + 30))


def _limits(variables: Sequence[Variable]) -> tuple[np.ndarray, np.ndarray]:
    lower = np.array([one.coordinate(one.lower) for one in variables])
    return lower, np.array([one.coordinate(one.upper) for one in variables])


class Evaluator:
    """Evaluates one experiment. An invalid point or a failed run gives None."""

    def __init__(
        self, experiment: Experiment, variables: Sequence[Variable], count: Callable[[], None]
    ) -> None:
        self.draft, self.objective = experiment.draft, experiment.objective
        self.variables, self._count = variables, count
        self.lower, self.upper = _limits(variables)
        self.exact = True
        """False once any Jacobian has come from finite differences of whole runs."""
        self._trusted = True

    def terms(self, point: np.ndarray) -> np.ndarray | None:
        self._count()
        try:
            with progress.watched_by(None):
                outcome = simulate(self._at(point).circuit(), EXPECTED_RUNS)
        except InputError:
            return None
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if outcome.status != "ok":
            return None
        return _finite(self.objective.terms(outcome.signals, outcome.recordings))

    def jacobian(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The terms and their Jacobian, by forward sensitivities or else finite differences."""
        try:
            job = self._job(point)
        except InputError:
            return None
        if self._trusted and differentiable(job) and (directions := self._directions(point, job)):
            self._count()
            if (recorders := sensitivities(job, directions)) is None:
                return None
            terms, *columns = (self.objective.terms(r.signals(), r.recordings()) for r in recorders)
            if _finite(terms) is None:
                return None
            if np.isfinite(columns).all():
                return terms, np.column_stack(columns)
        self.exact = False
        return self._finite_differences(point)

    def check_jacobian(self, point: np.ndarray) -> bool:
        """Whether finite differences confirm the exact Jacobian. If not, they replace it.

        Automatic differentiation misses a jump whose position depends on a variable, as in a
        quantiser or an `if`.
        """
        exact = self.jacobian(point) if self.exact else None
        if exact is None or not self.exact or (numeric := self._finite_differences(point)) is None:
            return True
        sizes = np.linalg.norm(numeric[1], axis=0)
        errors = np.linalg.norm(numeric[1] - exact[1], axis=0)
        allowed = _JACOBIAN_RTOL * sizes + _JACOBIAN_ATOL * sizes.max()
        self._trusted = self.exact = bool((errors <= allowed).all())
        return self._trusted

    def _directions(self, point: np.ndarray, job: Job) -> list[Direction] | None:
        directions = []
        for i, one in enumerate(self.variables):
            before, after = self._neighbours(point, i, _PARAMETER_STEP)
            # Next to a bound, the step that is left would be lost in rounding.
            forward = after[i] - point[i] > (point[i] - before[i]) / 2
            side = after if forward else before
            try:
                other = self._job(side)
            except InputError:
                return None
            # Dividing by the very change in the value is exact wherever a block gets that value.
            distance = (one.value(side[i]) - one.value(point[i])) / one.slope(point[i])
            if not distance or (direction := Direction.between(job, other, distance)) is None:
                return None
            directions.append(direction)
        return directions

    def _finite_differences(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if (terms := self.terms(point)) is None:
            return None
        columns = []
        for i in range(len(point)):
            sides = []
            for side in self._neighbours(point, i, _RUN_STEP):
                found = self.terms(side)
                usable = found is not None and len(found) == len(terms)
                sides.append((side[i], found) if usable else (point[i], terms))
            (left, low), (right, high) = sides
            if left == right or low is None or high is None:
                return None
            columns.append((high - low) / (right - left))
        return terms, np.column_stack(columns)

    def _neighbours(self, point: np.ndarray, i: int, step: float) -> list[np.ndarray]:
        one = self.variables[i]
        # A value that has moved far from its start takes steps of its present size.
        size = max(abs(one.value(point[i]) / one.slope(point[i])), 1e-2)
        offset = step * (size if one.start else max(size, 1)) * np.eye(len(point))[i]
        return [np.clip(point + sign * offset, self.lower, self.upper) for sign in (-1, 1)]

    def _job(self, point: np.ndarray) -> Job:
        with progress.watched_by(None):
            return compile_job(self._at(point).circuit(), decouple=False, runs_ahead=EXPECTED_RUNS)

    def _at(self, point: np.ndarray) -> Draft:
        pairs = zip(self.variables, point, strict=True)
        return self.draft.with_values({one.path: one.written(one.value(x)) for one, x in pairs})


def _finite(terms: np.ndarray) -> np.ndarray | None:
    return terms if np.isfinite(terms).all() else None
