"""A bound on every layout, from the easier problem in which a sensor may be placed in part."""

import numpy as np

from senseloop.blocks.design.placement.criteria import Criterion
from senseloop.blocks.design.placement.problem import Problem, Search
from senseloop.blocks.grid import Floats, Indices

_ITERATIONS = 80
_STEPS = 0.5 ** np.arange(0, 14, 0.5)


def relax(search: Search) -> Floats:
    """Frank and Wolfe's method. Returns each candidate's share, and keeps the tightest cut."""
    problem = search.problem
    shares = np.zeros(len(problem))
    shares[search.chosen] = 1
    information = problem.information(search.chosen)
    stages = problem.criterion.stages()
    if len(stages) > 1:
        stages[-1] = Criterion(256, problem.criterion.diagonal)
    tightest, bound = search.cuts[0], search.bound
    try:
        for stage in stages:
            for _ in range(_ITERATIONS):
                search.seconds_left()
                cut = problem.criterion.cut(information, stage.power)
                ceiling, vertex = cut_ceiling(problem, cut)
                if ceiling < bound:
                    tightest, bound = cut, ceiling
                used = np.flatnonzero(vertex)
                rows = problem.rows[used] * np.sqrt(vertex[used])[:, None, None]
                direction = problem.prior + np.einsum("igj,igk->jk", rows, rows) - information
                merits = stage.merit(information + _STEPS[:, None, None] * direction)
                if merits.max() <= stage.merit(information):
                    break
                step = _STEPS[merits.argmax()]
                information = information + step * direction
                shares += step * (vertex - shares)
    finally:
        search.cuts.insert(0, tightest)
        search.tighten(bound)
    return shares


def cut_ceiling(problem: Problem, cut: Floats) -> tuple[float, Floats]:
    """The most that tr(cut · information) can be, spacing aside, and the shares that reach it."""
    gains = problem.gains(cut)
    if problem.budget == np.inf:
        shares = _fill_quotas(problem, gains)
    else:
        shares = _spend_budget(problem, gains)
    return float(np.vdot(cut, problem.prior) + gains @ shares), shares


def rank_ceiling(problem: Problem) -> float:
    """The merit if each reading revealed one of the weakest directions in full (interlacing)."""
    readings = problem.most * problem.rows.shape[1]
    if problem.criterion.diagonal or readings >= len(problem.prior):
        return np.inf
    everything = np.linalg.eigvalsh(problem.information(np.arange(len(problem))))
    shifted = np.append(np.linalg.eigvalsh(problem.prior)[readings:], [np.inf] * readings)
    return float(problem.criterion.merit(np.diag(np.minimum(shifted, everything))))


def contenders(search: Search) -> Indices:
    """The candidates that the tightest cut does not rule out of every better layout."""
    problem, cut = search.problem, search.cuts[0]
    gains = problem.gains(cut)
    ranked = np.sort(gains)[::-1][: problem.most]
    ceilings = np.vdot(cut, problem.prior) + ranked[:-1].sum() + np.minimum(gains, ranked[-1])
    return np.flatnonzero(ceilings >= search.merit * (1 - 1e-9))


def _fill_quotas(problem: Problem, gains: Floats) -> Floats:
    if problem.quotas is None:
        return (gains > 0).astype(float)
    shares = np.zeros(len(problem))
    for group, quota in enumerate(problem.quotas):
        if quota:
            members = np.flatnonzero(problem.groups == group)
            shares[members[np.argpartition(-gains[members], quota - 1)[:quota]]] = 1
    return shares


def _spend_budget(problem: Problem, gains: Floats) -> Floats:
    """Charge for cost at the price which just exhausts the budget (Lagrangian relaxation)."""
    costs = problem.costs
    dear = _fill_quotas(problem, gains)
    if dear @ costs <= problem.allowance:
        return dear
    cheap = _fill_quotas(problem, -costs)
    while True:
        price = gains @ (dear - cheap) / (costs @ (dear - cheap))
        net = gains - price * costs
        between = _fill_quotas(problem, net)
        if net @ (between - cheap) <= 1e-12 * (gains @ dear):
            share = (problem.allowance - costs @ cheap) / (costs @ (dear - cheap))
            return np.asarray(cheap + share * (dear - cheap))
        dear, cheap = (between, cheap) if between @ costs > problem.allowance else (dear, between)
