"""The blocks of a model, and the wires between them."""

from dataclasses import dataclass, field

from senseloop.engine.core import Block, Entry


@dataclass(frozen=True)
class Tap:
    """An output, or some places in it."""

    block: str
    port: int
    places: tuple[int, ...] | None = None

    def narrowed(self, places: tuple[int, ...] | None) -> "Tap":
        """The tap on those places of this one."""
        if places is None or self.places is None:
            return Tap(self.block, self.port, places or self.places)
        return Tap(self.block, self.port, tuple(self.places[place] for place in places))


@dataclass(frozen=True)
class Part:
    """A block inside a subsystem has the name `subsystem.block`."""

    block: Block
    taps: tuple[Tap | None, ...]
    """What feeds each input; None for its default."""
    entry: Entry = field(compare=False)
