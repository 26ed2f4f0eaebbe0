"""Kelley's cutting-plane method, with placement as a mixed-integer linear program (MILP)."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from senseloop.blocks.design.placement.problem import OutOfTime, Problem, Search
from senseloop.blocks.grid import Floats, Indices

_OPTIMAL, _LIMIT, _INFEASIBLE = 0, 1, 2  # Statuses of scipy.optimize.milp.
_SCALE = 1e3  # HiGHS stops at an absolute gap of 1e-6, which this makes negligible.
_STDOUT = threading.Lock()


def cutting_planes(search: Search, kept: Indices) -> None:
    """Maximise t ≤ tr(G · information) over the candidates `kept`; add cuts G at each solution."""
    from scipy.optimize import LinearConstraint

    problem, unit = search.problem.restricted_to(kept), search.bound / _SCALE
    constraints = _constraints(problem)
    objective = np.append(np.zeros(len(problem)), -1)

    def add(cuts: list[Floats]) -> None:
        search.cuts.extend(cuts)
        rows = [np.append(-problem.gains(cut) / unit, 1) for cut in cuts]
        constraints.append(
            LinearConstraint(rows, ub=[np.vdot(cut, problem.prior) / unit for cut in cuts])
        )

    add([*search.cuts, *problem.criterion.cuts(search.problem.information(search.chosen))])
    while not search.proven:
        result = _solve(objective, constraints, search.target / unit, search.seconds_left())
        if result.status == _INFEASIBLE:
            search.tighten_bound(search.merit)
            return
        if result.x is not None:
            chosen = np.flatnonzero(result.x[:-1] > 0.5)
            search.offer(kept[chosen])
        if result.status in (_OPTIMAL, _LIMIT) and result.mip_dual_bound is not None:
            search.tighten_bound(-result.mip_dual_bound * unit)
        if result.status == _LIMIT:
            raise OutOfTime
        if result.status != _OPTIMAL:
            return
        add(problem.criterion.cuts(problem.information(chosen)))
        # A no-good cut excludes this solution, in case rounding leaves its other cuts too weak.
        signs = np.append(np.where(result.x[:-1] > 0.5, 1, -1), 0)
        constraints.append(LinearConstraint(signs, ub=len(chosen) - 1))


def feasible_layout(problem: Problem, preferred: Indices, seconds: float) -> Indices | None:
    """A feasible layout with the most `preferred` candidates, or None if there is none."""
    objective = np.zeros(len(problem) + 1)
    objective[preferred] = -1
    result = _solve(objective, _constraints(problem), 0, seconds)
    if result.status == _INFEASIBLE:
        return None
    if result.x is None:
        raise OutOfTime
    return np.flatnonzero(result.x[:-1] > 0.5)


def _constraints(problem: Problem) -> list[Any]:
    from scipy.optimize import LinearConstraint
    from scipy.sparse import csr_array

    size = len(problem)
    constraints = [LinearConstraint(np.append(np.ones(size), 0), lb=problem.min_count)]
    if problem.quotas is not None:
        members = csr_array(
            (np.ones(size), (problem.groups, np.arange(size))), (len(problem.quotas), size + 1)
        )
        constraints.append(LinearConstraint(members, problem.quotas, problem.quotas))
    if problem.budget < np.inf:
        unit = problem.budget / _SCALE or 1
        costs = np.append(problem.costs, 0) / unit
        constraints.append(LinearConstraint(costs, ub=problem.budget_limit / unit))
    # Spacing, as clique constraints: one sensor at most in each maximal run of close candidates.
    ends = problem.spacing_ends
    widths = ends - np.arange(size)
    firsts = np.flatnonzero((widths > 1) & (np.diff(ends, prepend=0) > 0))
    if len(firsts):
        columns = np.concatenate([np.arange(first, ends[first]) for first in firsts])
        starts = np.append(0, np.cumsum(widths[firsts]))
        cliques = csr_array((np.ones(len(columns)), columns, starts), (len(firsts), size + 1))
        constraints.append(LinearConstraint(cliques, ub=1))
    return constraints


def _solve(objective: Floats, constraints: list[Any], least: float, seconds: float) -> Any:
    """Solve the MILP. Its variables are 0 or 1 for each candidate, and then t ≥ `least`."""
    from scipy.optimize import Bounds, milp

    binary = np.ones(len(objective) - 1)
    with _stdout_discarded():
        return milp(
            objective,
            constraints=constraints,
            integrality=np.append(binary, 0),
            bounds=Bounds(np.append(0 * binary, least), np.append(binary, 2 * _SCALE)),
            # Presolve finds little in dense cuts, and ignores the time limit.
            options={"time_limit": seconds, "mip_rel_gap": 1e-9, "presolve": False},
        )


@contextmanager
def _stdout_discarded() -> Iterator[None]:
    """HiGHS prints from C, bypassing `sys.stdout`, even when its output is turned off."""
    libc = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    with _STDOUT, open(os.devnull, "wb") as sink:
        libc.fflush(None)
        saved = os.dup(1)
        os.dup2(sink.fileno(), 1)
        try:
            yield
        finally:
            libc.fflush(None)
            os.dup2(saved, 1)
            os.close(saved)
