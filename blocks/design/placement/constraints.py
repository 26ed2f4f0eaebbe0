"""Checks the user's constraints on a layout, and turns them into a `Problem`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from senseloop.blocks.design.placement.candidates import Candidates
from senseloop.blocks.design.placement.criteria import Criterion
from senseloop.blocks.design.placement.problem import Iterate, Problem, Search
from senseloop.blocks.design.placement.search import Effort, solve
from senseloop.blocks.design.reduction.basis import JOINT, Basis
from senseloop.blocks.grid import Floats, Grid, Indices, Mask
from senseloop.engine.errors import InputError

_SINGULAR = 1e-14  # A smaller ratio of eigenvalues is rounding error in double precision.


@dataclass(frozen=True)
class Constraints:
    """The constraints of a `Placement` step. Places are named as for `Grid.select`."""

    count: int | Mapping[str, int] | None = None
    candidates: Sequence[str] | None = None
    forbidden: Sequence[str] = ()
    required: Sequence[str] = ()
    spacing: float = 0.0
    """The least distance between two sensors of one field."""
    costs: Mapping[str, float] = field(default_factory=dict)
    """A place that is not named costs 1, and a later entry overrides an earlier one."""
    budget: float | None = None


@dataclass(eq=False)
class Request:
    """Constraints applied to the candidates of all fields, or of the field `only`."""

    candidates: Candidates
    constraints: Constraints
    criterion: Criterion
    rows: Floats
    prior: Floats
    only: str | None = None

    def __post_init__(self) -> None:
        constraints, sensors = self.constraints, self.candidates.sensors
        if constraints.count is None and constraints.budget is None:
            raise InputError("give a `count` of sensors, or a `budget`.")
        self.costs = np.ones(len(sensors))
        for selector, cost in constraints.costs.items():
            self.costs[self._select("costs", [selector])] = cost
        budget, spacing = constraints.budget or 0, constraints.spacing
        for name, amount in (("costs", self.costs), ("budget", budget), ("spacing", spacing)):
            if not np.all(np.isfinite(amount) & (np.asarray(amount) >= 0)):
                raise InputError(f"{name} cannot be negative, infinite or missing.", key=(name,))

        self.allowed = ~self._select("forbidden", constraints.forbidden)
        if constraints.candidates is not None:
            self.allowed &= self._select("candidates", constraints.candidates)
        self.required = self._select("required", constraints.required)
        if conflicts := sensors[np.flatnonzero(self.required & ~self.allowed)].names:
            raise InputError(
                f"'{conflicts[0]}' is required, but it is forbidden or not among the candidates. "
                "Drop one of the two.",
                key=("required",),
            )
        self.groups = np.zeros(len(sensors), dtype=np.intp)
        self.counts = {"": constraints.count} if isinstance(constraints.count, int) else {}
        if isinstance(constraints.count, Mapping):
            for name in constraints.count:
                sensors.field(name)
            self.counts = {name: constraints.count.get(name, 0) for name in sensors.members}
            for group, members in enumerate(sensors.members.values()):
                self.groups[members] = group
        if self.counts and (min(self.counts.values()) < 0 or not any(self.counts.values())):
            raise InputError("the count must be at least 1.", key=("count",))
        if self.only is not None:
            own = sensors.select([self.only])
            self.allowed, self.required = self.allowed & own, self.required & own
            self.counts = {name: n * (name == self.only) for name, n in self.counts.items()}

    def _select(self, key: str, selectors: Sequence[str]) -> Mask:
        try:
            return self.candidates.select(selectors, strictly=key == "candidates")
        except InputError as error:
            raise InputError(f"`{key}`: {error}", key=(key,)) from None

    def require_enough_readings(self) -> None:
        """Least squares needs as many readings as modes, in each field and in all."""
        basis, each = self.candidates.basis, self.candidates.max_readings
        for owner in [self.only] if self.only else basis.spectra:
            count = self.counts.get(owner, sum(self.counts.values()))
            if self.counts and count * each < basis.owners.count(owner):
                raise _too_few(f"{count} sensors", basis, owner)
        if self.only is None and self.counts and sum(self.counts.values()) * each < basis.size:
            raise _too_few(f"{sum(self.counts.values())} sensors", basis, None)

    def solve(self, seconds: float, effort: Effort) -> tuple[Search, list[Iterate]]:
        """The finished search, and its history with the sensors numbered as in `candidates`."""
        problem, free = self._problem()
        if (search := solve(problem, seconds, effort)) is None:
            limits = {"spacing": self.constraints.spacing, "budget": self.constraints.budget}
            named = " and ".join(f"a {name} of {size:g}" for name, size in limits.items() if size)
            least = "" if self.counts else ", the fewest that can determine the modes,"
            raise InputError(
                f"{problem.min_count + self.required.sum()} sensors{least} do not fit on the "
                f"allowed places with {named or 'a budget of 0'}. Loosen a constraint.",
                key=("count" if self.counts else "budget",),
            )
        eigenvalues = np.linalg.eigvalsh(problem.information(search.chosen))
        singular = eigenvalues[0] <= _SINGULAR * eigenvalues[-1]
        if singular and not (self.criterion.diagonal or self.prior.any()):
            raise InputError(
                "no layout was found from which every mode can be told apart. Allow more places "
                "or sensors, keep fewer modes, or use the criterion posterior_variance."
            )
        return search, [replace(step, chosen=free[step.chosen]) for step in search.history]

    def _problem(self) -> tuple[Problem, Indices]:
        """The problem that is left once the required sensors are in place."""
        sensors, constraints = self.candidates.sensors, self.constraints
        order = np.concatenate(list(sensors.members.values()))
        whole = Problem(
            self.rows[order],
            self.prior,
            self.criterion,
            self.groups[order],
            None,
            self.costs[order],
            np.inf if constraints.budget is None else constraints.budget,
            _spacing_ends(sensors, constraints.spacing),
        )
        required = np.flatnonzero(self.required[order])
        if not whole.is_feasible(required):
            raise InputError(
                "the required places are closer than the spacing, or cost more than the budget. "
                "Require fewer, or loosen the constraint.",
                key=("required",),
            )
        free = np.flatnonzero(whole.addable(required) & self.allowed[order])
        quotas = None
        readings = 1 if self.prior.any() else len(self.prior)
        min_count = -(-readings // self.candidates.max_readings)
        if self.counts:
            quotas, min_count = np.array(list(self.counts.values())), sum(self.counts.values())
            quotas -= np.bincount(whole.groups[required], minlength=len(quotas))
            room = np.bincount(whole.groups[free], minlength=len(quotas))
            for (name, count), quota, left in zip(self.counts.items(), quotas, room, strict=True):
                sensors_of = f"{count} sensors" + (f" of '{name}'" if name else "")
                if quota < 0:
                    cause = f"{count - quota} places are required. Raise the count"
                elif quota > left:
                    cause = f"only {left + count - quota} places are open. Lower the count"
                else:
                    continue
                raise InputError(f"{sensors_of} were asked for, but {cause}.", key=("count",))
            free = free[quotas[whole.groups[free]] > 0]
        rest = replace(
            whole.restricted_to(free),
            prior=whole.information(required),
            quotas=quotas,
            min_count=max(min_count - len(required), 0),
            budget=max(whole.budget_limit - whole.costs[required].sum(), 0),
        )
        return rest, order[free]


def _spacing_ends(sensors: Grid, spacing: float) -> Indices:
    """For each sensor, in order of field and position, the next that is `spacing` away or more."""
    if not spacing:
        return np.arange(len(sensors)) + 1
    if len(sensors.members) == len(sensors):
        raise InputError("spacing needs places with positions, and these have none.")
    spacing_ends: list[int] = []
    for name, members in sensors.members.items():
        axis = sensors.axis(name) if len(members) > 1 else np.zeros(1)
        spacing_ends.extend(len(spacing_ends) + np.searchsorted(axis, axis + spacing * (1 - 1e-9)))
    return np.maximum(spacing_ends, np.arange(len(sensors)) + 1)


def _too_few(sensors: str, basis: Basis, owner: str | None) -> InputError:
    modes = basis.owners.count(owner) if owner else basis.size
    whose = f" of '{owner}'" if owner not in (None, JOINT) else ""
    return InputError(
        f"{sensors} cannot determine {modes} modes{whose}: with fewer sensors than modes, QQᵀ is "
        "singular. Add sensors, keep fewer modes, or use the criterion posterior_variance.",
        key=("count",),
    )
