"""Upper bounds from the convex relaxation: each candidate has a weight from 0 to 1, not 0 or 1."""

import numpy as np

from senseloop.blocks.design.placement.criteria import Criterion
from senseloop.blocks.design.placement.problem import Problem, Search
from senseloop.blocks.grid import Floats, Indices

_ITERATIONS = 80  # For each criterion of the continuation. Every iterate gives a valid bound.
_STEPS = 0.5 ** np.arange(0, 14, 0.5)  # The step lengths that the line search tries.
_LAST_POWER = 256  # Stands in for p = ∞, since the method needs a smooth objective.


def frank_wolfe(search: Search) -> Floats:
    """Solve the relaxation by Frank-Wolfe. Returns the weights; `search` gets the best cut."""
    problem = search.problem
    weights = np.zeros(len(problem))
    weights[search.chosen] = 1
    information = problem.information(search.chosen)
    stages = problem.criterion.continuation()
    if len(stages) > 1:
        stages[-1] = Criterion(_LAST_POWER, problem.criterion.diagonal)
    tightest, bound = search.cuts[0], search.bound
    try:
        for stage in stages:
            for _ in range(_ITERATIONS):
                search.seconds_left()
                cut = problem.criterion.cut(information, stage.power)
                new_bound, vertex = cut_bound(problem, cut)
                if new_bound < bound:
                    tightest, bound = cut, new_bound
                used = np.flatnonzero(vertex)
                rows = problem.rows[used] * np.sqrt(vertex[used])[:, None, None]
                direction = problem.prior + np.einsum("igj,igk->jk", rows, rows) - information
                merits = stage.merit(information + _STEPS[:, None, None] * direction)
                if merits.max() <= stage.merit(information):
                    break
                step = _STEPS[merits.argmax()]
                information = information + step * direction
                weights += step * (vertex - weights)
    finally:
        search.cuts.insert(0, tightest)
        search.tighten_bound(bound)
    return weights


def cut_bound(problem: Problem, cut: Floats) -> tuple[float, Floats]:
    """The maximum of tr(cut · information), ignoring spacing, and the weights that reach it."""
    gains = problem.gains(cut)
    weights = _best_within_budget(problem, gains)
    return float(np.vdot(cut, problem.prior) + gains @ weights), weights


def interlacing_bound(problem: Problem) -> float:
    """A bound for fewer readings than modes, from eigenvalue interlacing (Weyl's inequality)."""
    readings = problem.max_count * problem.rows.shape[1]
    if problem.criterion.diagonal or readings >= len(problem.prior):
        return np.inf
    everything = np.linalg.eigvalsh(problem.information(np.arange(len(problem))))
    shifted = np.append(np.linalg.eigvalsh(problem.prior)[readings:], [np.inf] * readings)
    return float(problem.criterion.merit(np.diag(np.minimum(shifted, everything))))


def screen_candidates(search: Search) -> Indices:
    """The candidates that can be in a better layout, according to the tightest cut."""
    problem, cut = search.problem, search.cuts[0]
    gains = problem.gains(cut)
    ranked = np.sort(gains)[::-1][: problem.max_count]
    bounds = np.vdot(cut, problem.prior) + ranked[:-1].sum() + np.minimum(gains, ranked[-1])
    return np.flatnonzero(bounds >= search.merit * (1 - 1e-9))


def _best_within_quotas(problem: Problem, gains: Floats) -> Floats:
    if problem.quotas is None:
        return (gains > 0).astype(float)
    weights = np.zeros(len(problem))
    for group, quota in enumerate(problem.quotas):
        if quota:
            members = np.flatnonzero(problem.groups == group)
            weights[members[np.argpartition(-gains[members], quota - 1)[:quota]]] = 1
    return weights


def _best_within_budget(problem: Problem, gains: Floats) -> Floats:
    """Lagrangian relaxation of the budget: mixes a layout over the budget with one under it."""
    costs = problem.costs
    over = _best_within_quotas(problem, gains)
    if problem.budget == np.inf or over @ costs <= problem.budget_limit:
        return over
    under = _best_within_quotas(problem, -costs)
    while True:
        multiplier = gains @ (over - under) / (costs @ (over - under))
        net = gains - multiplier * costs
        best = _best_within_quotas(problem, net)
        if net @ (best - under) <= 1e-12 * (gains @ over):
            fraction = (problem.budget_limit - costs @ under) / (costs @ (over - under))
            return np.asarray(under + fraction * (over - under))
        over, under = (best, under) if best @ costs > problem.budget_limit else (over, best)
