"""A circuit made ready to run: its timeline, what to record, and its plan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from senseloop.engine import limits
from senseloop.engine.compiling import Plan, PlanOptions, model_of, plan_for
from senseloop.engine.core import reports
from senseloop.engine.diagram import Circuit, Source
from senseloop.engine.errors import InputError
from senseloop.engine.model import Model, Part, Tap
from senseloop.engine.running.initialisation import with_steady_starts
from senseloop.engine.running.timeline import Timeline, between, timeline_of
from senseloop.engine.solvers import Method

_MAX_RESTARTS = 64
"""Knots of one timetable up to which decoupled integration, which restarts at each, is faster."""
_FAR_ORIGIN = 1e4  # run lengths


@dataclass(frozen=True)
class Job:
    circuit: Circuit
    model: Model
    """Its outputs are all that is recorded, for the result and for the blocks that report."""
    timeline: Timeline
    record: Mapping[str, Tap]
    """The signals that the diagram asks for, by name."""
    plan: Plan
    values: np.ndarray
    runs_ahead: float
    """How many more runs are expected to use the plan. Many make machine code worth its cost."""

    @property
    def scales(self) -> np.ndarray:
        """The factor on `atol` for each continuous state and delayed signal."""
        return self.values[len(self.plan.used) :]

    def with_scales(self, scales: np.ndarray) -> "Job":
        job = (
            self if self.plan.options.scaled or (scales == 1).all() else self.replanned(scaled=True)
        )
        return replace(job, values=np.r_[job.values[: len(job.plan.used)], scales])

    def replanned(self, **changes: Any) -> "Job":
        """The job with other `PlanOptions`."""
        plan, values = plan_for(self.model, replace(self.plan.options, **changes))
        return replace(self, plan=plan, values=np.r_[values, self.scales])

    def recorded_sizes(self) -> dict[Tap, int]:
        return {self.model.outputs[name]: s.size for name, s in self.model.output_signals.items()}


def compile_job(
    circuit: Circuit, *, decouple: bool = True, runs_ahead: float = 0, steady: bool = True
) -> Job:
    """Raises InputError for whatever keeps the circuit from running.

    Without `decouple`, the plan's `instant` function is all that a run needs: it has every state,
    and it locates every switch. Without `steady`, plants start where they were prepared to.
    """
    netlist, settings = circuit.netlist, circuit.netlist.simulation
    _check_inports(circuit)
    asked = model_of(circuit, every_output(circuit) if netlist.record is None else netlist.record)
    timeline = timeline_of(netlist, asked.parts)
    if steady and (started := with_steady_starts(circuit, asked.parts, timeline)) is not circuit:
        return compile_job(started, decouple=decouple, runs_ahead=runs_ahead, steady=False)
    taps = list(asked.outputs.values())
    for name, part in reporting_parts(asked.parts).items():
        taps += [*filter(None, part.taps), *output_taps(name, part)]
    model = Model(
        asked.parts,
        outputs={str(number): tap for number, tap in enumerate(dict.fromkeys(taps))},
        timetable_widths={name: table.rows.shape[1] for name, table in timeline.tables.items()},
        jumping=frozenset(name for name in timeline.hits if not asked.parts[name].block.sampled),
    )
    busy = frozenset(
        name
        for name, table in timeline.tables.items()
        if len(between(table.starts, 1, len(timeline.times))) > _MAX_RESTARTS
    )
    coarse = bool(abs(timeline.times[0]) > _FAR_ORIGIN * np.ptp(timeline.times))
    method = Method(settings.solver, settings.rtol, settings.atol, coarse_time=coarse)
    options = PlanOptions(method, busy if decouple and not method.fixed else None, not decouple)
    plan, values = plan_for(model, options)
    values = np.r_[values, np.ones(plan.scales)]
    job = Job(circuit, model, timeline, asked.outputs, plan, values, runs_ahead)
    _check_volume(job)
    return job


def reporting_parts(parts: Mapping[str, Part]) -> dict[str, Part]:
    """The parts whose ports are recorded: those that report, and those that they inspect."""
    inspected = {
        tap.block
        for part in parts.values()
        for port in getattr(type(part.block), "inspected", ())
        if (tap := part.taps[part.block.input_names.index(port)])
    }
    return {name: part for name, part in parts.items() if reports(part.block) or name in inspected}


def output_taps(name: str, part: Part) -> list[Tap]:
    return [Tap(name, port) for port in range(len(part.block.outgoing))]


def every_output(circuit: Circuit) -> dict[str, Source]:
    return {
        name if port == "out" else f"{name}.{port}": Source(name, port)
        for name, block in circuit.blocks.items()
        for port, signal in zip(block.output_ports(), block.outgoing, strict=True)
        if signal.size
    }


def _check_inports(circuit: Circuit) -> None:
    netlist = circuit.netlist
    message = (
        "this input of the diagram has no value. Use the file as a Subsystem, or give the input "
        "a default, as in `inputs: {name: 0}`."
    )
    missing = [name for name, inport in netlist.inports.items() if inport.default is None]
    if missing:
        error = InputError(message)
        raise InputError.of(p for name in missing for p in netlist.entries[name].problems(error))


def _check_volume(job: Job) -> None:
    rows, timeline = len(job.timeline.outputs), job.timeline
    count = rows * sum(job.recorded_sizes().values()) + sum(
        trace.log.numel() * len(timeline.hits.get(name, timeline.outputs))
        for name, trace in job.plan.equations.traces.items()
    )
    if count > limits.VALUES:
        message = (
            f"the run would record {count:,} values, over the limit of {limits.VALUES:,}. "
            "Lengthen `output_period`, or name fewer signals under `record`."
        )
        raise InputError.of([job.circuit.netlist.document.problem(message, ("simulation",))])
