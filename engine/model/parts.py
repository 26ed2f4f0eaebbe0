"""The blocks of a model, and the wires between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from senseloop.engine import symbolic
from senseloop.engine.core import Block, Clock, Entry, Port, Signal
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Scalar, Vector

STATE = -1
"""As the port of a `Tap`: the block's state in place of an output."""


@dataclass(frozen=True)
class Tap:
    """A part's output port, by its number, or some channels of that port."""

    block: str
    port: int
    places: tuple[int, ...] | None = None

    def narrowed(self, places: tuple[int, ...] | None) -> "Tap":
        """The tap on those channels of this one."""
        if places is None or self.places is None:
            return Tap(self.block, self.port, places or self.places)
        return Tap(self.block, self.port, tuple(self.places[place] for place in places))


class Input(NamedTuple):
    """A part's input port, by its number."""

    block: str
    port: int


@dataclass(frozen=True)
class Part:
    """A prepared block, with the source of each input."""

    block: Block
    taps: tuple[Tap | None, ...]
    """What feeds each input; None if it has no wire."""
    entry: Entry | None = field(default=None, compare=False)
    """Where a diagram declares it, if one does."""

    def located(self, error: Exception) -> InputError:
        """The error, attributed to this part's place in its file."""
        if self.entry is not None:
            return InputError.of(self.entry.problems(error))
        return error if isinstance(error, InputError) else InputError(str(error))


class Regrouping(Block):
    """Gives its stacked inputs as outputs with other `signals`, at its `hits` if it has any."""

    defaults: tuple[Vector | None, ...]
    """One for each input."""
    signals: Mapping[str, Signal]
    hits: Clock | None = None

    def input_ports(self) -> Sequence[Port]:
        return [Port(str(number), default=value) for number, value in enumerate(self.defaults)]

    def output_ports(self) -> Sequence[str]:
        return tuple(self.signals)

    def output_signals(self) -> Sequence[Signal]:
        return tuple(self.signals.values())

    def clock(self) -> Clock | None:
        return self.hits

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return tuple(symbolic.split(u, [signal.size for signal in self.outgoing]))
