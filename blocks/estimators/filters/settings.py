"""The parameters, ports and timing that all filters share."""

from abc import ABC
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from senseloop.blocks.estimators.filters import readings, timing
from senseloop.blocks.estimators.filters.augmentation import augmented
from senseloop.blocks.estimators.filters.noise import Noise
from senseloop.blocks.estimators.filters.readings import Sensors
from senseloop.blocks.estimators.states import Bounds, States, estimator_inputs
from senseloop.engine.compiling import ModelReference
from senseloop.engine.core import (
    Block,
    ChannelLimits,
    ChannelNumbers,
    ChannelSizes,
    Clock,
    Horizon,
    Port,
    Signal,
    Timetable,
)
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.model import Model
from senseloop.engine.parameters import (
    Component,
    Fixed,
    Matrix,
    Names,
    NonNegativeNumber,
    Number,
    PositiveNumber,
    VectorOrMatrix,
)
from senseloop.engine.solvers import SampleTimes

_MAX_LOGGED_STATES = 12  # A logged covariance takes n (n + 1) / 2 numbers at each hit.
_NONE: Any = {}


class Unknown(Component):
    """A constant or a bias that is estimated along with the state."""

    initial: Number | None = Field(None, description="First guess; else the model's, or no bias.")
    initial_std: PositiveNumber = Field(description="Standard deviation of that guess.")
    process_std: NonNegativeNumber = Field(0, description="Standard deviation of drift per sample.")


class FilterSettings(Block, ABC):
    linearises: ClassVar[bool] = False
    """Whether the filter works on its model's linearisation about the first estimate."""

    model: ModelReference = Field(description="The block, `models` entry or reduced model to copy.")
    sensors: Sensors | None = Field(
        None, description="The `SensorArray` that feeds `y`, or several in the order of their Mux."
    )
    measures: Names | None = Field(
        None, min_length=1, description="Without `sensors`: the state or output that `y` reads."
    )
    period: PositiveNumber | None = Field(
        None, description="Sample time. If absent, it runs whenever `y` has a new sample."
    )
    measurement_std: ChannelSizes | None = Field(
        None, description="Standard deviation of each reading; that of `sensors` if absent."
    )
    measurement_covariance: VectorOrMatrix | None = Field(None, description="Or their covariance.")
    process_std: ChannelSizes | None = Field(
        None, description="Standard deviation of each state's process noise in one sample."
    )
    process_covariance: VectorOrMatrix | None = Field(None, description="Or its covariance.")
    process_period: PositiveNumber | None = Field(
        None, description="The time in which that noise builds up; the sample time if absent."
    )
    initial: ChannelNumbers | None = Field(
        None, description="First estimate; the model's if absent."
    )
    initial_std: ChannelSizes | None = Field(None, description="Standard deviation of `initial`.")
    initial_covariance: VectorOrMatrix | None = Field(None, description="Or its covariance.")
    lower: ChannelLimits = Field(_NONE, description="Lower bounds on states and unknowns.")
    upper: ChannelLimits = Field(_NONE, description="Upper bounds on states and unknowns.")
    gate: PositiveNumber | None = Field(
        None, description="Rejects innovations larger than this many standard deviations."
    )
    constants: dict[str, Number] = Field({}, description="Other values for the model's constants.")
    unknowns: dict[str, Unknown] = Field({}, description="Constants of the model to estimate.")
    biases: dict[str, Unknown] = Field({}, description="Readings whose bias is to be estimated.")
    solver: Literal["auto", "rk45", "bdf", "rosenbrock"] = Field(
        "auto", description="The solver that integrates a continuous model between samples."
    )
    rtol: Annotated[Fixed, Field(ge=1e-14, lt=1)] = Field(1e-6, description="Relative tolerance.")
    atol: Annotated[Fixed, Field(gt=0)] = Field(1e-9, description="Absolute tolerance.")

    _augmented: Model = PrivateAttr()
    """What is estimated: `model` with the unknowns and biases as further states."""
    _state_size: int = PrivateAttr(0)
    _selection: Matrix = PrivateAttr()
    _bounds: Bounds = PrivateAttr()
    _measurement_noise: Noise = PrivateAttr()
    _process_noise: Noise = PrivateAttr()
    _initial_noise: Noise = PrivateAttr()
    _noise_period: Number | None = PrivateAttr(None)
    """The time in which the process noise builds up, or None if it comes once a hit."""
    _model_hits: SampleTimes | None = PrivateAttr(None)
    _held: bool = PrivateAttr(False)
    _logs_covariance: bool = PrivateAttr(False)

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        kinds = ("measurement", "process", "initial")
        pairs = [("sensors", "measures"), *((f"{one}_std", f"{one}_covariance") for one in kinds)]
        given = [[name for name in pair if getattr(self, name) is not None] for pair in pairs]
        for names in given:
            if len(names) > 1:
                raise InputError(f"give `{names[0]}` or `{names[1]}`, not both.", key=(names[1],))
        if self.sensors is None and not given[1]:
            raise ValueError("it needs the readings' noise. Give `measurement_std`, or `sensors`.")
        if not (given[2] or given[3] or self.unknowns or self.biases):
            raise ValueError(
                "it would trust its model and ignore `y`. Give `process_std` and `initial_std`."
            )
        return self

    def input_ports(self) -> Sequence[Port]:
        return estimator_inputs(self.model)

    def output_ports(self) -> Sequence[str]:
        extra = ("unknowns", "unknowns_std") if self.unknowns or self.biases else ()
        return "estimate", "std", "innovation", *extra

    def output_signals(self) -> Sequence[Signal]:
        state, extra = self.model.state_signal, Signal(self._extra_names())
        return [state, state, self.incoming[0].shape(), extra, extra][: len(self.output_ports())]

    def clock(self) -> Clock | None:
        if self.period is not None:
            return Clock.every(self.period)
        arrays = [wired.array for wired in self.sensors or ()]
        if arrays and all(array.period for array in arrays):
            samples: Clock | None = reduce(or_, filter(None, (array.clock() for array in arrays)))
        else:
            samples = self.incoming[0].clock if self.incoming else None
        own = self.model.clock()
        if samples is None or own is None or timing.periodic_timing(samples):
            return samples or own
        return samples | own

    def timetable(self, horizon: Horizon) -> Timetable | None:
        if not self._held:
            return None
        hits = self.hits(horizon)
        return Timetable(hits, timing.new_samples(self.incoming[0], hits, horizon))

    def hits(self, horizon: Horizon) -> np.ndarray:
        clock = self.clock()
        assert clock is not None, "a filter without a clock is refused"
        return horizon.hits(clock)

    def prepare(self) -> None:
        guess, biased = self._prepare_states(), self._prepare_readings()
        self._prepare_timing()
        model, unknowns = self.model.with_constants(self.constants), list(self.unknowns)
        self._augmented = augmented(
            model, unknowns, biased, self._selection, guess, linearise=self.linearises
        )

    def cautions(self) -> Iterator[InputError]:
        late = timing.first_off_grid_time(self.incoming[0], self.period) if self.period else None
        if late is not None:
            yield InputError(
                f"the reading at t = {late:.12g} lies between two hits, so it counts late, or not "
                "at all if another follows. Remove `period` to correct at the readings' own times.",
                key=("period",),
            )

    def _prepare_readings(self) -> list[int]:
        """Returns the reading that each bias belongs to."""
        y = self.incoming[0]
        if self.sensors:
            found = readings.of_sensors(self.model, self.sensors, y)
        else:
            found = readings.of_names(self.model, self.measures, y)
        self._selection = found.selection
        self._measurement_noise = self._noise("measurement", found.signal, found.std)
        biased = []
        for name in self.biases:
            signal = y if name in y.channels else found.signal
            if len(places := signal.find(name, ("biases", name))) > 1:
                raise InputError(
                    f"'{name}' is {len(places)} readings. Name one, such as "
                    f"'{signal.channels[places[0]]}'.",
                    key=("biases", name),
                )
            biased.append(places[0])
        return biased

    def _prepare_states(self) -> np.ndarray:
        """Returns the first estimate, with NaN where it is the model's initial state."""
        states = States.of(self.model)
        known = self.model.constants() if self.constants or self.unknowns else {}
        for section in ("constants", "unknowns"):
            for name in getattr(self, section).keys() - known.keys():
                message = f"its model has no constant '{name}'. {suggest(name, known)}"
                raise InputError(message, key=(section, name))
        known |= self.constants
        extras = [*self.unknowns.values(), *self.biases.values()]
        defaults = [*(known[name] for name in self.unknowns), *[0.0] * len(self.biases)]
        guesses = [
            default if extra.initial is None else extra.initial
            for extra, default in zip(extras, defaults, strict=True)
        ]
        initial = np.r_[states.start(self.initial), guesses]
        self._state_size = len(initial)
        self._bounds = states.bounds(self.lower, self.upper, self._extra_names())
        self._process_noise = self._noise("process", states.signal).extended(
            [extra.process_std for extra in extras]
        )
        self._initial_noise = self._noise("initial", states.signal).extended(
            [extra.initial_std for extra in extras]
        )
        full = states.signal.channels == self.model.state_signal.channels
        small = len(initial) <= _MAX_LOGGED_STATES
        self._logs_covariance = small and full and states.places is not None
        return np.asarray(initial)

    def _prepare_timing(self) -> None:
        if (clock := self.clock()) is None:
            raise InputError("input 'y' is not sampled. Give `period`, the time between hits.")
        own, train = timing.model_timing(self.model), timing.periodic_timing(clock)
        self._held = timing.may_be_held(self.incoming[0], clock)
        self._noise_period = self.process_period
        if own:
            several = train is not None and train[1] > own[1]
            self._model_hits = SampleTimes(float(own[0]), float(own[1]), several)
        if self.process_period is None and own and (train is None or train[1] < own[1]):
            self._noise_period = float(own[1])
        elif self.process_period is None and train is None:
            self._noise_period = timing.typical_interval(clock)

    def _noise(self, kind: str, signal: Signal, otherwise: np.ndarray | None = None) -> Noise:
        std, covariance = getattr(self, f"{kind}_std"), getattr(self, f"{kind}_covariance")
        if covariance is not None:
            return Noise.of_covariance(covariance, signal.size, f"{kind}_covariance")
        if std is None:
            return Noise(np.zeros(signal.size) if otherwise is None else otherwise)
        # A reading that a mapping leaves out must not pass for a perfect one.
        default = None if kind == "measurement" else 0.0
        return Noise(std.on(signal, (f"{kind}_std",), default=default))

    def _extra_names(self) -> tuple[str, ...]:
        return *self.unknowns, *(f"bias.{name}" for name in self.biases)
