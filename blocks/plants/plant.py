"""What all plants share: a named state, a steady start, and process noise."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainValidator,
    PrivateAttr,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
)

from senseloop.engine import cache, symbolic
from senseloop.engine.core import (
    Block,
    ChannelSizes,
    Clock,
    Horizon,
    Jumping,
    Signal,
    StartsSteady,
    Timetable,
    fingerprint,
)
from senseloop.engine.errors import InputError, at_key, suggest
from senseloop.engine.model import Model
from senseloop.engine.parameters import Array, PositiveNumber, Scalar, Vector
from senseloop.engine.solvers import steady_state


def _read_steady(value: Any) -> Any:
    try:
        return value if value == "wired" else _FLAG.validate_python(value)
    except ValidationError:
        raise ValueError(f"expected true, false or wired, not '{value}'.") from None


_FLAG = TypeAdapter(bool)
_Steady = Annotated[
    bool | Literal["wired"],
    PlainValidator(_read_steady),
    WithJsonSchema({"enum": [False, True, "wired"]}),
]


class Plant(Block, Jumping, StartsSteady, ABC):
    """A block with the output `state`. As an estimator's model it has no process noise."""

    steady: _Steady = Field(
        False,
        description="Start at the steady state that the initial state leads to: `true` for the "
        "inputs' defaults, or `wired` for the inputs that its wires give at the start.",
    )
    process_std: ChannelSizes | None = Field(
        None, description="Standard deviation of the process noise added each `process_period`."
    )
    process_period: PositiveNumber | None = Field(
        None, description="Time between noise steps. A sampled plant gets one at each sample."
    )
    units: dict[str, str] = Field(
        {}, description="A label for each state, field or output. Nothing is converted."
    )

    _steady: Vector | None = PrivateAttr(None)

    @abstractmethod
    def state_signal(self) -> Signal:
        """The channels of the state, with their nominal values."""

    def nominal_signal(self) -> Signal:
        """`state_signal`, whose nominal values are the steady state if it starts there."""
        signal = self.labelled(self.state_signal())
        return signal if self._steady is None else signal.with_nominal(self._steady)

    def labelled(self, signal: Signal) -> Signal:
        """The signal with the `units` of its channels and fields."""
        units = [""] * signal.size
        for name, unit in self.units.items():
            for place in signal.groups.get(name, ()):
                units[place] = unit
        return replace(signal, units=tuple(units)) if any(units) else signal

    def state_column(self) -> Array:
        return super().state_column() if self._steady is None else symbolic.column(self._steady)

    def output_ports(self) -> Sequence[str]:
        return ("state",)

    def output_signals(self) -> Sequence[Signal]:
        return [self.nominal_signal()]

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return x

    def prepare(self) -> None:
        self._check_units()
        if self.steady and self._steady is None:
            # A run corrects this for its start and its wires. An estimator's model keeps it.
            with suppress(InputError) if self.steady == "wired" else nullcontext():
                self._steady = self.steady_for_defaults(0.0)
        if self.process_std is None:
            return
        self.process_std.on(self.nominal_signal(), ("process_std",))
        if (self.clock() is None) == (self.process_period is None):
            raise InputError(
                "a continuous plant's process noise needs `process_period`, and a sampled plant's "
                "comes at its own `period`. Give just one of the two.",
                key=("process_std",),
            )

    def _check_units(self) -> None:
        signals = self.output_signals() if self.units else ()
        known = [name for signal in signals for name in signal.groups]
        for name in self.units:
            if name not in known:
                message = f"'{name}' is no state, field or output. {suggest(name, known)}"
                raise InputError(message, key=("units", name))

    def steady_inputs(self) -> Literal["defaults", "wired"] | None:
        return "wired" if self.steady == "wired" else "defaults" if self.steady else None

    def steady_for_defaults(self, time: float) -> Array:
        quiet = {"steady": False, "process_std": None, "process_period": None}
        plant = self.model_copy(update=quiet)
        plant._steady = None
        plant = plant.unwired()
        with at_key("steady"):
            return cache.remembered(
                "steady",
                fingerprint([plant, time]),
                lambda: steady_state(Model.of_block(plant), time=time),
            )

    def starting_at(self, state: Array) -> Self:
        plant = self.model_copy()
        plant._steady = state
        return plant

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
