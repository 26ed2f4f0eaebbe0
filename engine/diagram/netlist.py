"""A diagram as read: its components and wires, before any signal has a size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from senseloop.engine.core import Block, DesignStep, Document, Entry, Port, Signal
from senseloop.engine.diagram.sections import Simulation
from senseloop.engine.errors import Key
from senseloop.engine.parameters import Array, Scalar, Vector


@dataclass(frozen=True)
class Source:
    """An output, or the channel or field `pick` of it."""

    block: str
    port: str
    pick: str = ""
    key: Key = field(default=(), compare=False)


class Inport(Block):
    """One of a diagram's own `inputs`."""

    default: Vector | None = Field(None, description="Its value when nothing feeds it.")

    def input_ports(self) -> Sequence[Port]:
        return (Port("in", default=self.default),)

    def output_signals(self) -> Sequence[Signal]:
        return self.incoming

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return u


@dataclass(frozen=True)
class Netlist:
    """Its fingerprint covers what decides a run, and not where or how that was written."""

    blocks: Mapping[str, Block]
    """Those that could be read, with an `Inport` for each of the diagram's inputs."""
    wires: Mapping[tuple[str, str], Source]
    """By the block and input that they feed."""
    outputs: Mapping[str, Source]
    record: Mapping[str, Source] | None
    simulation: Simulation
    document: Document = field(compare=False)
    entries: Mapping[str, Entry] = field(compare=False)
    designs: Mapping[str, tuple[DesignStep, Any]] = field(compare=False)
    """Each design step with what it found."""
    models: Mapping[str, Block] = field(compare=False)
    """The blocks under `models`, not yet connected."""
    links: Sequence[tuple[str, str]] = field(compare=False)
    """From an entry to one that names it as a parameter."""
    parameters: Mapping[str, Any] = field(compare=False)
    files: frozenset[Path] = field(compare=False)
    """Every other file that was read, directly or not."""
    block_count: int = field(compare=False)
    """With subsystems expanded."""

    @property
    def inports(self) -> dict[str, Inport]:
        return {name: block for name, block in self.blocks.items() if isinstance(block, Inport)}
