"""The state of one run, and the loop that hands its chunks to CasADi."""

import io
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr

import numpy as np

from senseloop.engine import limits, progress
from senseloop.engine.compiling import CHUNK_GROWTH
from senseloop.engine.errors import InputError
from senseloop.engine.running.job import Job
from senseloop.engine.running.timeline import between
from senseloop.engine.solvers import DelayOverflow, Seeds, SimulationState, Status
from senseloop.engine.symbolic import Buffered, Native, pass_interrupt

_CHUNK_SECONDS = 0.02
"""A chunk that took less is followed by a longer one."""
_EQUATIONS_SHARE = 0.25
"""Of a decoupled solver's time: what machine code can save. The rest is its linear algebra."""
_CATCHING_UP_SECONDS = 0.5
"""After Ctrl-C, how long to go on recording what the decoupled solver had reached."""
_STDERR = threading.RLock()
_WINDOW = 2048
_WINDOW_VALUES = 12_000_000


class DecoupledSolverFailed(Exception):
    """The decoupled solver failed, and cannot say where."""


class BriefChange(Exception):
    """The plan's monitor has seen a change so brief that the solver may have missed one."""


class Runner:
    """Goes through a job's timeline, window by window."""

    def __init__(self, job: Job) -> None:
        self.job, plan, timeline = job, job.plan, job.timeline
        self._rows = slice(2 + len(timeline.hits), 2 + len(timeline.hits) + plan.layout.rows)
        rows = timeline.columns(0, 1, 0)[0, self._rows]
        ends = timeline.times[:1], timeline.times[-1:]
        self.packed, self.decoupled_x, delays = Buffered(plan.start)(*ends, rows, job.values)
        self._check_delays(delays)
        self.state: SimulationState = plan.layout.unpack(self.packed)
        self._decoupled_peaks = np.abs(self.decoupled_x)
        self._monitored = np.zeros((0, plan.monitor.signals.numel()))
        """The monitor's signals at the last two instants."""
        self.seeds = Seeds(plan.monitor, plan.scales)
        self.overflows = [DelayOverflow() for _ in delays]
        self.column = np.zeros(0)
        """Of the instant at which the run stopped, if it did."""
        self._calls: dict[int, Buffered] = {}
        self._length = plan.chunks.good_length.get(self.state.span[0], 1)
        width = plan.instant.numel_in(1) + plan.instant.numel_out(1)
        self.window = max(1, min(_WINDOW, _WINDOW_VALUES // width))

    @property
    def done(self) -> int:
        return int(self.state.done[0])

    @property
    def status(self) -> Status:
        return Status(int(self.state.status[0]))

    def run_to(self, end: int, recorded: np.ndarray) -> None:
        """Goes on until instant `end` or a failure, and fills in a row of `recorded` for each."""
        first = self.done
        columns = self.job.timeline.columns(first, end, len(self.decoupled_x))
        if len(self.decoupled_x):
            states = np.full((1 + len(columns), len(self.decoupled_x)), np.nan)
            try:
                self._solve_decoupled(first, columns, states)
            except KeyboardInterrupt:
                reached = int(np.isfinite(states[1:]).all(axis=1).sum())
                deadline = time.perf_counter() + _CATCHING_UP_SECONDS
                columns[:, -len(self.decoupled_x) :] = states[1:]
                self._run_instants(columns[:reached], recorded, deadline)
                raise
            columns[:, -len(self.decoupled_x) :] = states[1:]
            peaks = np.fmax(states.max(axis=0), -states.min(axis=0))
            self._decoupled_peaks = np.fmax(self._decoupled_peaks, peaks)
        self._run_instants(columns, recorded)
        if width := self._monitored.shape[1]:
            signals = np.vstack([self._monitored, recorded[: self.done - first, -width:]])
            times = self.job.timeline.times[self.done - len(signals) : self.done]
            if not self.job.plan.monitor.is_safe(times, signals):
                raise BriefChange
            self._monitored = signals[-2:]
            self.seeds.watch(signals)

    def peaks(self) -> np.ndarray:
        """The largest magnitude so far of each continuous state, then of each delayed signal."""
        plan, size = self.job.plan, len(self.state.x)
        x = np.empty(size + len(plan.apart))
        x[list(plan.flow.places)] = np.fmax(self.state.peaks[:size], np.abs(self.state.x))
        x[plan.apart] = self._decoupled_peaks
        return np.concatenate([x, self.state.peaks[size:]])

    def _run_instants(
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
            self._adapt_length(length, time.perf_counter() - began)
            self.refill()
            progress.report("Running", self.done / len(self.job.timeline.times))
        if self.status != Status.RUNNING:
            self.column = columns[self.done - first]

    def call(self, columns: np.ndarray, recorded: np.ndarray | None = None) -> None:
        """Moves the state through a chunk. If a solver or a callback throws, it stays put."""
        plan = self.job.plan
        chunk = plan.chunks.of_length(len(columns))
        if (key := id(chunk)) not in self._calls:
            self._calls[key] = Buffered(chunk)
        for _, callback in plan.callbacks:
            callback.error = None
        with _silenced(self.job.plan.options.method.solver == "bdf"):
            packed, _ = self._calls[key](
                self.packed, columns, self.job.values, into=[None, recorded]
            )
        for _, callback in plan.callbacks:
            if isinstance(callback.error, KeyboardInterrupt):
                raise callback.error
            if callback.error:
                raise RuntimeError(callback.error)
        self.packed[:] = packed

    def refill(self) -> None:
        """Empties or refills the delay buffers of a paused run, so that it can continue."""
        if self.status != Status.PAUSED:
            return
        for overflow, buffer in zip(
            self.overflows, self.job.plan.flow.buffers(self.state), strict=True
        ):
            overflow.refill(buffer)
        self.state.status[:] = Status.RUNNING

    def _run_chunk(self, columns: np.ndarray, recorded: np.ndarray) -> None:
        try:
            self.call(columns, recorded.reshape(-1))
        except RuntimeError as error:
            pass_interrupt(error)
            self._length = max(len(columns) // CHUNK_GROWTH**2, 1)  # to close in on the instant
            if len(columns) == 1:
                self.state.status[:] = Status.STALLED

    def _adapt_length(self, length: int, seconds: float) -> None:
        if length == self._length and seconds < _CHUNK_SECONDS and self.status == Status.RUNNING:
            self._length *= CHUNK_GROWTH
        elif seconds > 20 * _CHUNK_SECONDS or self.status == Status.PAUSED:
            self._length = max(length // CHUNK_GROWTH, 1)
        self.job.plan.chunks.good_length = {self.state.span[0]: self._length}
        # The first instants are too few to predict from.
        representative = length > CHUNK_GROWTH or seconds > _CHUNK_SECONDS
        self._note(self.job.plan.chunks.native, seconds, length if representative else math.inf)

    def _note(self, code: Native, seconds: float, instants: float) -> None:
        total = len(self.job.timeline.times)
        code.worked(seconds, seconds * total / instants, 1 - self.done / total, self.job.runs_ahead)

    def _solve_decoupled(self, first: int, columns: np.ndarray, states: np.ndarray) -> None:
        """Fills in `states`, from the instant before `first` on."""
        timeline, solver, end = self.job.timeline, self.job.plan.decoupled, first + len(columns)
        assert solver is not None
        states[: 1 if first else 2] = self.decoupled_x
        knots = [between(timeline.tables[name].starts, first, end) for name in solver.timetables]
        reached, began = max(first - 1, 0), time.perf_counter()
        for knot in np.unique(np.concatenate([[end - 1], *knots])).tolist():
            if knot > reached:
                rows = columns[reached - first, self._rows] if reached >= first else self.state.rows
                times = timeline.times[reached : knot + 1]
                stretch = states[reached + 1 - first : knot + 2 - first]
                try:
                    solver.solve(stretch, times, rows, self.job.values, timeline.longest_step)
                except RuntimeError as error:
                    pass_interrupt(error)
                    raise DecoupledSolverFailed from None
                self.decoupled_x, reached = stretch[-1], knot
        if solver.native:
            seconds = _EQUATIONS_SHARE * (time.perf_counter() - began)
            self._note(solver.native, seconds, len(columns))

    def _check_delays(self, delays: np.ndarray) -> None:
        span = np.ptp(self.job.timeline.times)
        for name, delay in zip(self.job.plan.equations.delay_owners, delays, strict=True):
            if not delay * limits.EVENTS >= span:
                error = InputError(
                    f"a delay of {delay:g} needs more steps than the limit of {limits.EVENTS:,}. "
                    "Make it 0, or use a first-order lag in its place."
                )
                raise self.job.model.parts[name].located(error)


@contextmanager
def _silenced(needed: bool) -> Iterator[None]:
    """When CVODES fails inside a trace, CasADi prints the inputs of every call around it."""
    if needed:
        with _STDERR, redirect_stderr(io.StringIO()):
            yield
    else:
        yield
