"""A model as an estimator sees it: its ports, the names of its states, and values for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import casadi
import numpy as np
from casadi import SX

from senseloop.blocks.plants.plant import Plant
from senseloop.engine.core import ChannelValues, Port, Signal
from senseloop.engine.errors import InputError
from senseloop.engine.model import Model
from senseloop.engine.parameters import Limit


def estimator_inputs(model: Model) -> tuple[Port, Port]:
    """The ports `y` and `u` of an estimator with this model. Without inputs, `u` is ignored."""
    if model.input_size:
        return Port("y"), Port("u", model.input_size, model.default_input)
    return Port("y"), Port("u", default=0.0)


def nearest_states(model: Model, plant_states: np.ndarray) -> np.ndarray:
    """The model's states that fit each row of `plant_states` best, by linear least squares.

    A channel that is NaN keeps the value that it has at the start.
    """
    value, slope = model.plant_state_at_start()
    changes = np.nan_to_num(plant_states - value)
    return np.asarray(model.start + np.linalg.lstsq(slope, changes.T)[0].T)


@dataclass(frozen=True)
class Bounds:
    lower: Limit
    upper: Limit
    places: tuple[int, ...]
    """The states that have one."""

    def clipped(self, points: SX) -> SX:
        """Each column within the bounds. NaN stays NaN."""
        points = SX(points)
        for place in self.places:
            row, lower, upper = points[place, :], self.lower[place], self.upper[place]
            capped = casadi.if_else(row > upper, upper, row)
            points[place, :] = casadi.if_else(row < lower, lower, capped)
        return points


@dataclass(frozen=True)
class States:
    """The channels of a model's own state vector."""

    model: Model
    signal: Signal
    places: np.ndarray | None
    """Where the plant's state has each; None if it only derives from them, as from modes."""

    @classmethod
    def of(cls, model: Model) -> Self:
        size = len(model.start)
        if not size or not model.outputs:
            raise InputError(
                "its model has no state to estimate. Name a block that has one.", key=("model",)
            )
        shown = model.state_signal
        if isinstance(model.block, Plant) and shown.size == size:
            return cls(model, shown, np.arange(size))
        value, slope = model.plant_state_at_start()
        places = np.abs(slope).argmax(axis=0)
        if np.array_equal(slope[places], np.eye(size)) and np.allclose(value[places], model.start):
            return cls(model, shown.pick(places.tolist()), places)
        return cls(model, Signal.of_size(size).with_nominal(model.start), None)

    @property
    def direct(self) -> bool:
        return self.places is not None

    def start(self, given: ChannelValues | None) -> np.ndarray:
        """The first estimate, NaN where it is the model's own. A plant's state is projected."""
        shown, size = self.model.state_signal, self.signal.size
        if given is None:
            return np.full(size, np.nan)
        if given.unnamed is not None and len(given.unnamed) == size != shown.size:
            return np.array(given.unnamed)
        wanted = given.on(shown, ("initial",), default=np.nan)
        if self.places is not None:
            return np.array(wanted[self.places])
        return nearest_states(self.model, wanted)

    def bounds(self, lower: ChannelValues, upper: ChannelValues, extras: Sequence[str]) -> Bounds:
        """Only a mapping reaches the `extras`, which follow the model's states."""

        def side(given: ChannelValues, key: str, none: float) -> np.ndarray:
            if given.unnamed is None:
                return given.on(Signal((*self.signal.channels, *extras)), (key,), default=none)
            return np.append(given.on(self.signal, (key,)), [none] * len(extras))

        low, high = side(lower, "lower", -np.inf), side(upper, "upper", np.inf)
        if (low > high).any():
            raise InputError("`lower` is above `upper`. Swap them.", key=("lower",))
        return Bounds(
            low, high, tuple(np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist())
        )
