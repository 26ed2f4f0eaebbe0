"""The guided search of Alonso et al. (2004), section 4.1.

The paper lists, band by band from the top, the layouts whose every diagonal sum reaches a level
(its complete conditional sequences), and stops when the best of them reaches the band. A diagonal
sum is a cut, so the same search serves any criterion.
"""

import numpy as np

from senseloop.blocks.design.placement.problem import Problem, Search
from senseloop.blocks.grid import Floats, Indices, Mask

_LEVELS = (0.5, 0.25, 0.0)  # Shares of the gap between the best layout and the bound.
_BATCH = 200_000  # Numbers in the largest array.
_MAX_CUTS = 24


class _TooLong(Exception):
    pass


def guided_search(search: Search, kept: Indices, work: float) -> None:
    """Prove the best layout among the kept candidates, unless that takes more than `work`."""
    order = kept[np.argsort(-search.problem.gains(search.cuts[0])[kept], kind="stable")]
    sequences = _Sequences(search, order, work)
    floor, gap = search.merit, search.bound - search.merit
    # Bands repay their repeated work only where the cuts are close enough to prune.
    levels = _LEVELS if gap < 0.5 * floor else _LEVELS[-1:]
    try:
        for share in levels:
            level = floor + share * gap
            sequences.list_above(level)
            search.tighten(level)
            if search.proven:
                return
    except _TooLong:
        return


class _Sequences:
    """Layouts grown one sensor at a time, in a fixed order of candidates, many at once."""

    def __init__(self, search: Search, order: Indices, work: float) -> None:
        problem = search.problem
        self.search, self.order, self.work = search, order, work
        self.costs, self.groups = problem.costs[order], problem.groups[order]
        crowded = order[None, :] < problem.crowds[order][:, None]
        self.clash = crowded & crowded.T
        self.constrained = bool(
            problem.budget < np.inf or self.groups.any() or self.clash.sum() > len(order)
        )
        self.level = 0.0

    def list_above(self, level: float) -> None:
        """Offer every layout that reaches the level under all cuts."""
        search, problem = self.search, self.search.problem
        fresh = problem.criterion.cuts(problem.information(search.chosen))
        search.cuts[:] = _varied([search.cuts[0], *fresh, *search.cuts[1:]], 1 + len(fresh))
        self.level = level
        self.gains = np.array([problem.gains(cut)[self.order] for cut in search.cuts]).T
        self.reach = _best_sums(problem, self.gains)
        start = np.array([[np.vdot(cut, problem.prior) for cut in search.cuts]])
        self._extend(np.empty((1, 0), dtype=np.intp), start)

    def _extend(self, partial: Indices, sums: Floats) -> None:
        problem = self.search.problem
        depth = partial.shape[1]
        if depth >= max(problem.fewest, 1):
            self._judge(partial[sums.min(axis=1) >= self._needed()])
        if depth == problem.most:
            return
        ceiling = self.gains + self.reach[problem.most - depth - 1, 1:]
        stride = max(1, _BATCH // max(ceiling.size, len(self.order) * depth))
        for first in range(0, len(partial), stride):
            some, their_sums = partial[first : first + stride], sums[first : first + stride]
            hopeful = their_sums[:, :1] + ceiling[:, 0] >= self._needed()
            if depth:
                hopeful &= np.arange(len(self.order)) > some[:, -1:]
            if self.constrained:
                hopeful &= self._open_to(some)
            parents, added = np.nonzero(hopeful)
            self._spend(hopeful.size + len(added) * sums.shape[1])
            alive = (their_sums[parents] + ceiling[added]).min(axis=1) >= self._needed()
            parents, added = parents[alive], added[alive]
            if len(added):
                grown = np.column_stack([some[parents], added])
                self._extend(grown, their_sums[parents] + self.gains[added])

    def _open_to(self, partial: Indices) -> Mask:
        problem = self.search.problem
        self._spend(partial.size * len(self.order) // 4)
        left = problem.allowance - self.costs[partial].sum(axis=1)
        allowed = (self.costs <= left[:, None]) & ~self.clash[partial].any(axis=1)
        if problem.quotas is not None:
            taken = (self.groups[partial][..., None] == np.arange(len(problem.quotas))).sum(axis=1)
            allowed &= (taken < problem.quotas)[:, self.groups]
        return np.asarray(allowed)

    def _judge(self, layouts: Indices) -> None:
        search, problem = self.search, self.search.problem
        stride = max(1, _BATCH // (layouts.shape[1] * problem.rows[0].size + problem.prior.size))
        for first in range(0, len(layouts), stride):
            chosen = self.order[layouts[first : first + stride]]
            self._spend(len(chosen) * (100 + 15 * problem.prior.size))
            matrices = problem.information(chosen)
            merits = problem.criterion.merit(matrices)
            search.offer(chosen[merits.argmax()])
            # The layout that the cuts misjudged most gives the best new one for the next band.
            search.cuts.insert(1, problem.criterion.cuts(matrices[merits.argmin()])[0])

    def _needed(self) -> float:
        return max(self.level, self.search.target)

    def _spend(self, work: int) -> None:
        self.search.seconds_left()
        self.work -= work + 10_000
        if self.work < 0:
            raise _TooLong


def _varied(cuts: list[Floats], first: int) -> list[Floats]:
    """The `first` cuts, then each time the one least like those taken: like cuts prune alike."""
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
    best = np.zeros((problem.most, len(gains) + 1, gains.shape[1]))
    if problem.quotas is not None:
        best[1:, -1] = -np.inf
    for r in range(1, problem.most):
        best[r, :-1] = np.maximum.accumulate((gains + best[r - 1, 1:])[::-1])[::-1]
    return best
