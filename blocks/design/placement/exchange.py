"""Heuristics that find good layouts: greedy selection, Fedorov exchange, iterated local search."""

import numpy as np

from senseloop.blocks.design.placement.criteria import CRITERIA, Criterion
from senseloop.blocks.design.placement.problem import Problem, Search
from senseloop.blocks.grid import Floats, Indices, Mask

_SHORTLIST = 24  # An exchange computes the exact merit of only the best-ranked candidates.
_MIN_IMPROVEMENT = 1e-6  # Relative. An exchange must gain more, so that the loop ends.


def add_greedily(problem: Problem, chosen: Indices, preference: Floats | None = None) -> Indices:
    """Add sensors to `chosen` while any fits, by highest `preference` or gain in the determinant.

    Up to as many sensors as modes, the latter picks the pivots of column-pivoted QR.
    """
    while (allowed := _affordable(problem, chosen)).any():
        if preference is None:
            scores = _estimated_gains(problem, CRITERIA["determinant"], problem.information(chosen))
            if problem.quotas is None:
                scores = -np.log1p(-np.minimum(scores, 1 - 1e-15)) / (problem.costs + 1e-300)
        else:
            scores = preference
        chosen = np.append(chosen, np.where(allowed, scores, -np.inf).argmax())
    return chosen


def fedorov_exchange(search: Search, chosen: Indices) -> None:
    """Replace each sensor in turn by the best candidate, until no exchange improves the layout."""
    problem = search.problem
    if not problem.is_feasible(chosen):
        return
    search.offer(chosen)
    for stage in problem.criterion.continuation():
        merit, position, unchanged = float(stage.merit(problem.information(chosen))), 0, 0
        while unchanged < len(chosen):
            search.seconds_left()
            position, unchanged = (position + 1) % len(chosen), unchanged + 1
            rest = np.delete(chosen, position)
            candidate, new_merit = _best_addition(problem, stage, rest)
            if new_merit > merit * (1 + _MIN_IMPROVEMENT):
                chosen = np.insert(rest, position, candidate)
                if problem.quotas is None:
                    chosen = add_greedily(problem, chosen)
                merit = max(new_merit, float(stage.merit(problem.information(chosen))))
                unchanged = 1
                search.offer(chosen)


def iterated_local_search(search: Search, rounds: int) -> None:
    """Replace 2 to 4 sensors at random and exchange again, `rounds` times, with a fixed seed."""
    problem, random = search.problem, np.random.default_rng(0)
    for _ in range(rounds):
        if search.proven:
            return
        kept = random.permutation(search.chosen)[random.integers(2, 5) :]
        gains = problem.gains(problem.criterion.continuation()[0].cut(problem.information(kept)))
        fedorov_exchange(search, add_greedily(problem, kept, gains * random.random(len(problem))))


def _affordable(problem: Problem, chosen: Indices) -> Mask:
    """The addable candidates that leave enough budget for the cheapest complete layout."""
    allowed = problem.addable(chosen)
    if problem.budget < np.inf and len(chosen) < problem.min_count:
        reserve = np.sort(problem.costs[allowed])[: problem.min_count - len(chosen) - 1].sum()
        allowed &= problem.costs + reserve <= problem.budget_limit - problem.costs[chosen].sum()
    return allowed


def _estimated_gains(problem: Problem, criterion: Criterion, information: Floats) -> Floats:
    """Each candidate's first-order gain in merit, reduced by its leverage.

    For point sensors, the ranking is exact under D-optimality and A-optimality.
    """
    size = len(information)
    ridge = 1e-9 * (np.trace(information) or np.max(problem.rows**2) or 1) / size
    matrix = information + ridge * np.eye(size)
    inverse = np.diag(1 / np.diag(matrix)) if criterion.diagonal else np.linalg.inv(matrix)
    leverage = problem.gains(inverse)
    if criterion.power == 0:
        return leverage / (1 + leverage)
    damping = (min(criterion.power, 64) + 1) / 2
    return problem.gains(criterion.cut(matrix)) / (1 + damping * leverage)


def _best_addition(problem: Problem, criterion: Criterion, rest: Indices) -> tuple[int, float]:
    """The candidate that gives the highest merit together with `rest`, and that merit."""
    information = problem.information(rest)
    options = np.flatnonzero(problem.addable(rest))
    if len(options) > 2 * _SHORTLIST:
        # With a high power the estimate sees only the weakest mode, so also rank with p ≤ 2.
        criteria = {criterion, Criterion(min(criterion.power, 2), criterion.diagonal)}
        ranks = [-_estimated_gains(problem, each, information)[options] for each in criteria]
        options = options[np.unique([np.argpartition(r, _SHORTLIST)[:_SHORTLIST] for r in ranks])]
    rows = problem.rows[options]
    merits = criterion.merit(information + rows.swapaxes(1, 2) @ rows)
    return int(options[merits.argmax()]), float(merits.max())
