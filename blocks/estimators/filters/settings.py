"""What a filter makes of its parameters and its wires, before its equations are traced."""

import math
from abc import ABC
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Self

import numpy as np
from pydantic import PrivateAttr

from senseloop.blocks.estimators.filters.augmentation import Augmentation
from senseloop.blocks.estimators.filters.declaration import FilterDeclaration
from senseloop.blocks.estimators.filters.noise import Noise
from senseloop.blocks.estimators.filters.schedule import Schedule, is_periodic, typical_interval
from senseloop.blocks.estimators.measurement import Measurement, MeasurementBuilder
from senseloop.blocks.estimators.parameters import Binding, bindings
from senseloop.blocks.estimators.states import Bounds, States, input_order
from senseloop.blocks.estimators.wiring import Wiring
from senseloop.engine.core import (
    NEVER,
    Clock,
    Delaying,
    Horizon,
    Logged,
    NumericBlock,
    Readings,
    Signal,
    Timetable,
)
from senseloop.engine.diagram import Circuit, WiringAware
from senseloop.engine.errors import InputError, at_key, suggest
from senseloop.engine.model import Model
from senseloop.engine.parameters import (
    Number,
    Vector,
    memoised,
)

_MAX_LOGGED_STATES = 12  # A logged covariance takes n (n + 1) / 2 numbers at each hit.
_SMALL = 1e-4
"""A state below this gets an absolute tolerance by its own size, as in the simulator."""
_FEWEST_STEPS = 200
_DENSE = 0.75  # Data with a shorter interval than this many periods is downsampled on purpose.


class FilterSettings(FilterDeclaration, WiringAware, ABC):
    _measurement: Measurement = PrivateAttr()
    _augmentation: Augmentation = PrivateAttr()
    _state_size: int = PrivateAttr(0)
    """Of the model's own states, the unknowns and the biases."""
    _bounds: Bounds = PrivateAttr()
    _sensor_noise: Noise = PrivateAttr()
    _process_noise: Noise = PrivateAttr()
    _initial_noise: Noise = PrivateAttr()
    _noise_period: Number | None = PrivateAttr(None)
    """The time in which the process noise builds up, or None if that is the sample time."""
    _sample_time: Number = PrivateAttr(1.0)
    _model_period: Number | None = PrivateAttr(None)
    """Of a sampled model, for the forecast."""
    _scales: Vector | None = PrivateAttr(None)
    _longest_step: Number = PrivateAttr(math.inf)
    _input_order: tuple[int, ...] = PrivateAttr(())
    """Empty if the model takes its defaults."""
    _follows_input: bool = PrivateAttr(False)
    """Whether `u` may change between two hits."""
    _angles: tuple[int, ...] = PrivateAttr(())
    _lags: Vector = PrivateAttr()
    """How much later each reading is than its wire says, for dead time within the model."""
    _slots: Mapping[int, int] = PrivateAttr({})
    """For each channel that may be late, how many of its readings can be under way."""
    _timing_groups: tuple[int, ...] = PrivateAttr(())
    """For each channel, a number that it shares with those whose readings have the same times."""
    _logs_covariance: bool = PrivateAttr(False)
    _cautions: tuple[str, ...] = PrivateAttr(())

    def clock(self) -> Clock | None:
        """Without a `period`, it also hits where the late rows of a file were taken."""
        clock = self._clock_of_arrivals()
        if clock is None or self.period is not None or not self.incoming:
            return clock
        late = (t for t in set(self.incoming[0].timings()) if isinstance(t, Logged) and t.latency)
        return reduce(or_, (Clock.at(one.every.taken) for one in late), clock)

    def _clock_of_arrivals(self) -> Clock | None:
        if self.period is not None:
            return Clock.every(self.period)
        samples, own = self._arrivals(), self.model.clock()
        if samples is None or own is None or is_periodic(samples):
            return samples or own
        return samples | own

    def timetable(self, horizon: Horizon) -> Timetable | None:
        """None if it stops only at its hits."""
        schedule = self.schedule()
        begins_with_hit = schedule.clock.is_open or schedule.clock.has(np.array([horizon.start]))[0]
        delays = any(isinstance(part.block, Delaying) for part in self.model.parts.values())
        if schedule.is_plain and begins_with_hit and not (self._follows_input or delays):
            return None
        return schedule.table(horizon)

    @memoised
    def schedule(self) -> Schedule:
        clock, own = self.clock() or NEVER, self.model.clock()
        return Schedule(
            clock,
            Schedule.channels_of(self.incoming[0], clock, self._lags),
            list(self._slots),
            self._measurement,
            self._noise_period or self._sample_time,
            noise_at_readings=self.period is None,
            noise_clock=own if self._noise_period else None,
            input_clock=Clock.every(self.input_period) if self.input_period else NEVER,
        )

    def prepare(self) -> None:
        if (clock := self._clock_of_arrivals()) is None:
            raise InputError("input 'y' is not sampled. Give `period`, the time between hits.")
        own, sensors = self.model.clock(), self._sensor_clock()
        self._noise_period = self.process_period
        if self.process_period is None:
            period = typical_interval(sensors or clock) if is_periodic(clock) or not own else 0.0
            period = max(period, typical_interval(own) if own else 0.0)
            once_a_hit = is_periodic(self.clock() or clock) and period == typical_interval(clock)
            self._noise_period, self._sample_time = None if once_a_hit else period, period

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        block = self.model_copy()
        block._prepare_wired(Wiring(circuit, name))
        return block

    def cautions(self) -> Iterator[InputError]:
        yield from map(InputError, self._cautions)
        period = self.period or 0.0
        for timing in set(self.incoming[0].timings()) if period else ():
            times = timing.clock.instants if isinstance(timing, Readings) else np.zeros(0)
            if len(times) > 1 and np.median(np.diff(times)) > _DENSE * period:
                lost = np.diff(np.ceil(times / period - 1e-9)) == 0
                if lost.any():
                    yield InputError(
                        f"the reading at t = {times[lost.argmax()]:.12g} is not used, since "
                        "another follows before the next hit. Remove `period` to use them all.",
                        key=("period",),
                    )

    def _prepare_wired(self, wiring: Wiring) -> None:
        if not (self.model.own_states or self.unknowns or self.biases):
            raise InputError(
                "its model has no state to estimate. Name one that has, or give `unknowns`.",
                key=("model",),
            )
        model = self._prepare_model(wiring)
        builder = MeasurementBuilder(model)
        self._measurement, self._lags = wiring.measurement(builder, self.sensors, self.measures)
        signal, levels = self._measurement.signal, np.concatenate([[], *builder.levels])
        self._sensor_noise = (
            self._noise("measurement", signal) if self._has_own_noise else Noise(levels)
        )
        self._angles = tuple(
            p for name in self.angles for p in self._readings_named(name, ("angles",))
        )
        self._prepare_states(model, wiring)
        self._prepare_timing(wiring)
        if self.forecast is not None:
            self._prepare_forecast()
        self._cautions = tuple(map(str, wiring.cautions()))

    def _prepare_model(self, wiring: Wiring) -> Model:
        """The model with the filter's `constants`. Without a wire to `u`, it has no inputs."""
        known = self.model.constants() if self.constants else {}
        for name in self.constants.keys() - known.keys():
            message = f"its model has no constant '{name}'. {suggest(name, known)}"
            raise InputError(message, key=("constants", name))
        model = self.model.with_constants(self.constants)
        if self.differentiates and any(
            isinstance(p.block, NumericBlock) for p in model.parts.values()
        ):
            raise InputError(
                "its model has a NumericBlock, which has no derivatives. Use a UKF, an EnKF or a "
                "ParticleFilter.",
                key=("model",),
            )
        if wiring.u is None:
            return replace(model, inputs={})
        self._input_order = input_order(model, self.incoming[1])
        return model

    def _prepare_states(self, model: Model, wiring: Wiring) -> None:
        states = States.of(model if self.constants else self.model)
        constants, parameters = (
            model.constants() if self.unknowns else {},
            wiring.netlist.parameters,
        )
        defaults, unknown_parameters = [], dict[str, str]()
        for name in self.unknowns:
            own = name.removeprefix("parameters.")
            if name not in constants and (own not in parameters or np.size(parameters[own]) != 1):
                numbers = [key for key, value in parameters.items() if np.size(value) == 1]
                message = (
                    f"its model has no constant '{name}'. {suggest(name, [*constants, *numbers])}"
                )
                raise InputError(message, key=("unknowns", name))
            defaults.append(
                constants[name] if name in constants else float(np.ravel(parameters[own])[0])
            )
            unknown_parameters |= {} if name in constants else {own: name}
        bound: Mapping[str, Binding] = {}
        if unknown_parameters and wiring.model_name:
            with at_key("unknowns"):
                bound = bindings(wiring.netlist, wiring.model_name, unknown_parameters)
        extras = [*self.unknowns.values(), *self.biases.values()]
        defaults += [0.0] * len(self.biases)
        guesses = [
            d if one.initial is None else one.initial
            for one, d in zip(extras, defaults, strict=True)
        ]
        initial = np.r_[states.start(self.initial), guesses]
        self._augmentation = Augmentation(
            tuple(name if name in constants else "" for name in self.unknowns),
            tuple(self.unknowns),
            bound,
            tuple(map(self._biased_reading, self.biases)),
            np.nan_to_num(initial),
            tuple(np.isfinite(initial).tolist()),
        )
        self._state_size = len(initial)
        self._bounds = states.bounds(self.lower, self.upper, self._extra_names())
        self._process_noise = self._noise("process", states.signal).extended(
            [one.process_std for one in extras]
        )
        self._initial_noise = self._noise("initial", states.signal).extended(
            [one.initial_std for one in extras]
        )
        full = states.signal.channels == self.model.state_signal.channels
        self._logs_covariance = (
            len(initial) <= _MAX_LOGGED_STATES and full and states.places is not None
        )
        nominal = np.r_[states.signal.nominal or np.zeros(states.signal.size), guesses]
        self._prepare_scales(np.fmax(np.abs(initial), np.abs(nominal)))

    def _prepare_scales(self, sizes: np.ndarray) -> None:
        sizes = np.max([sizes, self._initial_noise.std, self._process_noise.std], axis=0)
        small = (sizes > 0) & (sizes < _SMALL)
        if small.any() and "atol" not in self.model_fields_set:
            sizes = np.where(sizes > 0, sizes, sizes[small].min())
            # Powers of two scale a number without rounding it.
            self._scales = np.where(sizes < _SMALL, 2.0 ** np.round(np.log2(sizes)), 1.0)

    def _prepare_timing(self, wiring: Wiring) -> None:
        clock, (y, u), settings = self.clock() or NEVER, self.incoming, wiring.netlist.simulation
        channels = Schedule.channels_of(y, clock, self._lags)
        counts = {one: one.most_pending(self.max_pending) for one in dict.fromkeys(channels)}
        numbers = {one: number for number, one in enumerate(counts)}
        self._timing_groups = tuple(numbers[one] for one in channels)
        self._slots = {place: counts[one] for place, one in enumerate(channels) if counts[one]}
        smooth = any(
            s.interpolated for t in set(u.timings()) if isinstance(t, Readings) for s in t.sources
        )
        on_hits = not smooth and all(one and clock.covers(one) for one in set(u.clocks or [None]))
        self._follows_input = bool(self._input_order) and not (on_hits or self.model.sampled)
        span = np.ptp(clock.instants) if clock.singles else 0
        span = span if settings.stop is None else settings.stop - settings.start
        self._longest_step = settings.max_step or float(span / _FEWEST_STEPS) or math.inf

    def _prepare_forecast(self) -> None:
        model, own = self._measurement.model, self.model.clock()
        delays = any(isinstance(part.block, Delaying) for part in model.parts.values())
        mixed = model.rates and not (own and is_periodic(own) and own.covers(self.clock() or NEVER))
        if delays or mixed or model.timetable_widths:
            raise InputError(
                "a forecast needs a model without delays or timed sources, which is continuous or "
                "has a hit whenever the filter has. Change the model, or remove this.",
                key=("forecast",),
            )
        self._model_period = typical_interval(own) if own else None

    @property
    def _has_own_noise(self) -> bool:
        return self.measurement_std is not None or self.measurement_covariance is not None

    def _sensor_clock(self) -> Clock | None:
        """The hits of `sensors`, if all are periodic and the filter has no `period`."""
        if self.period or not self.sensors or not all(array.period for array in self.sensors):
            return None
        return reduce(or_, (array.clock() or NEVER for array in self.sensors))

    def _arrivals(self) -> Clock | None:
        """When readings arrive. None if a channel of `y` changes all the time."""
        y, sensors = self.incoming[0] if self.incoming else Signal(()), self._sensor_clock()
        timings = list(dict.fromkeys(zip(y.timings(), y.clocks or [None] * y.size, strict=True)))
        readings = [one for one, _ in timings if isinstance(one, Readings)]
        if sensors and not any(one.latency for one in readings):
            return sensors
        if not readings or any(
            not isinstance(one, Readings) and own != NEVER for one, own in timings
        ):
            return None
        return reduce(or_, (one.clock for one in readings))

    def _readings_named(self, name: str, key: tuple[str, ...]) -> tuple[int, ...]:
        y = self.incoming[0]
        return (y if name in y.channels else self._measurement.signal).find(name, key)

    def _biased_reading(self, name: str) -> int:
        if len(places := self._readings_named(name, ("biases", name))) > 1:
            raise InputError(
                f"'{name}' is {len(places)} readings. Name one, such as "
                f"'{self._measurement.signal.channels[places[0]]}'.",
                key=("biases", name),
            )
        return places[0]

    def _noise(self, kind: str, signal: Signal) -> Noise:
        std, covariance = getattr(self, f"{kind}_std"), getattr(self, f"{kind}_covariance")
        if covariance is not None:
            return Noise.of_covariance(covariance, signal.size, f"{kind}_covariance")
        if std is None:
            return Noise(np.zeros(signal.size))
        # A reading that a mapping leaves out must not pass for a perfect one.
        default = None if kind == "measurement" else 0.0
        return Noise(std.on(signal, (f"{kind}_std",), default=default))
