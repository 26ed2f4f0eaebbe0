"""Sensor placement as subset selection on arrays, and the state of a search for its optimum."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from senseloop.blocks.design.placement.criteria import Criterion
from senseloop.blocks.grid import Floats, Indices, Mask

TOLERANCE = 1e-7
"""The relative gap between merit and bound at which a layout counts as optimal."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose candidates to maximise the merit of prior + Σ ZᵢᵀZᵢ, within the constraints.

    Zᵢ is `rows[i]`: one row for a point sensor, several for an array, padded with zeros.
    """

    rows: Floats
    prior: Floats
    criterion: Criterion
    groups: Indices
    """The group of each candidate."""
    quotas: Indices | None
    """How many to choose from each group, exactly; None if only the budget limits the count."""
    costs: Floats
    budget: float
    spacing_ends: Indices
    """Candidates i < j are too close to each other if j < spacing_ends[i]."""
    min_count: int = 0

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def max_count(self) -> int:
        """The most sensors that the quotas or the budget allow."""
        if self.quotas is not None:
            return int(self.quotas.sum())
        return int(np.searchsorted(np.cumsum(np.sort(self.costs)), self.budget_limit, side="right"))

    @property
    def budget_limit(self) -> float:
        """The budget, with room for rounding in a sum of costs such as 0.1 + 0.2."""
        return self.budget * (1 + 1e-12)

    def information(self, chosen: Indices) -> Floats:
        """The information matrix of a layout, or of each layout along the last axis."""
        _, each, modes = self.rows.shape
        stacked = self.rows[chosen].reshape(*chosen.shape[:-1], chosen.shape[-1] * each, modes)
        return np.asarray(self.prior + stacked.swapaxes(-1, -2) @ stacked)

    def merit(self, chosen: Indices) -> float:
        return float(self.criterion.merit(self.information(chosen)))

    def gains(self, cut: Floats) -> Floats:
        """What each candidate adds to the cut's linear bound, tr(cut · information)."""
        flat = self.rows.reshape(-1, len(cut))
        return np.asarray(np.einsum("igj,igj->i", (flat @ cut).reshape(self.rows.shape), self.rows))

    def addable(self, chosen: Indices) -> Mask:
        """The candidates that can be added to `chosen` within the budget, quotas and spacing."""
        allowed: Mask = self.costs <= self.budget_limit - self.costs[chosen].sum()
        if self.quotas is not None:
            taken = np.bincount(self.groups[chosen], minlength=len(self.quotas))
            allowed &= (taken < self.quotas)[self.groups]
        firsts = np.searchsorted(self.spacing_ends, chosen, side="right")
        for first, last in zip(firsts, self.spacing_ends[chosen], strict=True):
            allowed[first:last] = False
        return allowed

    def is_feasible(self, chosen: Indices) -> bool:
        ordered = np.sort(chosen)
        counted = self.quotas is None or np.array_equal(
            np.bincount(self.groups[chosen], minlength=len(self.quotas)), self.quotas
        )
        spaced = np.all(ordered[1:] >= self.spacing_ends[ordered[:-1]])
        paid = self.costs[chosen].sum() <= self.budget_limit
        return bool(counted and spaced and paid and len(chosen) >= self.min_count)

    def restricted_to(self, kept: Indices) -> "Problem":
        """The same problem with only the candidates `kept`, which are in ascending order."""
        ends = np.searchsorted(kept, self.spacing_ends[kept])
        rows, groups, costs = self.rows[kept], self.groups[kept], self.costs[kept]
        return replace(self, rows=rows, groups=groups, costs=costs, spacing_ends=ends)


@dataclass(frozen=True, eq=False)
class Iterate:
    """The best layout and the upper bound, recorded each time that one of them improves."""

    chosen: Indices
    merit: float
    bound: float


class OutOfTime(Exception):
    """Ends a search. Time has no other effect, so a search that finishes is reproducible."""


@dataclass(eq=False)
class Search:
    """The best layout so far (the incumbent), and an upper bound on the merit of any layout."""

    problem: Problem
    deadline: float
    chosen: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    merit: float = -np.inf
    bound: float = np.inf
    cuts: list[Floats] = field(default_factory=list)
    history: list[Iterate] = field(default_factory=list)
    timed_out: bool = False

    @property
    def target(self) -> float:
        """The merit that a layout must exceed to count as better."""
        return self.merit * (1 + TOLERANCE) + self._rounding_error

    @cached_property
    def _rounding_error(self) -> float:
        """Of an eigenvalue. Merits that differ by less, as singular layouts do, count as equal."""
        return 1e-15 * float(np.sum(self.problem.rows**2, axis=(1, 2)).max(initial=0))

    @property
    def proven(self) -> bool:
        return self.bound <= self.target

    def seconds_left(self) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise OutOfTime
        return left

    def offer(self, chosen: Indices) -> None:
        """Keep this layout if it is feasible and better than the best so far."""
        chosen = np.sort(chosen)
        if self.problem.is_feasible(chosen) and (merit := self.problem.merit(chosen)) > self.target:
            self.chosen, self.merit, self.bound = chosen, merit, max(self.bound, merit)
            self.history.append(Iterate(chosen, merit, self.bound))

    def tighten_bound(self, bound: float) -> None:
        if (bound := max(bound, self.merit)) < self.bound:
            self.bound = bound
            self.history.append(Iterate(self.chosen, self.merit, bound))
