"""Runs the placement methods in turn: greedy, convex relaxation, exchange, then the exact ones."""

import time
from typing import Literal

import numpy as np

from senseloop.blocks.design.placement import exchange, relaxation
from senseloop.blocks.design.placement.cutting_planes import cutting_planes, feasible_layout
from senseloop.blocks.design.placement.guided_search import guided_search
from senseloop.blocks.design.placement.problem import OutOfTime, Problem, Search
from senseloop.blocks.grid import Indices
from senseloop.engine.errors import InputError

Effort = Literal["greedy", "exchange", "exact"]

_EXACT_CANDIDATES = 600  # With more candidates, the exact methods are too slow to try.
_GUIDED_WORK = 4e8  # Array elements that the guided search may compute: one or two seconds.
_ROUNDS_BEFORE, _ROUNDS_AFTER = 4, 60  # Of iterated local search, around the guided search.
_NO_SENSORS = np.empty(0, dtype=np.intp)


def solve(problem: Problem, time_limit: float, effort: Effort = "exact") -> Search | None:
    """The best layout found and a bound on all others, or None if the constraints allow none."""
    search = Search(problem, time.monotonic() + time_limit)
    greedy = exchange.add_greedily(problem, _NO_SENSORS)
    if not _start(search, greedy):
        return None
    if effort == "greedy" and not problem.is_feasible(greedy):
        effort = "exchange"  # The first layout was then chosen only to be feasible.
    try:
        if not search.proven:
            _improve(search, effort)
    except OutOfTime:
        search.timed_out = not search.proven
    return search


def _start(search: Search, chosen: Indices) -> bool:
    """Find a first layout and bound, even past the time limit. False if no layout is feasible."""
    problem = search.problem
    if not problem.is_feasible(chosen):
        # Filling from one end fits the most sensors at a given spacing.
        packed = exchange.add_greedily(problem, _NO_SENSORS, -np.arange(len(problem), dtype=float))
        if problem.is_feasible(packed):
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
            if found is None or not problem.is_feasible(found):
                return False
            chosen = found
    cut = problem.criterion.cut(problem.information(chosen))
    search.cuts.append(cut)
    bound = min(relaxation.cut_bound(problem, cut)[0], relaxation.interlacing_bound(problem))
    search.bound = bound if len(chosen) else -np.inf
    search.offer(chosen)
    return True


def _improve(search: Search, effort: Effort) -> None:
    problem = search.problem
    weights = relaxation.frank_wolfe(search)
    if effort == "greedy":
        return
    exchange.fedorov_exchange(search, search.chosen)
    exchange.fedorov_exchange(search, exchange.add_greedily(problem, _NO_SENSORS, weights))
    if effort == "exchange":
        return
    exchange.iterated_local_search(search, _ROUNDS_BEFORE)
    if not search.proven and len(kept := relaxation.screen_candidates(search)) <= _EXACT_CANDIDATES:
        guided_search(search, kept, _GUIDED_WORK)
    exchange.iterated_local_search(search, _ROUNDS_AFTER)
    if not search.proven and len(kept := relaxation.screen_candidates(search)) <= _EXACT_CANDIDATES:
        cutting_planes(search, kept)
