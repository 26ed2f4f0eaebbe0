"""A selection as plain equations in its states and inputs, with time and its sources frozen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np
from casadi import SX, Function

from senseloop.analysis.selection import Selection, is_source
from senseloop.blocks.dynamics.holds import TransportDelay
from senseloop.blocks.estimators.filters.filter import Filter
from senseloop.blocks.plants.plant import Plant
from senseloop.engine import symbolic
from senseloop.engine.compiling import state_channels
from senseloop.engine.core import (
    Block,
    Clock,
    Horizon,
    NumericBlock,
    Signal,
    channel_labels,
    count_reached,
    structure_and_values,
    with_symbols,
)
from senseloop.engine.diagram import Inport
from senseloop.engine.errors import InputError
from senseloop.engine.model import Part, System, Trace, Traces
from senseloop.engine.symbolic import column


class Equations:
    """Functions of `w`: the continuous states, the sampled ones, the held outputs, the inputs.

    `start` is `w` as the diagram begins, with NaN for an input that has no value.
    """

    def __init__(self, selection: Selection, time: float) -> None:
        parts = selection.parts
        for part in parts.values():
            _check(part)
        self.selection = selection
        traces, frozen, symbols, values = _frozen_traces(parts, time)
        taps = [output.tap for output in selection.outputs.values()]
        self.system = system = System(traces, taps)
        others = [name for name in frozen if name not in selection.inputs]
        inputs, rest = (column([traces[n].outputs for n in s]) for s in (selection.inputs, others))
        self.w = column([system.x, system.z, inputs])
        self.states = sum(trace.state.numel() for trace in traces.values())
        self.inputs = slice(self.w.numel() - inputs.numel(), self.w.numel())
        self.clocks: list[Clock] = [parts[t.name].block.clock() or Clock() for t in system.sampled]

        def numbers(value: object) -> np.ndarray:
            known = casadi.substitute(
                column(value), column([system.t, symbols]), SX([time, *values])
            )
            return np.asarray(casadi.evalf(known).full().ravel())

        self.start = numbers(
            [system.initial_x, system.initial_z, [frozen[name] for name in selection.inputs]]
        )
        self._constants = column([system.t, symbols, rest])
        self._values = SX([time, *values, *numbers([frozen[name] for name in others])])

    def of_w(self, expression: SX) -> SX:
        return casadi.substitute(column(expression), self._constants, self._values)

    def function(self, *expressions: SX) -> Function:
        return Function("of_w", [self.w], list(map(self.of_w, expressions)))

    @property
    def outputs(self) -> SX:
        size = sum(output.signal.size for output in self.selection.outputs.values())
        return self.system.recorded[:size, 0]

    def after_hits(self, due: Sequence[bool]) -> SX:
        """`w` once those of the sampled blocks have had a hit."""
        system = self.system
        symbols = column([system.due, system.x_before])
        after = casadi.substitute(system.hit, symbols, column([list(map(float, due)), system.x]))
        return column([after, self.w[self.inputs, 0]])

    @cached_property
    def modes(self) -> list[int]:
        """The places of the states that only events change."""
        traces = self.system.continuous
        eventful = [bool(t.guards.numel()) for t in traces for _ in range(t.state.numel())]
        still = [entry.is_zero() for entry in self.of_w(self.system.derivative).elements()]
        return np.flatnonzero(np.logical_and(eventful, still)).tolist()

    @cached_property
    def channels(self) -> Signal:
        """A name for each entry of `w`."""
        system, parts, names = self.system, self.selection.parts, []
        with symbolic.numpy_on_symbols():
            for trace in (*system.continuous, *system.sampled):
                names += state_channels(trace.name, parts[trace.name].block) * (
                    trace.state.numel() > 0
                )
        for trace in system.sampled:
            names += [f"{name} (held)" for name in _output_channels(trace.name, parts[trace.name])]
        for name in self.selection.inputs:
            names += _output_channels(name, parts[name])
        return Signal(tuple(map(self.shortened, names)))

    def shortened(self, name: str) -> str:
        """Within one model, `plant.state.T` is `T`, and a state without a name is `x0`."""
        if not (prefix := self.selection.prefix):
            return name
        name = "0" if f"{name}." == prefix else name.removeprefix(prefix).removeprefix("state.")
        return f"x{name}" if name.isdecimal() else name


@dataclass(frozen=True)
class _Calm(Horizon):
    def normal(self, count: int, size: int, purpose: str = "") -> np.ndarray:
        return np.zeros((count, size))


def _frozen_traces(
    parts: Mapping[str, Part], time: float
) -> tuple[Traces, dict[str, SX], SX, np.ndarray]:
    """Traces whose sources put out symbols; what those stand for; the tunables and their values."""
    sources = [name for name, part in parts.items() if is_source(part)]
    rows, parts = {}, dict(parts)
    for name in sources:
        block = parts[name].block
        if isinstance(block, Inport) and block.default is None:
            unknown = np.full(block.outgoing[0].size, np.nan)
            parts[name] = replace(parts[name], block=block.model_copy(update={"default": unknown}))
        elif table := block.timetable(_Calm(time, time, 0, name)):
            rows[name] = table.padded()[count_reached(table.times, np.array(time))]
    lifted, symbols = with_symbols(parts)
    traces = Traces(lifted, {name: len(row) for name, row in rows.items()}, frozenset())
    frozen = {}
    for name in sources:
        trace, empty = traces[name], SX(0, 1)
        frozen[name] = casadi.substitute(
            column(trace.outputs), trace.row, column(rows.get(name, []))
        )
        outputs = [SX.sym("u", port.numel()) for port in trace.ports]
        traces[name] = Trace(name, False, trace.ports, [], empty, empty, empty, outputs=outputs)
    return traces, frozen, symbols, structure_and_values(parts)[1]


def _check(part: Part) -> None:
    block, clock = part.block, part.block.clock()
    if isinstance(block, Filter):
        fault = "a filter's gain changes from hit to hit"
    elif isinstance(block, NumericBlock) or not block.tunable:
        fault = "it runs as Python, so it has no derivatives"
    elif clock is not None and len(clock.trains) != 1 and not is_source(part):
        fault = "it is not sampled at one fixed period"
    elif block.jump_clock() is not None and not isinstance(block, Plant):
        fault = "its state jumps"
    elif type(block).history not in (Block.history, TransportDelay.history):
        fault = "it reads the past"
    else:
        return
    error = InputError(f"it cannot be analysed: {fault}. Analyse a model without it.")
    raise InputError.of(part.entry.problems(error))


def _output_channels(name: str, part: Part) -> list[str]:
    ports = zip(part.block.output_ports(), part.block.outgoing, strict=True)
    return [
        channel
        for port, signal in ports
        for channel in channel_labels(name if port == "out" else f"{name}.{port}", signal)
    ]
