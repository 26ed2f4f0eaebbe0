"""The blocks of a model, and the wires between them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from senseloop.engine.core import Block, Entry
from senseloop.engine.errors import InputError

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
