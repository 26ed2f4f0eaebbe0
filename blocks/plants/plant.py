"""What all plants share: a named state, and process noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from pydantic import Field

from senseloop.engine.block import Block
from senseloop.engine.clocks import Clock
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, PositiveNumber, Scalar
from senseloop.engine.signals import Signal
from senseloop.engine.spread import Spread
from senseloop.engine.timetable import Horizon, Timetable


class Plant(Block, ABC):
    """A block with the output `state`. As an estimator's model it has no process noise."""

    process_std: Spread | None = Field(
        None, description="Standard deviation of a random step in the state, each `process_period`."
    )
    process_period: PositiveNumber | None = Field(
        None, description="Time between those steps. A sampled plant takes one at each update."
    )

    @abstractmethod
    def state_signal(self) -> Signal:
        """The channels of the state, with their nominal values."""

    def output_ports(self) -> Sequence[str]:
        return ("state",)

    def output_signals(self) -> Sequence[Signal]:
        return [self.state_signal()]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return x

    def prepare(self) -> None:
        if self.process_std is None:
            return
        self.process_std.on(self.state_signal(), ("process_std",))
        if (self.clock() is None) == (self.process_period is None):
            raise InputError(
                "a continuous plant's process noise needs `process_period`, and a sampled plant's "
                "comes at its own `period`. Give just one of the two.",
                key=("process_std",),
            )

    def jump_clock(self) -> Clock | None:
        noisy = self.process_std is not None and self.process_period is not None
        return Clock.every(self.process_period) if noisy and self.process_period else None

    def timetable(self, horizon: Horizon) -> Timetable | None:
        clock = self.clock() or self.jump_clock()
        if self.process_std is None or clock is None:
            return None
        hits, spread = horizon.hits(clock), self.process_std.on(self.state_signal())
        steps = horizon.normal(len(hits), len(spread)) * spread
        if not self.sampled:
            steps[hits <= horizon.start] = 0  # the run starts from the initial state
        return Timetable(hits, steps)

    def jump(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.disturbed(x)

    def sample(self, t: Scalar, x: Array, u: Array) -> tuple[Array, Array]:
        outputs, following = super().sample(t, x, u)
        return outputs, self.disturbed(following)

    def disturbed(self, x: Array) -> Array:
        return x if self.row is None or self.process_std is None else x + self.row[: x.numel()]
