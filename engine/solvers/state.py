"""All that a run carries from one instant to the next, packed into one column."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self

from senseloop.engine import symbolic
from senseloop.engine.parameters import Array


class Status(IntEnum):
    RUNNING = 0
    PAUSED = 1
    """A delay's queue needs tending from outside; then the same instant goes on."""
    STALLED = 2
    NOT_FINITE = 3
    ALARM = 4
    CHATTER = 5


@dataclass(frozen=True)
class Carry:
    """Symbols while tracing, views of one array while running, and sizes as a layout."""

    x: Array
    z: Array
    rows: Array
    armed: Array
    """For each guard, whether it fires as soon as it is positive."""
    last_fired: Array
    haste: Array
    """For each guard, a measure of how long it has been firing too fast."""
    queues: Array
    status: Array = 1
    culprit: Array = 1
    """The index of the alarm or guard that the status is about."""
    done: Array = 1
    """How many instants are complete."""
    t: Array = 1
    step: Array = 1
    """The solver's next step."""
    stride: Array = 1
    """The next stretch over which guards and delayed signals are watched."""
    setbacks: Array = 1
    """On how many strides the solver has failed since the last instant or event."""
    span: Array = 1
    """The length of the whole run."""
    grain: Array = 1
    """The precision to which events are located."""

    def parts(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    def packed(self) -> Array:
        return symbolic.column(self.parts())

    def unpack(self, column: Array) -> Self:
        """Of a layout: the parts of a packed carry."""
        return type(self)(*symbolic.split(column, self.parts()))
