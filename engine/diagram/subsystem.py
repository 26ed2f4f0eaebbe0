"""Diagram files as parts of other diagrams."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from senseloop.engine.core import Block, Port, Signal
from senseloop.engine.diagram.circuit import Circuit, connect
from senseloop.engine.diagram.netlist import Netlist
from senseloop.engine.parameters import Component, File, Vector, scope_of


class DiagramFile(Component):
    """The parameters of a component that reads another diagram."""

    diagram: File | None = Field(None, description="The diagram file.")
    parameters: dict[str, Vector] = Field({}, description="Values for that file's `parameters`.")
    set: dict[str, Any] = Field({}, description="Other changes to it, by paths as for `--set`.")
    _netlist: Netlist | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        if self.diagram is not None and self._netlist is None:
            values = {
                f"parameters.{name}": value.item() if value.size == 1 else value.tolist()
                for name, value in self.parameters.items()
            }
            self._netlist = scope_of(info).netlist(self.diagram, values | self.set)
        return self

    @property
    def netlist(self) -> Netlist:
        assert self._netlist is not None, "only a component that was given a diagram has a netlist"
        return self._netlist


@dataclass
class _Connection:
    """Shared by a subsystem's copies, and no part of its content."""

    inputs: Sequence[Signal] = field(default=(), compare=False)
    circuit: Circuit | None = field(default=None, compare=False)


class Subsystem(DiagramFile, Block):
    """Another diagram file, whose `inputs` and `outputs` are the ports."""

    diagram: File = Field(description="The diagram file.")
    _last: _Connection = PrivateAttr(default_factory=_Connection)

    def input_ports(self) -> Sequence[Port]:
        return [Port(name, default=inport.default) for name, inport in self.netlist.inports.items()]

    def output_ports(self) -> Sequence[str]:
        return tuple(self.netlist.outputs)

    def output_signals(self) -> Sequence[Signal]:
        return [self.circuit.tap(source)[1] for source in self.netlist.outputs.values()]

    def with_netlist(self, netlist: Netlist) -> Self:
        copy = self.model_copy()
        copy._netlist, copy._last = netlist, _Connection()
        return copy

    @property
    def circuit(self) -> Circuit:
        """The inner circuit. The last is kept, since size inference in a loop asks again."""
        last = self._last
        if last.circuit is None or last.inputs != self.incoming:
            inputs = dict(zip(self.netlist.inports, self.incoming, strict=True))
            last.circuit, last.inputs = connect(self.netlist, inputs), self.incoming
        return last.circuit
