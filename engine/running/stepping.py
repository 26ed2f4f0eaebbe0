"""A run without an end, whose inputs arrive one instant at a time."""

import math
import warnings
from bisect import bisect_left
from collections import deque
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from senseloop.engine.core import (
    LIVE,
    NEVER,
    TIME_ROUNDING,
    Announced,
    Clock,
    Horizon,
    Sampled,
    Signal,
    Timetable,
    count_reached,
    merge_times,
)
from senseloop.engine.diagram import Circuit, Inport, Netlist, connect
from senseloop.engine.errors import InputError, InputWarning, RunError
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.running.diagnosis import diagnose
from senseloop.engine.running.job import compile_job
from senseloop.engine.running.outcome import Recorder
from senseloop.engine.running.runner import Runner
from senseloop.engine.running.scaling import better_scales
from senseloop.engine.running.timeline import IndexedTable, Timeline, subdivided
from senseloop.engine.solvers import FIRST_STEP, FIXED_STEP, Status, event_tolerance
from senseloop.engine.symbolic import split

_STEPS_IN_A_SPAN = 1000
"""Events are located to a share of the run's length. Without a `stop`, it counts as this long."""


class _LiveInport(Inport):
    """An input of the diagram whose value comes with each step."""

    def timetable(self, horizon: Horizon) -> Timetable:
        assert self.default is not None
        return Timetable(np.zeros(0), np.zeros((0, self.outgoing[0].size)), self.default)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.row


def connect_live(
    netlist: Netlist, given: Mapping[str, Signal], windows: Mapping[str, float] | None = None
) -> Circuit:
    """The circuit whose own inputs take a new value at each step, some with `given` channels.

    An input with one of the `windows` takes readings that are up to that much older than the step.
    """
    inputs = {
        name: given.get(name) or inport.input_ports()[0].unwired_signal()
        for name, inport in netlist.inports.items()
    }
    feeds = {name: _LiveInport(default=np.zeros(signal.size)) for name, signal in inputs.items()}
    late = {name: Announced(name, window) for name, window in (windows or {}).items()}
    prompt = Sampled(LIVE, is_measurement=True)
    signals = {
        name: replace(signal.sampled_by(LIVE), readings=(late.get(name, prompt),) * signal.size)
        for name, signal in inputs.items()
    }
    return connect(replace(netlist, blocks={**netlist.blocks, **feeds}), signals)


@dataclass(frozen=True)
class _StepHorizon(Horizon):
    """The time since the last step, and a block's random streams from where they stopped."""

    after: float = -math.inf
    steps: tuple[float, ...] = ()
    """The times of the recent steps."""
    streams: dict[str, np.random.Generator] = field(default_factory=dict)
    reaches: set[float] = field(default_factory=set)
    """How far back blocks have looked."""

    def hits(self, clock: Clock) -> np.ndarray:
        hits = clock.hits(max(self.after, self.start), self.stop)
        if clock.is_open:
            self.reaches.add(max(clock.after_steps))
            hits = merge_times([hits, *(np.add(self.steps, lag) for lag in clock.after_steps)])
        return hits[self.part_of(hits)]

    def around(self, reach: float) -> "_StepHorizon":
        self.reaches.add(reach)
        after = self.after - reach - 4 * TIME_ROUNDING * (abs(self.after) + reach) - 1e-300
        return replace(self, after=after, stop=self.stop + reach)

    def part_of(self, times: np.ndarray) -> slice:
        first, end = count_reached(times, np.array([max(self.after, -1e300), self.stop]))
        return slice(max(first, super().part_of(times).start), end)

    def random(self, purpose: str = "") -> np.random.Generator:
        if purpose not in self.streams:
            self.streams[purpose] = super().random(purpose)
        return self.streams[purpose]


class Stepper:
    """Each step is a short timeline of its own, on which the runner continues."""

    def __init__(
        self, circuit: Circuit, start: float, first: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """`first` holds the inputs of the first step, for plants that start at a steady state."""
        if first:
            feeds = {name: _LiveInport.model_construct(default=row) for name, row in first.items()}
            blocks = {**circuit.netlist.blocks, **feeds}
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # given already
                circuit = connect(replace(circuit.netlist, blocks=blocks), circuit.inputs)
        self.settings = settings = circuit.netlist.simulation
        span = {"start": start, "stop": start + 1e-9 * max(abs(start), 1), "output_period": None}
        span["max_step"] = None
        netlist = replace(circuit.netlist, simulation=settings.model_copy(update=span))
        self.job = compile_job(
            replace(circuit, netlist=netlist), decouple=False, steady=first is not None
        )
        self.runner, self.start = Runner(self.job), start
        if (scales := better_scales(self.runner, self.runner.peaks(), failed=False)) is not None:
            self.job = self.job.with_scales(scales)
        self.time: float | None = None
        """Of the last step."""
        places = Recorder(self.job).places
        self._places = {name: places[tap] for name, tap in self.job.record.items()}
        parts, hits = self.job.model.parts, self.job.timeline.hits
        self._clocks = {name: parts[name].block.hit_clock() or NEVER for name in hits}
        self._steps: tuple[float, ...] = ()
        self._reaches = {0.0}
        self._repeats_instant = False
        """Whether the next step begins by going through the last instant again, without hits."""
        self.late_readings: dict[str, dict[float, float]] = {}
        """As `Horizon.late_readings`."""
        self._streams: dict[str, dict[str, np.random.Generator]] = {n: {} for n in self._clocks}
        self._precomputed: dict[str, tuple[float, np.ndarray, np.ndarray]] = {}

    def step(self, time: float, inputs: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """What is recorded at `time`. If it raises, the state is as it was."""
        runner, before = self.runner, self.state()
        try:
            timeline = self._timeline(time, inputs)
            runner.job = replace(self.job, timeline=timeline)
            self._rescale(time)
            recorded = np.empty((len(timeline.times), self.job.plan.instant.numel_out(1)))
            runner.run_to(len(timeline.times), recorded[runner.done :])
            if runner.status != Status.RUNNING:
                raise RunError(str(diagnose(runner)))
        except BaseException:
            self.restore(before)
            raise
        self.time, self._repeats_instant = time, False
        steps = (*self._steps, time)
        self._steps = steps[bisect_left(steps, time - 2 * max(self._reaches)) :]
        return {name: recorded[-1, place].copy() for name, place in self._places.items()}

    def state(self) -> dict[str, Any]:
        """All that changes from step to step, as plain data and arrays."""
        return {
            "time": self.time,
            "state": asdict(self.runner.state),
            "scales": self.job.scales,
            "overflows": [list(overflow.pieces) for overflow in self.runner.overflows],
            "steps": self._steps,
            "repeats_instant": self._repeats_instant,
            "streams": {
                name: {purpose: one.bit_generator.state for purpose, one in streams.items()}
                for name, streams in self._streams.items()
            },
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self.job = self.job.with_scales(
            np.array(state["scales"], float).reshape(self.job.scales.shape)
        )
        runner = self.runner
        self.time = None if state["time"] is None else float(state["time"])
        for name, part in vars(runner.state).items():
            part[:] = np.array(state["state"][name], float).reshape(part.shape)
        buffers = self.job.plan.flow.buffers(runner.state)
        for overflow, buffer, pieces in zip(
            runner.overflows, buffers, state["overflows"], strict=True
        ):
            overflow.pieces = deque(np.array(pieces, float).reshape(-1, len(buffer.pieces[0])))
        self._steps = tuple(map(float, state["steps"]))
        self._repeats_instant = bool(state["repeats_instant"])
        for name in self._streams:
            self._streams[name] = {p: np.random.default_rng(0) for p in state["streams"][name]}
            for purpose, stream in self._streams[name].items():
                stream.bit_generator.state = state["streams"][name][purpose]

    def _rescale(self, time: float) -> None:
        state, stop = self.runner.state, self.settings.stop
        state.done[:] = self.time is not None and not self._repeats_instant
        length = 0 if self.time is None else _STEPS_IN_A_SPAN * (time - self.time)
        state.span[:] = span = max(length if stop is None else stop - self.start, 0) or state.span
        state.event_tolerance[:] = event_tolerance(span, max(abs(self.start), abs(time)))
        if self.time in (None, self.start) and self.settings.solver not in FIXED_STEP:
            state.event_step[:] = FIRST_STEP * span

    def _timeline(self, time: float, inputs: Mapping[str, np.ndarray]) -> Timeline:
        """From the last step, which counts as done, to this one."""
        last, settings = self.time, self.settings
        steps = (time,) if last is None else (last, time)
        after, recent = -math.inf if last is None else last, (*self._steps, time)
        window = _StepHorizon(
            self.start,
            time,
            settings.seed,
            "",
            after,
            recent,
            {},
            self._reaches,
            late_readings=self.late_readings,
        )
        by_clock = {clock: window.hits(clock) for clock in set(self._clocks.values())}
        hits = {name: by_clock[clock] for name, clock in self._clocks.items()}
        widths = self.job.model.timetable_widths
        held = dict(zip(widths, split(self.runner.state.rows, list(widths.values())), strict=True))
        tables = {
            name: (np.array([time]), np.array([held[name], inputs[name]]))
            if name in inputs
            else self._table(name, window)
            for name in self.job.timeline.tables
        }
        kept = [*by_clock.values(), *(times for times, _ in tables.values())]
        if settings.step and settings.solver in FIXED_STEP:
            kept.append(window.hits(Clock.every(settings.step, self.start)))
        times = merge_times([np.array(steps), *kept])
        times[0], times[-1] = steps[0], time
        if settings.max_step and settings.solver not in FIXED_STEP:
            times = subdivided(times, settings.max_step, self.job.circuit.netlist)

        def instants(group: np.ndarray) -> np.ndarray:
            return np.asarray(count_reached(times, group) - 1)

        return Timeline(
            times,
            np.zeros(0, int),
            instants(merge_times([times[:1], *kept])),
            {name: instants(group) for name, group in hits.items()},
            {name: IndexedTable(instants(knots), rows) for name, (knots, rows) in tables.items()},
        )

    def _table(self, name: str, window: _StepHorizon) -> tuple[np.ndarray, np.ndarray]:
        """The knots within the window, and the rows from the one in force before them."""
        if name in self._clocks:
            if self._repeats_instant and self.job.plan.equations.traces[name].watched.numel():
                window = window.around(0)
            knots, rows = self._timetable(replace(window, block=name, streams=self._streams[name]))
        else:
            # A longer run begins with the same rows, so the horizon is doubled whenever it is met.
            if name not in self._precomputed or window.stop >= self._precomputed[name][0]:
                stop = max(2 * window.stop - self.start, self.job.timeline.times[-1])
                horizon = Horizon(self.start, stop, self.settings.seed, name)
                self._precomputed[name] = (stop, *self._timetable(horizon))
            _, knots, rows = self._precomputed[name]
        first, end = count_reached(
            knots, np.array([window.stop if self.time is None else self.time, window.stop])
        )
        return knots[first:end], rows[first : end + 1]

    def _timetable(self, horizon: Horizon) -> tuple[np.ndarray, np.ndarray]:
        part = self.job.model.parts[horizon.block]
        try:
            table = part.block.timetable(horizon)
            assert table is not None, "a block has a timetable for every horizon, or for none"
            return table.times, table.padded()
        except InputError as error:
            raise part.located(error) from None
