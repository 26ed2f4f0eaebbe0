"""Good layouts quickly: add the most useful sensor, then swap sensors while that helps."""

import numpy as np

from senseloop.blocks.design.placement.criteria import CRITERIA, Criterion
from senseloop.blocks.design.placement.problem import Problem, Search
from senseloop.blocks.grid import Floats, Indices, Mask

_SHORTLIST = 24


def grow(problem: Problem, chosen: Indices, preference: Floats | None = None) -> Indices:
    """Add sensors while any fits: the preferred ones, or those that raise the determinant most.

    Until there are as many sensors as modes, the latter are the pivots of a QR factorisation.
    """
    while (allowed := _affordable(problem, chosen)).any():
        if preference is None:
            scores = _promise(problem, CRITERIA["determinant"], problem.information(chosen))
            if problem.quotas is None:
                scores = -np.log1p(-np.minimum(scores, 1 - 1e-15)) / (problem.costs + 1e-300)
        else:
            scores = preference
        chosen = np.append(chosen, np.where(allowed, scores, -np.inf).argmax())
    return chosen


def polish(search: Search, chosen: Indices) -> None:
    """Swap one sensor at a time until no swap helps, and offer each layout on the way."""
    problem = search.problem
    if not problem.admits(chosen):
        return
    search.offer(chosen)
    for stage in problem.criterion.stages():
        merit, position, idle = float(stage.merit(problem.information(chosen))), 0, 0
        while idle < len(chosen):
            search.seconds_left()
            position, idle = (position + 1) % len(chosen), idle + 1
            rest = np.delete(chosen, position)
            newcomer, new_merit = _best_addition(problem, stage, rest)
            if new_merit > merit * (1 + 1e-6):
                chosen = np.insert(rest, position, newcomer)
                if problem.quotas is None:
                    chosen = grow(problem, chosen)
                merit, idle = max(new_merit, float(stage.merit(problem.information(chosen)))), 1
                search.offer(chosen)


def shake(search: Search, rounds: int) -> None:
    """Leave a local optimum by moving a few sensors at random, the same way in every run."""
    problem, random = search.problem, np.random.default_rng(0)
    for _ in range(rounds):
        if search.proven:
            return
        kept = random.permutation(search.chosen)[random.integers(2, 5) :]
        promise = problem.gains(problem.criterion.stages()[0].cut(problem.information(kept)))
        polish(search, grow(problem, kept, promise * random.random(len(problem))))


def _affordable(problem: Problem, chosen: Indices) -> Mask:
    """Candidates that leave enough of the budget for the cheapest way to finish the layout."""
    allowed = problem.open_to(chosen)
    if problem.budget < np.inf and len(chosen) < problem.fewest:
        reserve = np.sort(problem.costs[allowed])[: problem.fewest - len(chosen) - 1].sum()
        allowed &= problem.costs + reserve <= problem.allowance - problem.costs[chosen].sum()
    return allowed


def _promise(problem: Problem, criterion: Criterion, information: Floats) -> Floats:
    """About what each candidate adds: its first-order gain, with diminishing returns.

    For a point sensor this ranks exactly under the determinant and the posterior variance.
    """
    size = len(information)
    ridge = 1e-9 * (np.trace(information) or np.max(problem.rows**2) or 1) / size
    regular = information + ridge * np.eye(size)
    inverse = np.diag(1 / np.diag(regular)) if criterion.diagonal else np.linalg.inv(regular)
    leverage = problem.gains(inverse)
    if criterion.power == 0:
        return leverage / (1 + leverage)
    damping = (min(criterion.power, 64) + 1) / 2
    return problem.gains(criterion.cut(regular)) / (1 + damping * leverage)


def _best_addition(problem: Problem, criterion: Criterion, rest: Indices) -> tuple[int, float]:
    information = problem.information(rest)
    options = np.flatnonzero(problem.open_to(rest))
    if len(options) > 2 * _SHORTLIST:
        # The sharper the criterion, the more its own estimate overlooks the second-weakest mode.
        judges = {criterion, Criterion(min(criterion.power, 2), criterion.diagonal)}
        ranks = [-_promise(problem, judge, information)[options] for judge in judges]
        options = options[np.unique([np.argpartition(r, _SHORTLIST)[:_SHORTLIST] for r in ranks])]
    rows = problem.rows[options]
    merits = criterion.merit(information + rows.swapaxes(1, 2) @ rows)
    return int(options[merits.argmax()]), float(merits.max())
