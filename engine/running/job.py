"""A circuit made ready to run: its timeline, what to record, and its plan."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from senseloop.engine import limits
from senseloop.engine.compiling import Blueprint, Plan, expand, plan_for
from senseloop.engine.core import Block, Signal
from senseloop.engine.diagram import Circuit, Source
from senseloop.engine.errors import InputError
from senseloop.engine.model import Part, Tap
from senseloop.engine.running.timeline import Timeline, between, timeline_of
from senseloop.engine.solvers import Method

_MOST_RESTARTS = 64
"""Knots of one timetable at which a coasting solver is still started afresh from Python."""


class Recorded(NamedTuple):
    tap: Tap
    signal: Signal


@dataclass(frozen=True)
class Job:
    circuit: Circuit
    blueprint: Blueprint
    timeline: Timeline
    record: Mapping[str, Recorded]
    """The signals that the diagram asks for, by name."""
    plan: Plan
    values: np.ndarray
    runs_ahead: float
    """How many more runs are expected to use the plan. Many make machine code worth its cost."""

    def without_coasting(self) -> "Job":
        blueprint = replace(self.blueprint, busy=None)
        plan, values = plan_for(blueprint)
        return replace(self, blueprint=blueprint, plan=plan, values=values)

    def size_of(self, tap: Tap) -> int:
        whole = self.blueprint.parts[tap.block].block.outgoing[tap.port]
        return whole.size if tap.places is None else len(tap.places)


def compile_job(circuit: Circuit, *, decouple: bool = True, runs_ahead: float = 0) -> Job:
    """Raises InputError for whatever keeps the circuit from running."""
    netlist, expansion = circuit.netlist, expand(circuit)
    _check_inports(circuit)
    timeline = timeline_of(netlist, expansion.parts)
    record = {}
    for name, source in (
        every_output(circuit) if netlist.record is None else netlist.record
    ).items():
        tap, signal = circuit.tap(source)
        record[name] = Recorded(expansion.real(tap), signal)
    taps = [recorded.tap for recorded in record.values()]
    for name, part in watched(expansion.parts).items():
        taps += [*filter(None, part.taps), *output_taps(name, part)]
    settings = netlist.simulation
    method = Method(settings.solver, settings.rtol, settings.atol)
    busy = frozenset(
        name
        for name, table in timeline.tables.items()
        if len(between(table.starts, 1, len(timeline.times))) > _MOST_RESTARTS
    )
    blueprint = Blueprint(
        expansion.parts,
        tuple(dict.fromkeys(taps)),
        {name: table.rows.shape[1] for name, table in timeline.tables.items()},
        frozenset(name for name in timeline.hits if not expansion.parts[name].block.sampled),
        busy if decouple and not method.fixed else None,
        method,
    )
    job = Job(circuit, blueprint, timeline, record, *plan_for(blueprint), runs_ahead)
    _check_volume(job)
    return job


def reports(block: Block) -> bool:
    """Whether the block has something to say after the run."""
    methods = ("scores", "afterwards", "figures")
    return any(getattr(type(block), name) is not getattr(Block, name) for name in methods)


def watched(parts: Mapping[str, Part]) -> dict[str, Part]:
    """The parts whose ports are recorded: those that report, and those that they inspect."""
    inspected = {
        tap.block
        for part in parts.values()
        for port, tap in zip(part.block.input_names, part.taps, strict=True)
        if tap and port in part.block.inspected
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
    loose = [name for name, inport in netlist.inports.items() if inport.default is None]
    if loose:
        error = InputError(message)
        raise InputError.of(p for name in loose for p in netlist.entries[name].problems(error))


def _check_volume(job: Job) -> None:
    rows, timeline = len(job.timeline.outputs), job.timeline
    count = rows * sum(map(job.size_of, job.blueprint.taps)) + sum(
        trace.log.numel() * len(timeline.hits.get(name, timeline.outputs))
        for name, trace in job.plan.system.traces.items()
    )
    if count > limits.VALUES:
        message = (
            f"the run would record {count:,} values, over the limit of {limits.VALUES:,}. "
            "Lengthen `output_period`, or name fewer signals under `record`."
        )
        raise InputError.of([job.circuit.netlist.document.problem(message, ("simulation",))])
