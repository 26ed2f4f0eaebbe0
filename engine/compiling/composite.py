"""A subsystem as one block, for use as a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import casadi
from casadi import SX

from senseloop.engine.compiling.flattening import expand
from senseloop.engine.core import Block, Clock, Port, Signal
from senseloop.engine.diagram import Subsystem
from senseloop.engine.errors import InputError
from senseloop.engine.model import Part, System, Tap, Traces
from senseloop.engine.parameters import Array, Scalar, Vector
from senseloop.engine.symbolic import column, split


class Composite(Block):
    """The equations of all the parts together. They are continuous, or sampled at one rate.

    Unless the subsystem has an output `state`, the stacked states are added as one, with the
    channels `block.channel`.
    """

    parts: Mapping[str, Part]
    defaults: Mapping[str, Vector | None]
    taps: Mapping[str, Tap]
    signals: Mapping[str, Signal]

    @classmethod
    def of(cls, subsystem: Subsystem) -> "Composite":
        circuit = subsystem.circuit
        expansion = expand(circuit)
        taps = {name: circuit.tap(source)[0] for name, source in circuit.netlist.outputs.items()}
        signals = dict(zip(taps, subsystem.outgoing, strict=True))
        stateful = {
            n: p.block for n, p in expansion.parts.items() if p.block.state_column().numel()
        }
        _check(expansion.parts, stateful)
        if "state" not in signals:
            channels = [c for name, block in stateful.items() for c in state_channels(name, block)]
            nominal = casadi.evalf(column([block.state_column() for block in stateful.values()]))
            signals["state"] = Signal(tuple(channels)).with_nominal(nominal.full())
        return cls.model_construct(
            parts=expansion.parts,
            defaults={name: inport.default for name, inport in circuit.netlist.inports.items()},
            taps={name: expansion.real(tap) for name, tap in taps.items()},
            signals=signals,
        ).connected(subsystem.incoming)

    def with_parts(self, parts: Mapping[str, Part]) -> Self:
        """A copy with other values in its parts, whose equations are traced afresh."""
        copy = self.model_copy(update={"parts": parts})
        vars(copy).pop("_equations", None)
        return copy

    def input_ports(self) -> Sequence[Port]:
        return [Port(name, default=default) for name, default in self.defaults.items()]

    def output_ports(self) -> Sequence[str]:
        return tuple(self.signals)

    def output_signals(self) -> Sequence[Signal]:
        return tuple(self.signals.values())

    def clock(self) -> Clock | None:
        return next(
            (part.block.clock() for part in self.parts.values() if part.block.sampled), None
        )

    def initial_state(self) -> Array:
        return [part.block.state_column() for part in self.parts.values()]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.sample(t, x, u)[0]

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.sample(t, x, u)[1]

    def guards(self, t: Scalar, x: Array, u: Array) -> Array:
        return self._at(t, x, u)[2]

    def sample(self, t: Scalar, x: Array, u: Array) -> tuple[Array, Array]:
        """The outputs, and the next state or the derivative."""
        tapped, change, _ = self._at(t, x, u)
        outputs = split(tapped, [self.signals[name].size for name in self.taps])
        return (*outputs, x)[: len(self.signals)], change

    def _at(self, t: Scalar, x: Array, u: Array) -> list[SX]:
        symbols, equations = self._equations
        return list(casadi.substitute(equations, [symbols], [column([t, x, u])]))

    @cached_property
    def _equations(self) -> tuple[SX, list[SX]]:
        inputs = [SX.sym("u", signal.size) for signal in self.incoming]
        parts = dict(self.parts)
        for name, symbols in zip(self.defaults, inputs, strict=True):
            inport = parts[name].block.model_copy(update={"default": symbols})
            parts[name] = replace(parts[name], block=inport)
        traces = Traces(parts, {}, frozenset())
        system = System(traces, list(self.taps.values()))
        states = column([trace.state for trace in traces.values()])
        size = sum(self.signals[name].size for name in self.taps)
        equations = [system.recorded[:size, 0], system.derivative, system.guards]
        if self.sampled:
            hit = [system.sampled_taps, system.hit[: states.numel(), 0]]
            equations[:2] = casadi.substitute(hit, [system.due], [SX.ones(system.due.numel())])
        return column([system.t, states, inputs]), equations


def _check(parts: Mapping[str, Part], stateful: Mapping[str, Block]) -> None:
    timed = [name for name, part in parts.items() if part.block.sampled or name in stateful]
    for name in timed:
        if parts[name].block.clock() != parts[timed[0]].block.clock():
            raise InputError(
                f"'{timed[0]}' and '{name}' in it run on different clocks. Make all its states "
                "continuous, or all sampled with one period."
            )
    for name, part in parts.items():
        kind = type(part.block)
        scheduled = kind.timetable is not Block.timetable and name not in stateful
        if scheduled or kind.history is not Block.history:
            raise InputError(
                f"'{name}' in it is a {kind.__name__}, which is no function of state and input. "
                "Move it outside, and feed its signal in through `inputs`."
            )


def state_channels(name: str, block: Block) -> list[str]:
    size = block.state_column().numel()
    ports = dict(zip(block.output_ports(), block.outgoing, strict=True))
    signal = ports.get("state", Signal.of_size(size))
    if size == 1 and not signal.named:
        return [name]
    channels = signal.channels if signal.size == size else range(size)
    return [f"{name}.{channel}" for channel in channels]
