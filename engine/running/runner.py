"""The state of one run, and the loop that hands its chunks to CasADi."""

import io
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr

import numpy as np

from senseloop.engine import limits, progress
from senseloop.engine.compiling import FAN
from senseloop.engine.errors import InputError
from senseloop.engine.running.backlog import Backlog
from senseloop.engine.running.job import Job
from senseloop.engine.running.timeline import between
from senseloop.engine.solvers import Carry, Status
from senseloop.engine.symbolic import Buffered, Native, pass_interrupt

_CHUNK_SECONDS = 0.02
"""A chunk that took less is followed by a longer one."""
_EQUATIONS_SHARE = 0.25
"""Of a coasting solver's time: what machine code can save. The rest is its linear algebra."""
_CATCHING_UP_SECONDS = 0.5
"""After Ctrl-C, how long to go on recording what the coasting solver had reached."""
_STDERR = threading.RLock()
_WINDOW = 2048
_WINDOW_VALUES = 12_000_000


class CoastFailed(Exception):
    """The coasting solver failed, and cannot say where."""


class Runner:
    """Goes through a job's timeline, window by window."""

    def __init__(self, job: Job) -> None:
        self.job, plan, timeline = job, job.plan, job.timeline
        self._rows = slice(2 + len(timeline.hits), 2 + len(timeline.hits) + plan.layout.rows)
        rows = timeline.columns(0, 1, 0)[0, self._rows]
        ends = timeline.times[:1], timeline.times[-1:]
        self.packed, self.coasting, delays = Buffered(plan.start)(*ends, rows, job.values)
        self._check_delays(delays)
        self.carry: Carry = plan.layout.unpack(self.packed)
        self.backlogs = [Backlog() for _ in delays]
        self.column = np.zeros(0)
        """Of the instant at which the run stopped, if it did."""
        self._calls: dict[int, Buffered] = {}
        self._length = plan.chunks.pace
        width = plan.instant.numel_in(1) + plan.instant.numel_out(1)
        self.window = max(1, min(_WINDOW, _WINDOW_VALUES // width))

    @property
    def done(self) -> int:
        return int(self.carry.done[0])

    @property
    def status(self) -> Status:
        return Status(int(self.carry.status[0]))

    def run_to(self, end: int, recorded: np.ndarray) -> None:
        """Goes on until instant `end` or a failure, and fills in a row of `recorded` for each."""
        first = self.done
        columns = self.job.timeline.columns(first, end, len(self.coasting))
        if len(self.coasting):
            states = np.full((1 + len(columns), len(self.coasting)), np.nan)
            try:
                self._coast(first, columns, states)
            except KeyboardInterrupt:
                reached = int(np.isfinite(states[1:]).all(axis=1).sum())
                deadline = time.perf_counter() + _CATCHING_UP_SECONDS
                columns[:, -len(self.coasting) :] = states[1:]
                self._go_through(columns[:reached], recorded, deadline)
                raise
            columns[:, -len(self.coasting) :] = states[1:]
        self._go_through(columns, recorded)

    def _go_through(
        self, columns: np.ndarray, recorded: np.ndarray, deadline: float = math.inf
    ) -> None:
        first, end = self.done, self.done + len(columns)
        while (done := self.done) < end and self.status == Status.RUNNING:
            if time.perf_counter() > deadline:
                return
            length = min(self._length, end - done)
            chunk = slice(done - first, done - first + length)
            self.job.plan.chunks.of_length(length)  # compiling, if any, is not the chunk's time
            began = time.perf_counter()
            self._run_chunk(columns[chunk], recorded[chunk])
            self._pace(length, time.perf_counter() - began)
            self.tend()
            progress.report("Running", self.done / len(self.job.timeline.times))
        if self.status != Status.RUNNING:
            self.column = columns[self.done - first]

    def call(self, columns: np.ndarray) -> np.ndarray:
        """Moves the carry through a chunk. If a solver or a callback throws, it stays put."""
        plan = self.job.plan
        chunk = plan.chunks.of_length(len(columns))
        if (key := id(chunk)) not in self._calls:
            self._calls[key] = Buffered(chunk)
        for callback in plan.callbacks:
            callback.error = None
        with _hushed(self.job.blueprint.method.solver == "bdf"):
            packed, recorded = self._calls[key](self.packed, columns, self.job.values)
        for callback in plan.callbacks:
            if isinstance(callback.error, KeyboardInterrupt):
                raise callback.error
            if callback.error:
                raise RuntimeError(callback.error)
        self.packed[:] = packed
        return recorded

    def tend(self) -> None:
        """Lets a paused run go on."""
        if self.status != Status.PAUSED:
            return
        for backlog, queue in zip(
            self.backlogs, self.job.plan.flow.queues(self.carry), strict=True
        ):
            backlog.tend(queue)
        self.carry.status[:] = Status.RUNNING

    def _run_chunk(self, columns: np.ndarray, recorded: np.ndarray) -> None:
        try:
            recorded[:] = self.call(columns).reshape(recorded.shape)
        except RuntimeError as error:
            pass_interrupt(error)
            self._length = max(len(columns) // FAN**2, 1)  # to close in on the instant
            if len(columns) == 1:
                self.carry.status[:] = Status.STALLED

    def _pace(self, length: int, seconds: float) -> None:
        if length == self._length and seconds < _CHUNK_SECONDS and self.status == Status.RUNNING:
            self._length *= FAN
        elif seconds > 20 * _CHUNK_SECONDS or self.status == Status.PAUSED:
            self._length = max(length // FAN, 1)
        self.job.plan.chunks.pace = self._length
        # The first instants are too few to foresee from.
        telling = length > FAN or seconds > _CHUNK_SECONDS
        self._note(self.job.plan.chunks.native, seconds, length if telling else math.inf)

    def _note(self, code: Native, seconds: float, instants: float) -> None:
        total = len(self.job.timeline.times)
        code.worked(seconds, seconds * total / instants, 1 - self.done / total, self.job.runs_ahead)

    def _coast(self, first: int, columns: np.ndarray, states: np.ndarray) -> None:
        """Fills in `states`, from the instant before `first` on."""
        timeline, coast, end = self.job.timeline, self.job.plan.coast, first + len(columns)
        assert coast is not None
        states[: 1 if first else 2] = self.coasting
        knots = [between(timeline.tables[name].starts, first, end) for name in coast.timetables]
        reached, began = max(first - 1, 0), time.perf_counter()
        for knot in np.unique(np.concatenate([[end - 1], *knots])).tolist():
            if knot > reached:
                rows = columns[reached - first, self._rows] if reached >= first else self.carry.rows
                times = timeline.times[reached : knot + 1]
                stretch = states[reached + 1 - first : knot + 2 - first]
                try:
                    coast.solve(stretch, times, rows, self.job.values, self.carry.span[0])
                except RuntimeError as error:
                    pass_interrupt(error)
                    raise CoastFailed from None
                self.coasting, reached = stretch[-1], knot
        if coast.native:
            seconds = _EQUATIONS_SHARE * (time.perf_counter() - began)
            self._note(coast.native, seconds, len(columns))

    def _check_delays(self, delays: np.ndarray) -> None:
        span = np.ptp(self.job.timeline.times)
        for name, delay in zip(self.job.plan.system.delays, delays, strict=True):
            if not delay * limits.EVENTS >= span:
                error = InputError(
                    f"a delay of {delay:g} needs more steps than the limit of {limits.EVENTS:,}. "
                    "Make it 0, or use a first-order lag in its place."
                )
                raise InputError.of(self.job.blueprint.parts[name].entry.problems(error))


@contextmanager
def _hushed(needed: bool) -> Iterator[None]:
    """When CVODES fails inside a trace, CasADi prints the inputs of every call around it."""
    if needed:
        with _STDERR, redirect_stderr(io.StringIO()):
            yield
    else:
        yield
