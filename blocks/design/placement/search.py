"""The search for the best layout, from the quick methods to the exact ones."""

import time
from typing import Literal

import numpy as np

from senseloop.blocks.design.placement.cutting import cutting_planes, feasible_layout
from senseloop.blocks.design.placement.exchange import grow, polish, shake
from senseloop.blocks.design.placement.guided import guided_search
from senseloop.blocks.design.placement.problem import OutOfTime, Problem, Search
from senseloop.blocks.design.placement.relaxation import (
    contenders,
    cut_ceiling,
    rank_ceiling,
    relax,
)
from senseloop.blocks.grid import Indices
from senseloop.engine.errors import InputError

Effort = Literal["greedy", "exchange", "exact"]

_EXACT_CANDIDATES = 600  # Beyond this, time is better spent on the layout than on its proof.
_GUIDED_WORK = 4e8  # Array elements; one or two seconds.
_NOTHING = np.empty(0, dtype=np.intp)


def solve(problem: Problem, time_limit: float, effort: Effort = "exact") -> Search | None:
    """The best layout found and a bound on all others, or None if the constraints allow none."""
    search = Search(problem, time.monotonic() + time_limit)
    greedy = grow(problem, _NOTHING)
    if not _start(search, greedy):
        return None
    if effort == "greedy" and not problem.admits(greedy):
        effort = "exchange"  # What stands in for the greedy layout was chosen only to fit.
    try:
        if not search.proven:
            _improve(search, effort)
    except OutOfTime:
        search.timed_out = not search.proven
    return search


def _start(search: Search, chosen: Indices) -> bool:
    """A first layout and a first bound, which even the shortest time limit must yield."""
    problem = search.problem
    if not problem.admits(chosen):
        # Packing from one end is the densest way to meet a spacing.
        packed = grow(problem, _NOTHING, -np.arange(len(problem), dtype=float))
        if problem.admits(packed):
            chosen = packed
        elif problem.budget == np.inf or not len(problem):
            return False
        else:
            try:
                found = feasible_layout(problem, chosen, max(search.deadline - time.monotonic(), 1))
            except OutOfTime:
                raise InputError(
                    "no layout within the constraints was found in time. Loosen the budget or "
                    "the spacing, or raise the time limit."
                ) from None
            if found is None or not problem.admits(found):
                return False
            chosen = found
    cut = problem.criterion.cut(problem.information(chosen))
    search.cuts.append(cut)
    ceiling = min(cut_ceiling(problem, cut)[0], rank_ceiling(problem))
    search.bound = ceiling if len(chosen) else -np.inf
    search.offer(chosen)
    return True


def _improve(search: Search, effort: Effort) -> None:
    problem = search.problem
    shares = relax(search)
    if effort == "greedy":
        return
    polish(search, search.chosen)
    polish(search, grow(problem, _NOTHING, shares))
    if effort == "exchange":
        return
    shake(search, 4)
    if not search.proven and len(kept := contenders(search)) <= _EXACT_CANDIDATES:
        guided_search(search, kept, _GUIDED_WORK)
    shake(search, 60)
    if not search.proven and len(kept := contenders(search)) <= _EXACT_CANDIDATES:
        cutting_planes(search, kept)
