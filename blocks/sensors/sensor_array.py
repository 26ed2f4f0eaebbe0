"""The SensorArray block: sensor positions, sample times and measurement errors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import casadi
import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from senseloop.blocks.design.placement.layout import Layout
from senseloop.blocks.grid import Floats, Grid, Sampler
from senseloop.blocks.sensors.catalogue import Offer, candidate_sensors
from senseloop.blocks.sensors.faults import Fault, fault_effects
from senseloop.engine import symbolic
from senseloop.engine.core import (
    Block,
    ChannelNumbers,
    ChannelSizes,
    Clock,
    Horizon,
    Recording,
    Signal,
    Timetable,
    sensed,
)
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.parameters import (
    Array,
    FixedVector,
    Names,
    NonNegativeNumber,
    PositiveNumber,
    Reference,
    Scalar,
    Vector,
)
from senseloop.plotting.curves import curve
from senseloop.plotting.figures import Figure, channel_label, new_panels

_MAX_PANELS = 4
_ZERO: Any = 0


class SensorArray(Block):
    """Samples a signal: y = quantise(H x + bias + noise), or NaN where a reading drops out.

    H picks the channels in `measures`, interpolates fields `at` positions, or reads the places of
    a `placement`. With none of the three, every channel is measured.
    """

    measures: Names | None = Field(None, min_length=1, description="Channels or whole fields.")
    at: dict[str, FixedVector] | None = Field(
        None, min_length=1, description="Positions along each field."
    )
    placement: Reference[Layout] | None = Field(None, description="A `Placement` step.")
    period: PositiveNumber | None = Field(
        None, description="Time between samples. If absent, whenever the input changes."
    )
    offset: NonNegativeNumber = Field(0, description="Time of the first sample.")
    noise_std: ChannelSizes = Field(
        _ZERO, description="Standard deviation of each reading's noise."
    )
    bias: ChannelNumbers = Field(_ZERO, description="Added to each reading.")
    dropout: ChannelSizes = Field(
        _ZERO, description="The probability, from 0 to 1, that a reading is missing."
    )
    resolution: ChannelSizes = Field(
        _ZERO, description="Readings are multiples of this; 0 for any value."
    )
    faults: list[Fault] = Field([], description="Failures, of which no estimator is told.")
    catalogue: list[Offer] = Field(
        [], description="Sensors that `senseloop network` chooses among. A run ignores them."
    )

    _signal: Signal = PrivateAttr()
    _sampler: Sampler = PrivateAttr()
    _bias: Vector = PrivateAttr()
    _steps: tuple[float, ...] = PrivateAttr(())

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if sum(way is not None for way in (self.measures, self.at, self.placement)) > 1:
            raise ValueError("give only one of `measures`, `at` and `placement`.")
        if self.offset and self.period is None:
            raise InputError("an offset belongs to samples. Give a `period`.", key=("offset",))
        return self

    def places(self, signal: Signal) -> Grid:
        """Where the readings are taken on a signal."""
        grid = Grid.of_signal(signal)
        if self.at is not None:
            return Grid.at(self.at)
        if self.placement is not None:
            with at_key("placement"):
                return self.placement.places_on(grid)
        if self.measures is None:
            return grid
        found = [place for name in self.measures for place in signal.find(name, ("measures",))]
        return grid[found]

    def sampler(self, signal: Signal) -> Sampler:
        places = self.places(signal)
        with at_key("at" if self.at else "placement"):
            return Grid.of_signal(signal).sampler(places)

    def selection(self, signal: Signal) -> Floats:
        """H: a row for each reading, a column for each channel of the signal."""
        return self.sampler(signal).matrix()

    def readings(self, signal: Signal) -> Signal:
        """The output signal for this input. Readings between nodes form fields of their own."""
        places, channels = self.places(signal), set(signal.channels)
        if channels.issuperset(places.names) and len(places.index) == len(places):
            return signal.pick([signal.groups[name][0] for name in places.names])
        if np.isnan(places.positions).any():
            readings = Signal(_numbered_repeats(places.names), lag=signal.lag)
        else:
            readings = _as_fields(places, signal.lag)
        if signal.units:
            nodes = self.sampler(signal).lower
            readings = replace(readings, units=tuple(signal.units[node] for node in nodes))
        if signal.nominal is None:
            return readings
        return readings.with_nominal(self.sampler(signal)(np.array(signal.nominal)))

    def noise_levels(self, signal: Signal) -> Floats:
        """The standard deviation of each reading's noise."""
        return self.noise_std.on(self.readings(signal), ("noise_std",))

    def weights(self) -> Floats | float:
        """Each reading's weight in least squares: the mass of its node, within an array."""
        return 1.0 if self.placement is None else self.placement.weights

    @staticmethod
    def check_readings(y: Signal, count: int) -> None:
        """Raises an error unless an estimator's input `y` has `count` channels."""
        if y.size != count:
            raise InputError(
                f"it expects {count} readings, but input 'y' has {y.size} channels. "
                "Wire in just those that its `sensors` or `measures` name.",
                key=("sensors",),
            )

    def prepare(self) -> None:
        self._signal = self.readings(self.incoming[0])
        self._sampler = self.sampler(self.incoming[0])
        self._steps = tuple(self.resolution.on(self._signal, ("resolution",)).tolist())
        self._bias = self.bias.on(self._signal, ("bias",))
        candidate_sensors(self.catalogue, self._signal)
        fault_effects(self.faults, self._signal, np.zeros(0))
        if self.faults and self.clock() is None:
            raise InputError("faults belong to samples. Give a `period`.", key=("faults",))
        if self._has_sample_errors() and self.clock() is None:
            raise InputError("noise, dropout and resolution belong to samples. Give a `period`.")

    def _may_stick(self) -> bool:
        return any(fault.kind == "stuck" for fault in self.faults)

    def _has_sample_errors(self) -> bool:
        random = self.noise_levels(self.incoming[0]).any() or self.dropout_probabilities().any()
        return bool(random or any(self._steps))

    def output_signals(self) -> Sequence[Signal]:
        try:
            signal = self.readings(self.incoming[0])
        except InputError:  # Sizes in a loop are still provisional; `prepare` checks them.
            signal = Signal.of_size(1)
        if not (signal.clocks or signal.readings):
            signal = signal.following(self.incoming)
        if (clock := self.clock()) is None:
            return [signal]
        # A sampled plant is read as it is now, however long ago its last step was.
        given = signal if signal.readings else signal.sampled_by(None)
        return [given.retimed(lambda timing: sensed(timing, clock), clock)]

    def clock(self) -> Clock | None:
        if self.period is not None:
            return Clock.every(self.period, self.offset)
        return self.incoming[0].clock

    def timetable(self, horizon: Horizon) -> Timetable | None:
        if (clock := self.clock()) is None:
            return None
        hits = horizon.hits(clock)
        errors = horizon.normal(len(hits), self._signal.size) * self.noise_levels(self.incoming[0])
        if (chances := self.dropout_probabilities()).any():
            errors[horizon.random("dropout").random(errors.shape) < chances] = np.nan
        added, stuck = fault_effects(self.faults, self._signal, hits)
        return Timetable(hits, np.hstack([errors + added, *[stuck] * self._may_stick()]))

    def initial_state(self) -> Array:
        """If a sensor may stick: each last reading, then whether there has been one."""
        return np.zeros(2 * self._signal.size * self._may_stick())

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        y = symbolic.column(self._measured(u))
        if self.row is None or not self._may_stick():
            return y
        last, known = symbolic.split(x, [y.numel()] * 2)
        return casadi.if_else(self.row[y.numel() :] * known * _is_number(y), last, y)

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        if not self._may_stick():
            return x
        y = self.output(t, x, u)
        last, known = symbolic.split(x, [y.numel()] * 2)
        present = _is_number(y)
        return symbolic.column([casadi.if_else(present, y, last), casadi.fmax(present, known)])

    def _measured(self, u: Array) -> Array:
        lower, upper = (
            symbolic.take(u, at.tolist()) for at in (self._sampler.lower, self._sampler.upper)
        )
        y = lower + casadi.DM(self._sampler.share) * (upper - lower)
        y += self._bias + (0 if self.row is None else self.row[: y.numel()])
        return [
            step * casadi.floor(y[i] / step + 0.5) if step else y[i]
            for i, step in enumerate(self._steps)
        ]

    def figures(self, recording: Recording) -> Iterator[Figure]:
        """Plots a few readings against the truth, if the sensors have any error."""
        if not (self._has_sample_errors() or self.faults or np.any(self._bias)):
            return
        (truth,), (readings,) = recording.inputs.values(), recording.outputs.values()
        places = self.places(truth.signal)
        shown = np.linspace(0, len(places) - 1, min(len(places), _MAX_PANELS)).round().astype(int)
        exact = Grid.of_signal(truth.signal).sampler(places[shown])(truth.values)
        caption = "Readings against the truth"
        caption += f": {len(shown)} of {len(places)}" * (len(shown) < len(places))
        figure, panels = new_panels(caption, len(shown), columns=_MAX_PANELS)
        for axes, i, true in zip(panels, shown, exact.T, strict=True):
            measured = readings.values[:, i]
            curve(axes, readings.time, measured, linewidth=0.8, c="C1", label="reading")
            curve(axes, truth.time, true, linewidth=1, c="black", label="truth")
            axes.set(title=channel_label(readings.signal, i, places.names[i]), xlabel="time")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
        yield figure

    def dropout_probabilities(self) -> Floats:
        """For each reading of the prepared block, the chance that it is missing."""
        certain = self._signal.with_nominal(np.ones(self._signal.size))  # So that 5% is 0.05.
        chances = self.dropout.on(certain, ("dropout",))
        if chances.max() > 1:
            raise InputError("a chance is at most 1. Write 0.05 or 5%.", key=("dropout",))
        return chances


def _is_number(y: Array) -> Array:
    return casadi.fabs(y) < np.inf


def _numbered_repeats(names: Sequence[str]) -> tuple[str, ...]:
    """Two sensors on the channel `T` give `T.0` and `T.1`."""
    return tuple(
        f"{name}.{names[:i].count(name)}" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    )


def _as_fields(places: Grid, lag: float) -> Signal:
    meshes: dict[str, tuple[float, ...]] = {}
    channels = []
    for field, position in zip(places.fields, places.positions.tolist(), strict=True):
        channels.append(f"{field}.{len(meshes.get(field, ()))}")
        meshes[field] = (*meshes.get(field, ()), position)
    return Signal(tuple(channels), meshes, lag=lag)
