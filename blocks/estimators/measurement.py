"""The measurement model: what each channel of an estimator's `y` reads, in terms of its model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import casadi
import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, WithJsonSchema

from senseloop.blocks.dynamics.holds import TransportDelay
from senseloop.blocks.estimators.outputs import ModelOutputs
from senseloop.blocks.grid import Grid
from senseloop.blocks.maths.arithmetic import Sum
from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.engine import symbolic
from senseloop.engine.compiling import with_schedule
from senseloop.engine.core import (
    NEVER,
    Block,
    Clock,
    Horizon,
    NoiseFree,
    Signal,
    Timetable,
    delayed,
    fixed_lag,
)
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.model import Input, Model, Part, Regrouping, Tap
from senseloop.engine.parameters import Names, Reference

READINGS = "(readings)"


def _listed(given: Any) -> Any:
    if isinstance(given, list | tuple) and not given:
        raise ValueError("the list is empty. Name a SensorArray, or give `measures` instead.")
    return given if isinstance(given, list | tuple) else [given]


_NAME = {"type": "string", "format": "reference"}
_Arrays = Annotated[
    list[Reference[SensorArray]],
    BeforeValidator(_listed),
    WithJsonSchema({"anyOf": [_NAME, {"type": "array", "items": _NAME}]}),
]
"""The name of a SensorArray, or a list of such names."""

# The two parameters by which an estimator is told what `y` reads.
Sensors = Annotated[
    _Arrays | None, Field(description="The `SensorArray` that feeds `y`, or a list of several.")
]
Measures = Annotated[
    Names | None,
    Field(
        min_length=1,
        description="Without `sensors`: the state, output or `field@position` that `y` reads.",
    ),
]


@dataclass(frozen=True)
class Measurement:
    """`model` has the further output `READINGS`.

    After its own inputs it has `u` again, if the readings depend on that, and then the error of
    each sensor.
    """

    model: Model
    reads_u: bool
    errors: int
    """How many sensors there are."""

    @property
    def signal(self) -> Signal:
        return self.model.output_signals[READINGS]

    def inputs(self, own: Any, u: Any, errors: Any = 0) -> casadi.SX:
        """All the inputs of `model`, from its own and the estimator's `u`."""
        errors = symbolic.column(errors, self.errors) if self.errors else []
        return symbolic.column([own, u if self.reads_u else [], errors])

    def clocks(self) -> list[Clock]:
        """Of each part of the model that has hits."""
        return [self.model.parts[name].block.hit_clock() or NEVER for name in self.model.rates]

    def timetables(self, horizon: Horizon) -> list[Timetable]:
        """Those of the model's sources. Random ones give zeros."""
        tables = []
        for name, width in self.model.timetable_widths.items():
            quiet = NoiseFree(horizon.start, horizon.stop, 0, name)
            table = self.model.parts[name].block.timetable(quiet)
            silent = Timetable(np.zeros(0), np.zeros((0, width)))
            tables.append(silent if table is None or quiet.drawn else table)
        return tables

    def jacobian(self) -> np.ndarray:
        """Of the readings with respect to the model's own states, as it starts."""
        model = self.model
        with symbolic.numpy_on_symbols():
            u = model.nominal_input
            _, slope = symbolic.linearised(
                lambda x: model.output(0, x, u, READINGS)[0], symbolic.column(model.start)
            )
            return np.asarray(casadi.evalf(slope).full()[:, model.own_states])


class MeasurementBuilder:
    """Adds blocks to a model, until one of them gives the readings."""

    def __init__(self, model: Model) -> None:
        self.model, self.outputs = model, ModelOutputs(model)
        self.parts = dict(model.parts)
        self.levels: list[np.ndarray] = []
        """For each array or quantiser: the standard deviation of noise and rounding together."""
        self._errors: dict[str, Input] = {}
        self._u: dict[str, Input] = {}

    def signal(self, tap: Tap) -> Signal:
        """Of its timing, only the dead time within the model is kept."""
        whole = self.parts[tap.block].block.outgoing[tap.port]
        signal = whole if tap.places is None else whole.pick(tap.places)
        if not signal.readings:
            return signal.sampled_by(None)
        return signal.retimed(lambda timing: delayed(None, fixed_lag(timing) or 0.0))

    def added(self, block: Block, taps: Sequence[Tap | Signal | None]) -> str:
        """The name of a new part. A signal in place of a tap describes an input without a wire."""
        signals = [
            self.signal(tap) if isinstance(tap, Tap) else tap or port.unwired_signal()
            for tap, port in zip(taps, block.input_ports(), strict=True)
        ]
        wires = tuple(tap if isinstance(tap, Tap) else None for tap in taps)
        self.parts[name := f"({len(self.parts)})"] = Part(block.connected(signals), wires)
        return name

    def stacked(self, taps: Sequence[Tap]) -> Tap:
        if len(taps) == 1:
            return taps[0]
        return self.renamed(taps, Signal.stack([self.signal(tap) for tap in taps]))

    def renamed(self, taps: Sequence[Tap], signal: Signal) -> Tap:
        block = Regrouping.model_construct(defaults=(None,) * len(taps), signals={"out": signal})
        return Tap(self.added(block, taps), 0)

    def estimator_input(self, signal: Signal) -> Tap:
        """The estimator's `u`."""
        if not self._u:
            block = Regrouping.model_construct(defaults=(0.0,), signals={"out": signal.shape()})
            name = self.added(block, [signal.shape()])
            self._u[name] = Input(name, 0)
        return Tap(next(iter(self._u)), 0)

    def sensed(self, array: SensorArray, tap: Tap) -> Tap:
        """What an array reads there, with its errors as an input."""
        ideal = SensorArray(measures=array.measures, at=array.at, placement=array.placement)
        exact = Tap(self.added(ideal, [tap]), 0)
        steps = array.resolution.on(self.signal(exact))
        return self.with_errors(exact, steps, array.noise_levels(self.signal(tap)))

    def with_errors(self, exact: Tap, steps: ArrayLike, noise: ArrayLike = 0.0) -> Tap:
        """A signal with an input added, for its noise and for its rounding to those steps."""
        signal = self.signal(exact)
        rounding = np.broadcast_to(steps, signal.size) / np.sqrt(12)  # of a uniform error
        self.levels.append(np.hypot(noise, rounding))
        name = self.added(Sum(), [exact, Signal.of_size(signal.size)])
        self._errors[name] = Input(name, 1)
        return self.renamed([Tap(name, 0)], signal)

    def named(self, name: str) -> Tap:
        """A state or an output, or a field at a position, as in `T@1.5`."""
        field, at, position = name.partition("@")
        if not at:
            return self.outputs.find(name)
        try:
            array = SensorArray(at={field: float(position)})
        except ValueError:
            raise InputError(f"'{name}' has no position. Write it as {field}@0.5.") from None
        reading = Tap(self.added(array, [self.outputs.find(field)]), 0)
        return self.renamed([reading], Signal(Grid.at({field: [float(position)]}).names))

    def by_names(self, array: SensorArray, y: Signal | None) -> Tap:
        """What is at the input of an array that no wire joins to a plant."""
        outputs = self.outputs
        if array.at or array.placement:
            return outputs.port(outputs.state)
        if array.measures and not any(map(str.isdecimal, array.measures)):
            return self.stacked([outputs.find(name) for name in dict.fromkeys(array.measures)])
        found = outputs.matching(y) if y and not array.measures else []
        return self.stacked(found or [outputs.port(outputs.first)])

    def finished(self, readings: Tap) -> tuple[Measurement, float]:
        """The measurement model, and the dead time of the model's outputs that it leaves out."""
        parts, readings, lag = self._without_dead_time(readings)
        model = replace(
            self.model,
            parts=parts,
            inputs={**self.model.inputs, **self._u, **self._errors},
            outputs={**self.model.outputs, READINGS: readings},
        )
        errors = sum(map(len, self.levels))
        return Measurement(with_schedule(model), bool(self._u), errors), lag

    def _without_dead_time(self, readings: Tap) -> tuple[dict[str, Part], Tap, float]:
        """Readings of a delayed output are late readings of the output before the delay."""
        own = self.model.parts

        def undelayed(tap: Tap) -> tuple[Tap, float]:
            part = own[tap.block]
            if not isinstance(part.block, TransportDelay) or (source := part.taps[0]) is None:
                return tap, 0.0
            if part.block.incoming[0].size != part.block.outgoing[0].size:
                return tap, 0.0
            earlier, lag = undelayed(source.narrowed(tap.places))
            return earlier, lag + part.block.delay

        added = {name: part for name, part in self.parts.items() if name not in own}
        taps = {readings, *(tap for part in added.values() for tap in part.taps if tap)}
        found = {tap: undelayed(tap) for tap in taps if tap.block in own}
        if len(lags := {lag for _, lag in found.values()}) != 1 or lags == {0}:
            return self.parts, readings, 0.0
        if readings in found:  # it keeps the names of its channels
            readings = self.renamed([readings], self.signal(readings))
            added[readings.block] = self.parts[readings.block]
        for name, part in added.items():
            added[name] = replace(
                part, taps=tuple(found[t][0] if t in found else t for t in part.taps)
            )
        return {**own, **added}, readings, lags.pop()


def named_readings(builder: MeasurementBuilder, measures: Sequence[str] | None, y: Signal) -> Tap:
    """The readings named by `measures`, else by the channels of `y`, else the first output."""
    outputs = builder.outputs
    with at_key("measures"):
        measures = _at_positions(builder, measures, y)
        found = [builder.named(name) for name in measures] if measures else outputs.matching(y)
    if not found and y.named:
        raise InputError(
            f"input 'y' has channels such as '{y.channels[-1]}' that its model does not. Give "
            "`measures`, to name the state or output that each one reads, or give `sensors`."
        )
    tap = builder.stacked(found or [outputs.port(outputs.first)])
    signal = builder.signal(tap)
    if signal.size != y.size:
        raise InputError(
            f"it measures {signal.size} channel(s), but input 'y' has {y.size}. Under `measures`, "
            "name a state or output for each channel of 'y'.",
            key=("measures",),
        )
    for given in (y.channels, Grid.of_signal(y).by_position(y.meshes).names):
        if signal.named and signal.channels != given and set(signal.channels) == set(given):
            raise InputError(
                f"input 'y' has these channels in the order {', '.join(given[:8])}. "
                "List them in that order.",
                key=("measures",),
            )
    return tap


def _at_positions(
    builder: MeasurementBuilder, measures: Sequence[str] | None, y: Signal
) -> Sequence[str] | None:
    """`measures`, with each field spelt out by position if `y` has it at other positions."""
    own = {
        name: mesh for one in builder.outputs.ports.values() for name, mesh in one.meshes.items()
    }

    def spelt_out(name: str, field: str) -> list[str]:
        if name not in own or (mesh := y.meshes.get(field, own[name])) == own[name]:
            return []
        # The nodes of a simulated plant correspond to those of its model, whatever their lengths.
        same_nodes = len(mesh) == len(own[name]) and not y.readings
        return [] if same_nodes else [f"{name}@{position!r}" for position in mesh]

    fields = Grid.of_signal(y).fields
    if not measures:
        renamed = {
            f"{field}.{node}": name
            for field in y.meshes
            for node, name in enumerate(spelt_out(field, field))
        }
        return [renamed.get(channel, channel) for channel in y.channels] if renamed else None
    names, place = [], 0
    for name in measures:
        positions = spelt_out(name, fields[place]) if place < y.size else []
        names += positions or [name]
        place += len(positions) or (
            1 if "@" in name else builder.signal(builder.outputs.find(name)).size
        )
    return names


def described_readings(
    builder: MeasurementBuilder, arrays: Sequence[SensorArray], y: Signal
) -> Tap:
    """The readings of arrays that only describe `y`, as those under `models` do."""
    alone = y if len(arrays) == 1 else None
    tap = builder.stacked([builder.sensed(one, builder.by_names(one, alone)) for one in arrays])
    signal = builder.signal(tap)
    SensorArray.check_readings(y, signal.size)
    if signal.channels != y.channels and sorted(signal.channels) == sorted(y.channels):
        raise InputError(
            f"its `sensors` read {', '.join(signal.channels[:8])}, but input 'y' has them in "
            "another order. List the arrays in the order of its channels."
        )
    return tap
