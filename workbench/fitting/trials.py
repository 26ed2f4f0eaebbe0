"""Runs the diagram at a point of the search, for an objective's terms and their derivatives."""

from collections.abc import Sequence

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
from senseloop.fitting.objectives import Likelihood, Residuals
from senseloop.fitting.variables import Variable
from senseloop.loading.draft import Draft

USUAL_RUNS = 20
_READING_STEP = 1e-7
"""For the numbers that blocks get. Most are the variables themselves, and all are smooth."""
_RUNNING_STEP = 1e-3
"""For whole runs, in which the solver's tolerance is noise."""


class Trials:
    """A point that the diagram refuses, or at which the run fails, gives None."""

    def __init__(
        self, draft: Draft, variables: Sequence[Variable], objective: Residuals | Likelihood
    ) -> None:
        self.draft, self.variables, self.objective = draft, variables, objective
        self.lower = np.array([one.coordinate(one.lower) for one in variables])
        self.upper = np.array([one.coordinate(one.upper) for one in variables])
        self.exact = True
        """Whether the search has had no derivative from differences of whole runs."""
        self.runs = 0
        self._trusted = True

    def terms(self, point: np.ndarray) -> np.ndarray | None:
        self._count()
        try:
            with progress.watched_by(None):
                outcome = simulate(self._at(point).circuit(), USUAL_RUNS)
        except InputError:
            return None
        if outcome.status == "interrupted":
            raise KeyboardInterrupt
        if outcome.status != "ok":
            return None
        return _finite(self.objective.terms(outcome.signals, outcome.recordings))

    def slopes(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The terms, and their derivatives with a column for each coordinate."""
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
        return self._by_differences(point)

    def audit(self, point: np.ndarray) -> bool:
        """Whether differences bear out the exact derivatives. If not, they serve from now on.

        A derivative is blind to a jump that moves with a variable, as of a quantiser or an `if`.
        """
        exact = self.slopes(point) if self.exact else None
        if exact is None or not self.exact or (rough := self._by_differences(point)) is None:
            return True
        sizes, errors = (np.linalg.norm(one, axis=0) for one in (rough[1], rough[1] - exact[1]))
        self._trusted = self.exact = bool((errors <= 0.05 * sizes + 1e-3 * sizes.max()).all())
        return self._trusted

    def _directions(self, point: np.ndarray, job: Job) -> list[Direction] | None:
        directions = []
        for place, one in enumerate(self.variables):
            before, after = self._either_side(point, place, _READING_STEP)
            # Next to a bound, the step that is left would be lost in rounding.
            roomy = after[place] - point[place] > (point[place] - before[place]) / 2
            side = after if roomy else before
            try:
                other = self._job(side)
            except InputError:
                return None
            # Dividing by the very change in the value is exact wherever a block gets that value.
            distance = (one.value(side[place]) - one.value(point[place])) / one.slope(point[place])
            if not distance or (direction := Direction.between(job, other, distance)) is None:
                return None
            directions.append(direction)
        return directions

    def _by_differences(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if (terms := self.terms(point)) is None:
            return None
        columns = []
        for place in range(len(point)):
            sides = []
            for side in self._either_side(point, place, _RUNNING_STEP):
                found = self.terms(side)
                usable = found is not None and len(found) == len(terms)
                sides.append((side[place], found) if usable else (point[place], terms))
            (left, low), (right, high) = sides
            if left == right or low is None or high is None:
                return None
            columns.append((high - low) / (right - left))
        return terms, np.column_stack(columns)

    def _either_side(self, point: np.ndarray, place: int, step: float) -> list[np.ndarray]:
        one = self.variables[place]
        # A value that has moved far from its start takes steps of its present size.
        size = max(abs(one.value(point[place]) / one.slope(point[place])), 1e-2)
        offset = step * (size if one.start else max(size, 1)) * np.eye(len(point))[place]
        return [np.clip(point + sign * offset, self.lower, self.upper) for sign in (-1, 1)]

    def _job(self, point: np.ndarray) -> Job:
        with progress.watched_by(None):
            return compile_job(self._at(point).circuit(), decouple=False, runs_ahead=USUAL_RUNS)

    def _at(self, point: np.ndarray) -> Draft:
        pairs = zip(self.variables, point, strict=True)
        return self.draft.with_values({one.path: one.written(one.value(x)) for one, x in pairs})

    def _count(self) -> None:
        self.runs += 1
        progress.report(f"Fitting, run {self.runs}", self.runs / (self.runs + 30))


def _finite(terms: np.ndarray) -> np.ndarray | None:
    return terms if np.isfinite(terms).all() else None
