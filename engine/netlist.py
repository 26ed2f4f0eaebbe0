"""A diagram as read: its components and wires, before any signal has a size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from senseloop.engine.block import Block, Port
from senseloop.engine.design import DesignStep
from senseloop.engine.errors import InputError, Key, Problem, SenseloopError
from senseloop.engine.parameters import Array, Scalar, Vector
from senseloop.engine.reading.document import Document
from senseloop.engine.settings import Simulation
from senseloop.engine.signals import Signal

Role = Literal["block", "model", "design", "input"]


@dataclass(frozen=True)
class Entry:
    """A named entry of a diagram file, and where it stands."""

    name: str
    role: Role
    document: Document
    key: Key
    type: str = ""
    choice: str | None = None

    def problems(self, error: Exception) -> list[Problem]:
        """What an error raised on this entry's behalf says, placed at the parameter it names."""
        if not isinstance(error, InputError):
            plain = isinstance(error, ValueError | SenseloopError)
            error = InputError(str(error) if plain else f"{type(error).__name__}: {error}")
        return [
            replace(problem, block=problem.block or self.name)
            if problem.file
            else self.document.problem(problem.message, (*self.key, *problem.key), self.name)
            for problem in error.problems
        ]


@dataclass(frozen=True)
class Source:
    """An output, or the channel or field `pick` of it."""

    block: str
    port: str
    pick: str = ""
    key: Key = field(default=(), compare=False)


class Inlet(Block):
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
    """Those that could be read, with an `Inlet` for each of the diagram's inputs."""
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
    def inlets(self) -> dict[str, Inlet]:
        return {name: block for name, block in self.blocks.items() if isinstance(block, Inlet)}
