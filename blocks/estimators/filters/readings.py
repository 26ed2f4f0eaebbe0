"""The measurement matrix: which outputs of the model each channel of `y` reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import (
    GetPydanticSchema,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.engine.core import Signal
from senseloop.engine.errors import InputError, at_key, suggest
from senseloop.engine.model import Model
from senseloop.engine.parameters import Reference, scope_of


@dataclass(frozen=True)
class Wired:
    """A sensor array, and where its wire starts: `state.T` for `plant.state.T`."""

    array: SensorArray
    source: str


def _wired(given: Any, read: ValidatorFunctionWrapHandler, info: ValidationInfo) -> list[Wired]:
    names = given if isinstance(given, list | tuple) else [given]
    if not names:
        raise ValueError("the list is empty. Name a SensorArray, or give `measures` instead.")
    sources = (scope_of(info).feeder(name) if isinstance(name, str) else "" for name in names)
    return [
        Wired(array, source.partition(".")[2])
        for array, source in zip(read(names), sources, strict=True)
    ]


_NAME = {"type": "string", "format": "reference"}
Sensors = Annotated[
    list[Wired],
    GetPydanticSchema(lambda _, schema_of: schema_of(list[Reference[SensorArray]])),
    WrapValidator(_wired),
    WithJsonSchema({"anyOf": [_NAME, {"type": "array", "items": _NAME}]}),
]
"""The name of a SensorArray, or a list of such names."""


class StackedOutputs:
    """A model's outputs, stacked port after port."""

    def __init__(self, model: Model) -> None:
        self.ports = model.output_signals
        self.first, self.state = next(iter(self.ports)), model.state_port
        edges = np.cumsum([0, *(signal.size for signal in self.ports.values())]).tolist()
        self.starts, self.size = dict(zip(self.ports, edges, strict=False)), edges[-1]

    def find(self, name: str) -> tuple[Signal, list[int]]:
        """A channel or field of the state, an output, or `output.channel`, with its places."""
        port, _, pick = name.partition(".")
        if name in self.ports[self.state].groups or name.isdecimal():
            return self.part(self.state, name)
        if port in self.ports:
            return self.part(port, pick)
        for port, signal in self.ports.items():
            if name in signal.groups:
                return self.part(port, name)
        known = [*self.ports[self.state].groups, *self.ports]
        raise InputError(f"its model has no state or output '{name}'. {suggest(name, known)}")

    def named(self, names: Sequence[str]) -> tuple[Signal, list[int]]:
        found = [self.find(name) for name in names]
        places = [place for _, some in found for place in some]
        return Signal.stack([signal for signal, _ in found]), places

    def part(self, port: str, pick: str = "") -> tuple[Signal, list[int]]:
        signal = self.ports[port]
        places = signal.find(pick) if pick else range(signal.size)
        return signal.pick(places), [self.starts[port] + place for place in places]

    def matching(self, y: Signal) -> tuple[Signal, list[int]] | None:
        """The outputs with the same names as the channels of `y`, or None if one is absent."""
        try:
            return None if any(map(str.isdecimal, y.channels)) else self.named(y.channels)
        except InputError:
            return None

    def read_by(self, sensors: Wired, y: Signal | None) -> tuple[Signal, list[int]]:
        """The outputs at a sensor array's input: found from its wire, or else from its names."""
        array, (port, _, pick) = sensors.array, sensors.source.partition(".")
        if port in self.ports:
            return self.part(port, pick)
        if array.at or array.placement:
            return self.part(self.state)
        if array.measures and not any(map(str.isdecimal, array.measures)):
            return self.named(list(dict.fromkeys(array.measures)))
        found = self.matching(y) if y and not array.measures else None
        return found or self.part(self.first, sensors.source)

    def widen(self, rows: np.ndarray, places: Sequence[int]) -> np.ndarray:
        """Widens a matrix with a column for each of `places` to one for each stacked output."""
        selection = np.zeros((len(rows), self.size))
        np.add.at(selection.T, list(places), rows.T)
        return selection


@dataclass(frozen=True)
class Readings:
    signal: Signal
    selection: np.ndarray
    """From the model's stacked outputs to the readings."""
    std: np.ndarray | None
    """The standard deviation of noise and quantisation together; None without `sensors`."""


def of_sensors(model: Model, sensors: Sequence[Wired], y: Signal) -> Readings:
    outputs, found, rows, levels = StackedOutputs(model), [], [], []
    for wired in sensors:
        with at_key("sensors"):
            signal, places = outputs.read_by(wired, y if len(sensors) == 1 else None)
            array = wired.array
            found.append(array.readings(signal))
            rows.append(outputs.widen(array.selection(signal), places))
            rounding = array.resolution.on(found[-1]) / np.sqrt(12)  # of a uniform error
            levels.append(np.hypot(array.noise_levels(signal), rounding))
    signal = Signal.stack(found)
    SensorArray.check_readings(y, signal.size)
    if signal.channels != y.channels and sorted(signal.channels) == sorted(y.channels):
        raise InputError(
            f"its `sensors` read {', '.join(signal.channels[:8])}, but input 'y' has them in "
            "another order. List the arrays in the order in which the Mux joins them.",
            key=("sensors",),
        )
    return Readings(signal, np.vstack(rows), np.concatenate(levels))


def of_names(model: Model, measures: Sequence[str] | None, y: Signal) -> Readings:
    """The readings named by `measures`, else by the channels of `y`, else the first output."""
    outputs = StackedOutputs(model)
    with at_key("measures"):
        found = outputs.named(measures) if measures else outputs.matching(y)
    if found is None and y.named:
        raise InputError(
            f"input 'y' has channels such as '{y.channels[-1]}' that its model does not. Give "
            "`measures`, to name the state or output that each one reads, or give `sensors`."
        )
    signal, places = found or outputs.part(outputs.first)
    if signal.size != y.size:
        raise InputError(
            f"it measures {signal.size} channel(s), but input 'y' has {y.size}. Under `measures`, "
            "name a state or output for each channel of 'y'.",
            key=("measures",),
        )
    if signal.named and signal.channels != y.channels and set(signal.channels) == set(y.channels):
        raise InputError(
            f"input 'y' has these channels in the order {', '.join(y.channels[:8])}. "
            "List them in that order.",
            key=("measures",),
        )
    return Readings(signal, outputs.widen(np.eye(y.size), places), None)
