"""What all plants share: a named state, a steady start, and process noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from pydantic import Field, PrivateAttr

from senseloop.engine import cache, symbolic
from senseloop.engine.core import (
    Block,
    ChannelSizes,
    Clock,
    Horizon,
    Jumping,
    Signal,
    Timetable,
    fingerprint,
)
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.model import Model
from senseloop.engine.parameters import Array, PositiveNumber, Scalar, Vector
from senseloop.engine.solvers import steady_state


class Plant(Block, Jumping, ABC):
    """A block with the output `state`. As an estimator's model it has no process noise."""

    steady: bool = Field(
        False,
        description="Whether to start at the steady state that the initial state leads to, with "
        "the inputs at their defaults.",
    )
    process_std: ChannelSizes | None = Field(
        None, description="Standard deviation of the process noise added each `process_period`."
    )
    process_period: PositiveNumber | None = Field(
        None, description="Time between noise steps. A sampled plant gets one at each sample."
    )

    _steady: Vector | None = PrivateAttr(None)

    @abstractmethod
    def state_signal(self) -> Signal:
        """The channels of the state, with their nominal values."""

    def nominal_signal(self) -> Signal:
        """`state_signal`, whose nominal values are the steady state if it starts there."""
        signal = self.state_signal()
        return signal if self._steady is None else signal.with_nominal(self._steady)

    def state_column(self) -> Array:
        return super().state_column() if self._steady is None else symbolic.column(self._steady)

    def output_ports(self) -> Sequence[str]:
        return ("state",)

    def output_signals(self) -> Sequence[Signal]:
        return [self.nominal_signal()]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return x

    def prepare(self) -> None:
        if self.steady:
            self._steady = self._steady_state()
        if self.process_std is None:
            return
        self.process_std.on(self.nominal_signal(), ("process_std",))
        if (self.clock() is None) == (self.process_period is None):
            raise InputError(
                "a continuous plant's process noise needs `process_period`, and a sampled plant's "
                "comes at its own `period`. Give just one of the two.",
                key=("process_std",),
            )

    def _steady_state(self) -> Array:
        quiet = {"steady": False, "process_std": None, "process_period": None}
        plant = self.model_copy(update=quiet)
        plant._steady = None
        plant = plant.unwired()
        with at_key("steady"):
            return cache.remembered(
                "steady", fingerprint(plant), lambda: steady_state(Model.of_block(plant))
            )

    def jump_clock(self) -> Clock | None:
        noisy = self.process_std is not None
        return Clock.every(self.process_period) if noisy and self.process_period else None

    def timetable(self, horizon: Horizon) -> Timetable | None:
        clock = self.clock() or self.jump_clock()
        if self.process_std is None or clock is None:
            return None
        hits, spread = horizon.hits(clock), self.process_std.on(self.nominal_signal())
        steps = horizon.normal(len(hits), len(spread)) * spread
        if not self.sampled:
            steps[hits <= horizon.start] = 0  # the run starts from the initial state
        return Timetable(hits, steps)

    def jump(self, t: Scalar, x: Array, u: Array) -> Array:
        """Adds the process noise."""
        return x if self.row is None or self.process_std is None else x + self.row[: x.numel()]

    def sample(self, t: Scalar, x: Array, u: Array) -> tuple[Array, Array]:
        outputs, following = super().sample(t, x, u)
        return outputs, self.jump(t, following, u)
