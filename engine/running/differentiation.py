"""Derivatives of all that a run records, by forward-mode differentiation of its plan."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import casadi
import numpy as np
from casadi import SX, Function

from senseloop.engine import symbolic
from senseloop.engine.compiling import CHUNK_GROWTH, Chunks, Plan
from senseloop.engine.core import fingerprint
from senseloop.engine.running.job import Job
from senseloop.engine.running.outcome import Recorder
from senseloop.engine.running.timeline import IndexedTable, Timeline
from senseloop.engine.symbolic import Buffered, pass_interrupt

_LONGEST_CHUNK = CHUNK_GROWTH**3


@dataclass(frozen=True)
class Direction:
    """The rate at which a job's values and timetables change with some parameter."""

    values: np.ndarray
    timeline: Timeline

    @classmethod
    def between(cls, before: Job, after: Job, distance: float) -> Self | None:
        """None if more than numbers differ: the equations, or an instant."""
        old, new = before.timeline, after.timeline
        if before.plan is not after.plan or _instants(old) != _instants(new):
            return None
        tables = {
            name: IndexedTable(
                table.starts, np.nan_to_num((new.tables[name].rows - table.rows) / distance)
            )
            for name, table in old.tables.items()
        }
        change = np.nan_to_num(after.values) - np.nan_to_num(
            before.values
        )  # limits may be infinite
        return cls(change / distance, replace(old, tables=tables))


def differentiable(job: Job) -> bool:
    """Python code has no derivative, and a delay's past is partly kept outside the plan."""
    return not (job.plan.callbacks or job.plan.equations.delays)


def sensitivities(job: Job, directions: Sequence[Direction]) -> list[Recorder] | None:
    """What a job records, then its derivative in each direction; None if the run fails.

    The job must have no decoupled states. The derivatives are those of the computed solution,
    through every branch, loop and solver step.
    """
    plan, timeline = job.plan, job.timeline
    moving = np.flatnonzero(np.any([direction.values for direction in directions], axis=0))
    rows = np.flatnonzero(np.any([_moving_rows(d.timeline) for d in directions], axis=0))
    with symbolic.LOCK:
        key = f"{plan.key} {len(directions)} {moving.tolist()} {rows.tolist()}"
        start, chunks = plan.tangents.get(
            key, lambda: _differentiated(plan, moving, rows, len(directions), key)
        )
    values = np.concatenate([job.values, *(direction.values[moving] for direction in directions)])
    first_row = 2 + len(timeline.hits)

    def columns(first: int, end: int) -> np.ndarray:
        tables = [d.timeline for d in directions if len(rows)]
        slopes = [table.columns(first, end, 0)[:, first_row + rows] for table in tables]
        return np.hstack([timeline.columns(first, end, 0), *slopes])

    ends = timeline.times[:1], timeline.times[-1:]
    (state,) = Buffered(start)(*ends, columns(0, 1)[0, first_row:], values)
    recorders = [Recorder(job) for _ in range(1 + len(directions))]
    done, total, length = 0, len(timeline.times), _LONGEST_CHUNK
    while done < total:
        length = min(length, total - done)
        try:
            state, recorded = _advance(chunks, state, columns(done, done + length), values, job)
        except RuntimeError as error:
            pass_interrupt(error)
            return None
        if plan.layout.unpack(state[: plan.instant.numel_in(0)]).status[0]:
            return None
        for recorder, part in zip(recorders, np.hsplit(recorded, len(recorders)), strict=True):
            recorder.take(done, part)
        done += length
    return recorders


def _differentiated(
    plan: Plan, moving: np.ndarray, rows: np.ndarray, count: int, key: str
) -> tuple[Function, Chunks]:
    """The plan's `start` and `chunks`, with `count` derivatives after each argument and result.

    Only the values at `moving` and the timetable entries at `rows` are seeded.
    """
    state, column, values = (SX.sym("a", plan.instant.numel_in(i)) for i in range(3))
    first_row = column.numel() - plan.layout.rows
    seeded = casadi.vertcat(
        symbolic.take(column, (first_row + rows).tolist()),
        symbolic.take(values, moving.tolist()),
    )
    row_seeds, value_seeds = SX.sym("r", len(rows), count), SX.sym("v", len(moving), count)
    seeds = casadi.vertcat(row_seeds, value_seeds)
    all_values = symbolic.column([values, value_seeds])

    start, stop = SX.sym("start"), SX.sym("stop")
    first = plan.start(start, stop, column[first_row:, 0], values)[0]
    after, recorded = plan.instant(state, column, values)
    places = _reached(after, state, seeded, first, plan)
    slopes = SX.sym("s", len(places), count)
    moved = casadi.jtimes(
        casadi.vertcat(symbolic.take(after, places), recorded),
        casadi.vertcat(symbolic.take(state, places), seeded),
        casadi.vertcat(slopes, seeds),
    )
    first_with_slopes = Function(
        "start",
        [start, stop, symbolic.column([column[first_row:, 0], row_seeds]), all_values],
        [symbolic.column([first, casadi.jtimes(symbolic.take(first, places), seeded, seeds)])],
    )
    instant = Function(
        "tangent",
        [symbolic.column([state, slopes]), symbolic.column([column, row_seeds]), all_values],
        [
            symbolic.column([after, moved[: len(places), :]]),
            symbolic.column([recorded, moved[len(places) :, :]]),
        ],
    )
    return first_with_slopes, Chunks(instant, key)


def _advance(
    chunks: Chunks, state: np.ndarray, columns: np.ndarray, values: np.ndarray, job: Job
) -> tuple[np.ndarray, np.ndarray]:
    call, began = Buffered(chunks.of_length(len(columns))), time.perf_counter()
    state, recorded = call(state, columns, values)
    seconds = time.perf_counter() - began
    run = seconds * len(job.timeline.times) / len(columns)
    chunks.native.worked(seconds, run, 1, job.runs_ahead)
    return state, recorded.reshape(len(columns), -1)


def _reached(after: SX, state: SX, seeded: SX, first: SX, plan: Plan) -> list[int]:
    """The places of the states and rows in the state that depend on the seeds."""
    layout = plan.layout.unpack(np.arange(state.numel()))
    possible = np.isin(np.arange(state.numel()), np.r_[layout.x, layout.z, layout.rows])
    reached = possible & casadi.which_depends(first, seeded, 1, True)
    while True:
        places = np.flatnonzero(reached).tolist()
        causes = casadi.vertcat(symbolic.take(state, places), seeded)
        reached |= possible & casadi.which_depends(after, causes, 1, True)
        if reached.sum() == len(places):
            return list(places)


def _moving_rows(timeline: Timeline) -> np.ndarray:
    return np.concatenate([[], *(table.rows.any(axis=0) for table in timeline.tables.values())])


def _instants(timeline: Timeline) -> str:
    starts = [table.starts for table in timeline.tables.values()]
    return fingerprint([timeline.times, timeline.hits, starts])
