"""The simulation state: all that passes from one instant to the next, packed into one column."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self

from senseloop.engine import symbolic
from senseloop.engine.parameters import Array


class Status(IntEnum):
    RUNNING = 0
    PAUSED = 1
    """The runner must empty or refill a delay buffer; then the same instant continues."""
    STALLED = 2
    NOT_FINITE = 3
    ALARM = 4
    CHATTER = 5
    """Events or switches accumulate (Zeno behaviour)."""
    JUMPED = 6
    """A watched value has jumped, so a block must run before time passes. It ends no instant."""


@dataclass(frozen=True)
class SimulationState:
    """Holds symbols while tracing, views of one array while running, and sizes as a layout."""

    x: Array
    z: Array
    rows: Array
    modes: Array
    """Of the located switches. NaN until they are first evaluated."""
    other_modes: Array
    """On the other side of a switch along which the state slides; else the same as `modes`."""
    peaks: Array
    """The largest magnitude so far of each entry of x, and of each signal that is delayed."""
    seen: Array
    """The values that `Following` blocks watch, as they were before any jump at this time."""
    thresholds: Array
    """A guard fires when it exceeds this. Infinite from an event until its guard is negative."""
    last_fired: Array
    zeno_count: Array
    """For each guard, a weighted count of its successive events that came too fast."""
    buffers: Array
    """Of the delays."""
    status: Array = 1
    alarm: Array = 1
    """The index of the alarm that stopped the run."""
    done: Array = 1
    """How many instants are complete."""
    t: Array = 1
    step: Array = 1
    """The solver's next step."""
    event_step: Array = 1
    """The event integrator's next step."""
    aim: Array = 1
    """The time at which a guard is expected to cross zero, or infinity."""
    aims: Array = 1
    """How many steps in a row have aimed at that crossing."""
    failures: Array = 1
    """On how many of those steps the solver has failed since the last instant or event."""
    span: Array = 1
    """The length of the whole run."""
    event_tolerance: Array = 1
    """The precision in time to which events are located."""

    def parts(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    def packed(self) -> Array:
        return symbolic.column(self.parts())

    def unpack(self, column: Array) -> Self:
        """Of a layout: the state that is packed in `column`."""
        return type(self)(*symbolic.split(column, self.parts()))
