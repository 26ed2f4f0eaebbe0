"""A placement problem on bare arrays, and the state of a search for its solution."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from senseloop.blocks.design.placement.criteria import Criterion
from senseloop.blocks.grid import Floats, Indices, Mask

TOLERANCE = 1e-7
"""A layout is optimal once no other can be better by this share of its merit."""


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
    """How many to choose from each group, exactly; None leaves it to the budget."""
    costs: Floats
    budget: float
    crowds: Indices
    """Candidates i < j are too close to each other if j < crowds[i]."""
    fewest: int = 0
    """The size of the smallest layout."""

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def most(self) -> int:
        """The size of the largest layout."""
        if self.quotas is not None:
            return int(self.quotas.sum())
        return int(np.searchsorted(np.cumsum(np.sort(self.costs)), self.allowance, side="right"))

    @property
    def allowance(self) -> float:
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
        """What each candidate adds to tr(cut · information)."""
        flat = self.rows.reshape(-1, len(cut))
        return np.asarray(np.einsum("igj,igj->i", (flat @ cut).reshape(self.rows.shape), self.rows))

    def open_to(self, chosen: Indices) -> Mask:
        """The candidates that could join a partial layout."""
        allowed: Mask = self.costs <= self.allowance - self.costs[chosen].sum()
        if self.quotas is not None:
            taken = np.bincount(self.groups[chosen], minlength=len(self.quotas))
            allowed &= (taken < self.quotas)[self.groups]
        firsts = np.searchsorted(self.crowds, chosen, side="right")
        for first, last in zip(firsts, self.crowds[chosen], strict=True):
            allowed[first:last] = False
        return allowed

    def admits(self, chosen: Indices) -> bool:
        ordered = np.sort(chosen)
        counted = self.quotas is None or np.array_equal(
            np.bincount(self.groups[chosen], minlength=len(self.quotas)), self.quotas
        )
        spaced = np.all(ordered[1:] >= self.crowds[ordered[:-1]])
        paid = self.costs[chosen].sum() <= self.allowance
        return bool(counted and spaced and paid and len(chosen) >= self.fewest)

    def among(self, kept: Indices) -> "Problem":
        """The same problem with fewer candidates, given in ascending order."""
        return Problem(
            self.rows[kept],
            self.prior,
            self.criterion,
            self.groups[kept],
            self.quotas,
            self.costs[kept],
            self.budget,
            np.searchsorted(kept, self.crowds[kept]),
            self.fewest,
        )


@dataclass(frozen=True, eq=False)
class Milestone:
    """The best layout and the bound, each time either of them moved."""

    chosen: Indices
    merit: float
    bound: float


class OutOfTime(Exception):
    """The time limit ends a search, and does nothing else, so load cannot change a result."""


@dataclass(eq=False)
class Search:
    """The best layout so far, and a merit that none can exceed."""

    problem: Problem
    deadline: float
    chosen: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    merit: float = -np.inf
    bound: float = np.inf
    cuts: list[Floats] = field(default_factory=list)
    history: list[Milestone] = field(default_factory=list)
    timed_out: bool = False

    @property
    def target(self) -> float:
        """The merit that counts as an improvement."""
        return self.merit * (1 + TOLERANCE) + self._negligible

    @cached_property
    def _negligible(self) -> float:
        """Rounding error in an eigenvalue, below which all singular layouts are alike."""
        return 1e-15 * float(np.sum(self.problem.rows**2, axis=(1, 2)).max(initial=0))

    @property
    def proven(self) -> bool:
        return self.bound <= self.target

    def seconds_left(self) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise OutOfTime
        return left

    def offer(self, candidates: Iterable[int]) -> None:
        """Keep a layout that meets the constraints and beats the best so far."""
        chosen = np.array(sorted(candidates), dtype=np.intp)
        if self.problem.admits(chosen) and (merit := self.problem.merit(chosen)) > self.target:
            self.chosen, self.merit, self.bound = chosen, merit, max(self.bound, merit)
            self.history.append(Milestone(chosen, merit, self.bound))

    def tighten(self, bound: float) -> None:
        if (bound := max(bound, self.merit)) < self.bound:
            self.bound = bound
            self.history.append(Milestone(self.chosen, self.merit, bound))
