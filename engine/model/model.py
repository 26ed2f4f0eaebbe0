"""The `Model`: blocks and wires as one dynamic system, with inputs, states and outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.core import (
    Block,
    Clock,
    HasAuxiliaries,
    HasConstants,
    Port,
    Signal,
    StartsSteady,
)
from senseloop.engine.errors import InputError
from senseloop.engine.model.hybrid import HybridEquations
from senseloop.engine.model.parts import Input, Part, Tap
from senseloop.engine.model.state_space import StateEquations
from senseloop.engine.model.traces import Traces
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.symbolic import column

_ONLY = ""
"""The name of the part in a model of one block."""


@dataclass(frozen=True, eq=False)
class Model:
    """A block, a subsystem or a whole diagram. Its blocks are traced once, when first needed.

    `equations` describes it in full, with its sample times, events and delays. A model that is
    continuous, or sampled at one rate, also has the plain form dx/dt or x⁺ = `dynamics(t, x, u)`
    and y = `output(t, x, u)`, where x and u are the stacked states and inputs.
    """

    parts: Mapping[str, Part]
    """By name, which is `subsystem.block` within a subsystem."""
    inputs: Mapping[str, Input] = field(default_factory=dict)
    """The unwired ports that are its inputs. Any other unwired port keeps its default."""
    outputs: Mapping[str, Tap] = field(default_factory=dict)
    timetable_widths: Mapping[str, int] = field(default_factory=dict)
    """The row size of each part that gets its timetable. The others have no noise or knots."""
    jumping: frozenset[str] = frozenset()
    """The continuous parts whose state jumps at known instants."""
    rates: Mapping[str, int] = field(default_factory=dict)
    """In a model for an estimator: for each part that has hits, the number of its clock."""

    @classmethod
    def of_block(cls, block: Block) -> Self:
        """The model with the ports and equations of one prepared block."""
        inputs = {name: Input(_ONLY, port) for port, name in enumerate(block.input_names)}
        outputs = {name: Tap(_ONLY, port) for port, name in enumerate(block.output_ports())}
        return cls({_ONLY: Part(block, (None,) * len(inputs))}, inputs, outputs)

    @property
    def block(self) -> Block | None:
        """The block, if this is the model of just one."""
        return self.parts[_ONLY].block if _ONLY in self.parts else None

    # Ports and timing.

    def input_ports(self) -> list[Port]:
        found = ((name, self.parts[at.block].block, at.port) for name, at in self.inputs.items())
        return [
            Port(name, block.incoming[port].size, block.input_ports()[port].default)
            for name, block, port in found
        ]

    @cached_property
    def input_size(self) -> int:
        return sum(self.parts[name].block.incoming[at].size for name, at in self.inputs.values())

    @cached_property
    def default_input(self) -> SX | None:
        """The stacked defaults of the inputs, or None if one has no default."""
        ports = self.input_ports()
        if any(port.default is None for port in ports):
            return None
        return column([column(port.default, port.size) for port in ports])

    def signal(self, tap: Tap) -> Signal:
        whole = self.parts[tap.block].block.outgoing[tap.port]
        return whole if tap.places is None else whole.pick(tap.places)

    @cached_property
    def output_signals(self) -> Mapping[str, Signal]:
        return {name: self.signal(tap) for name, tap in self.outputs.items()}

    @property
    def state_port(self) -> str:
        """The output that stands for the plant's state: `state`, or else the first."""
        return "state" if "state" in self.outputs else next(iter(self.outputs))

    @property
    def state_signal(self) -> Signal:
        return self.output_signals[self.state_port]

    @property
    def sampled(self) -> bool:
        """Whether its states are all sampled, at one rate."""
        blocks = [part.block for part in self.parts.values()]
        if not any(block.sampled for block in blocks) or len(set(self.rates.values())) > 1:
            return False
        return all(
            b.sampled or not size for b, size in zip(blocks, self.sizes.values(), strict=True)
        )

    def clock(self) -> Clock | None:
        """The hits of a model that is `sampled`. Do not call it in an equation."""
        clocks = (part.block.clock() for part in self.parts.values() if part.block.sampled)
        return next(clocks) if self.sampled else None

    @cached_property
    def sizes(self) -> Mapping[str, int]:
        """Of each part's state."""
        with symbolic.numpy_on_symbols():
            return {name: part.block.state_column().numel() for name, part in self.parts.items()}

    @cached_property
    def own_states(self) -> list[int]:
        """The places in the stacked states of all but the modes and the stored samples."""
        places, first = list[int](), 0
        for name, size in self.sizes.items():
            block = self.parts[name].block
            auxiliaries = block.auxiliary_count() if isinstance(block, HasAuxiliaries) else 0
            places += range(first, first + size - auxiliaries)
            first += size
        return places

    # Equations.

    @cached_property
    def traces(self) -> Traces:
        return Traces(self.parts, self.inputs.values(), self.timetable_widths, self.jumping)

    @cached_property
    def switching_equations(self) -> HybridEquations:
        """The `equations`, with switches that a solver can freeze. Its plans all share them."""
        return HybridEquations(self.traces, list(self.outputs.values()), replaceable=True)

    @cached_property
    def equations(self) -> HybridEquations:
        return HybridEquations(self.traces, list(self.outputs.values()))

    @cached_property
    def state_equations(self) -> StateEquations:
        return StateEquations(self.traces, self.outputs)

    def initial_state(self) -> SX:
        return column([part.block.state_column() for part in self.parts.values()])

    def dynamics(self, t: Scalar, x: Array, u: Array) -> SX:
        """dx/dt of a continuous model, or the next state of a sampled one."""
        equations = self.state_equations
        mixed = self.rates and not self.sampled
        if equations.has_events or equations.has_past or mixed or self.timetable_widths:
            raise InputError(
                "its model has events, delays, timed sources or several sample rates, so it is no "
                "function of state and input. Give it a model without them."
            )
        return equations.at([equations.change], t, x, u)[0]

    def output(self, t: Scalar, x: Array, u: Array, *ports: str) -> list[SX]:
        """The values of those outputs, or of all. Delays give their initial values."""
        equations = self.state_equations
        return equations.at([equations.outputs[port] for port in ports or self.outputs], t, x, u)

    def plant_state(self, t: Scalar, x: Array, u: Array) -> SX:
        """The output at `state_port`. For a reduced model, that is the whole field."""
        return self.output(t, x, u, self.state_port)[0]

    # Numbers at the start: at time 0, with the default inputs or else inputs of 0.

    @property
    def nominal_input(self) -> SX:
        return SX.zeros(self.input_size) if self.default_input is None else self.default_input

    @cached_property
    def start(self) -> np.ndarray:
        """`initial_state` as numbers."""
        with symbolic.numpy_on_symbols():
            return symbolic.evaluated(self.initial_state())

    def plant_state_at_start(self) -> tuple[np.ndarray, np.ndarray]:
        """The value of `plant_state`, and its Jacobian with respect to x."""
        with symbolic.numpy_on_symbols():
            value, slope = symbolic.linearised(
                lambda x: self.plant_state(0, x, self.nominal_input), column(self.start)
            )
            return symbolic.evaluated(value), casadi.evalf(slope).full()

    # Parameters.

    def constants(self) -> dict[str, Scalar]:
        """The named constants of its blocks; within a subsystem, as `block.name`."""
        return {
            f"{name}.{constant}" if name else constant: value
            for name, part in self.parts.items()
            if isinstance(part.block, HasConstants)
            for constant, value in part.block.named_constants().items()
        }

    def with_constants(self, values: Mapping[str, Scalar]) -> Self:
        """A model in which those `constants` have other values, which may be symbols."""
        parts = dict(self.parts)
        for path, value in values.items():
            name, _, constant = ("", "", path) if self.block else path.rpartition(".")
            block = parts[name].block
            assert isinstance(block, HasConstants), "the caller names one of `constants`"
            block = block.with_constants({constant: value})
            if (
                isinstance(value, float)
                and isinstance(block, StartsSteady)
                and block.steady_inputs()
            ):
                block = block.starting_at(None).connected(block.incoming)
            parts[name] = replace(parts[name], block=block)
        return replace(self, parts=parts) if values else self

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached traces, which cannot be pickled."""
        return {one.name: getattr(self, one.name) for one in fields(self)}
