"""The guided search of Alonso et al. (2004), section 4.1: a form of branch and bound.

For falling levels, the paper lists the layouts whose diagonal sums all reach the level (its
"complete conditional sequences"), and stops when the best of them has a merit above the level.
A diagonal sum is a cut, so the same search works for any criterion.
"""

from contextlib import suppress

import numpy as np

from senseloop.blocks.design.placement.problem import Problem, Search
from senseloop.blocks.grid import Floats, Indices, Mask

_LEVELS = (0.5, 0.25, 0.0)  # As fractions of the gap from the best merit up to the bound.
_MAX_ARRAY = 200_000  # Elements. Layouts are processed in batches of this size.
_MAX_CUTS = 24  # Each further cut prunes less, and costs as much.
_CALL_WORK = 10_000  # The fixed cost of one batch, counted in array elements.


class _WorkLimitReached(Exception):
    """The search has computed as many array elements as it may."""


def guided_search(search: Search, kept: Indices, work: float) -> None:
    """Find and prove the best layout of the candidates `kept`. Gives up when `work` is used up."""
    order = kept[np.argsort(-search.problem.gains(search.cuts[0])[kept], kind="stable")]
    tree = _BranchAndBound(search, order, work)
    merit, gap = search.merit, search.bound - search.merit
    # Several levels repeat work, which pays only if the gap is small enough for the cuts to prune.
    levels = _LEVELS if gap < 0.5 * merit else _LEVELS[-1:]
    with suppress(_WorkLimitReached):
        for share in levels:
            level = merit + share * gap
            tree.list_above(level)
            search.tighten_bound(level)
            if search.proven:
                return


class _BranchAndBound:
    """Extends partial layouts by one sensor at a time, in batches, and prunes them by the cuts."""

    def __init__(self, search: Search, order: Indices, work: float) -> None:
        problem = search.problem
        self.search, self.order, self.work = search, order, work
        self.costs, self.groups = problem.costs[order], problem.groups[order]
        close = order[None, :] < problem.spacing_ends[order][:, None]
        self.conflicts = close & close.T
        self.constrained = bool(
            problem.budget < np.inf or self.groups.any() or self.conflicts.sum() > len(order)
        )
        self.level = 0.0

    def list_above(self, level: float) -> None:
        """Offer every layout that reaches the level under all cuts."""
        search, problem = self.search, self.search.problem
        fresh = problem.criterion.cuts(problem.information(search.chosen))
        search.cuts[:] = _diverse_cuts([search.cuts[0], *fresh, *search.cuts[1:]], 1 + len(fresh))
        self.level = level
        self.gains = np.array([problem.gains(cut)[self.order] for cut in search.cuts]).T
        self.best_sums = _best_sums(problem, self.gains)
        start = np.array([[np.vdot(cut, problem.prior) for cut in search.cuts]])
        self._extend(np.empty((1, 0), dtype=np.intp), start)

    def _extend(self, partial: Indices, sums: Floats) -> None:
        problem = self.search.problem
        depth = partial.shape[1]
        if depth >= max(problem.min_count, 1):
            self._evaluate(partial[sums.min(axis=1) >= self._threshold()])
        if depth == problem.max_count:
            return
        max_gain = self.gains + self.best_sums[problem.max_count - depth - 1, 1:]
        stride = max(1, _MAX_ARRAY // max(max_gain.size, len(self.order) * depth))
        for first in range(0, len(partial), stride):
            batch, batch_sums = partial[first : first + stride], sums[first : first + stride]
            promising = batch_sums[:, :1] + max_gain[:, 0] >= self._threshold()
            if depth:
                promising &= np.arange(len(self.order)) > batch[:, -1:]
            if self.constrained:
                promising &= self._addable(batch)
            parents, added = np.nonzero(promising)
            self._spend(promising.size + len(added) * sums.shape[1])
            alive = (batch_sums[parents] + max_gain[added]).min(axis=1) >= self._threshold()
            parents, added = parents[alive], added[alive]
            if len(added):
                grown = np.column_stack([batch[parents], added])
                self._extend(grown, batch_sums[parents] + self.gains[added])

    def _addable(self, partial: Indices) -> Mask:
        problem = self.search.problem
        self._spend(partial.size * len(self.order) // 4)
        left = problem.budget_limit - self.costs[partial].sum(axis=1)
        allowed = (self.costs <= left[:, None]) & ~self.conflicts[partial].any(axis=1)
        if problem.quotas is not None:
            taken = (self.groups[partial][..., None] == np.arange(len(problem.quotas))).sum(axis=1)
            allowed &= (taken < problem.quotas)[:, self.groups]
        return np.asarray(allowed)

    def _evaluate(self, layouts: Indices) -> None:
        search, problem = self.search, self.search.problem
        stride = max(
            1, _MAX_ARRAY // (layouts.shape[1] * problem.rows[0].size + problem.prior.size)
        )
        for first in range(0, len(layouts), stride):
            chosen = self.order[layouts[first : first + stride]]
            self._spend(len(chosen) * (100 + 15 * problem.prior.size))
            matrices = problem.information(chosen)
            merits = problem.criterion.merit(matrices)
            search.offer(chosen[merits.argmax()])
            # The cuts overrated the worst layout most, so it gives the best cut for the next level.
            search.cuts.insert(1, problem.criterion.cuts(matrices[merits.argmin()])[0])

    def _threshold(self) -> float:
        return max(self.level, self.search.target)

    def _spend(self, work: int) -> None:
        self.search.seconds_left()
        self.work -= work + _CALL_WORK
        if self.work < 0:
            raise _WorkLimitReached


def _diverse_cuts(cuts: list[Floats], first: int) -> list[Floats]:
    """The `first` cuts, then more by farthest-point sampling, since similar cuts prune alike."""
    flat = np.reshape(cuts, (len(cuts), -1))
    distance = np.full(len(cuts), np.inf)
    taken: list[Floats] = []
    while len(taken) < _MAX_CUTS and distance.any():
        index = len(taken) if len(taken) < first else distance.argmax()
        taken.append(cuts[index])
        distance = np.minimum(distance, np.linalg.norm(flat - flat[index], axis=1))
    return taken


def _best_sums(problem: Problem, gains: Floats) -> Floats:
    """best[r, i, c]: the most that r of the candidates from i on can add under cut c."""
    best = np.zeros((problem.max_count, len(gains) + 1, gains.shape[1]))
    if problem.quotas is not None:
        best[1:, -1] = -np.inf
    for r in range(1, problem.max_count):
        best[r, :-1] = np.maximum.accumulate((gains + best[r - 1, 1:])[::-1])[::-1]
    return best
