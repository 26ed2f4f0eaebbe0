"""Blocks that join and pick signals."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from senseloop.blocks.maths.arithmetic import numbered_ports
from senseloop.engine import symbolic
from senseloop.engine.core import Block, Port, Signal
from senseloop.engine.parameters import Array, Count, Scalar


class Mux(Block):
    """y = [in1, in2, ...]. Channels keep their names unless two have the same."""

    count: Annotated[Count, Field(le=1000)] = Field(2, description="Number of inputs.")

    def input_ports(self) -> Sequence[Port]:
        return numbered_ports(self.count)

    def output_signals(self) -> Sequence[Signal]:
        return [Signal.stack(self.incoming)]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return u


class Select(Block):
    """Some channels of the input, in the given order."""

    channels: list[str] = Field(
        min_length=1, description="Names of channels or fields, or indices counted from 0."
    )

    def places(self) -> list[int]:
        find, names = self.incoming[0].find, enumerate(self.channels)
        return [place for at, name in names for place in find(name, ("channels", at))]

    def output_signals(self) -> Sequence[Signal]:
        return [Signal.stack([self.incoming[0].pick(self.places())])]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return symbolic.take(u, self.places())
