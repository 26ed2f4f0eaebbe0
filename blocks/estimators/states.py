"""An estimator's view of its model: ports, state names, initial estimate and bounds."""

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


def input_order(model: Model, u: Signal) -> tuple[int, ...]:
    """For each channel of the model's inputs, its place in `u`: by name, or else in turn."""
    names = [
        port.name if port.size == 1 else ""
        for port in model.input_ports()
        for _ in range(port.size or 0)
    ]
    named = {
        name: u.groups[name][0] for name in names if name in u.channels and not name.isdecimal()
    }
    others = iter(sorted(set(range(u.size)) - set(named.values())))
    return tuple(named[name] if name in named else next(others) for name in names)


def nearest_states(model: Model, plant_states: np.ndarray) -> np.ndarray:
    """The model's states that fit each row of `plant_states` best, by linear least squares.

    A channel that is NaN keeps the value that it has at the start.
    """
    value, jacobian = model.plant_state_at_start()
    changes = np.nan_to_num(plant_states - value)
    own = model.own_states
    return np.asarray(model.start[own] + np.linalg.lstsq(jacobian[:, own], changes.T)[0].T)


@dataclass(frozen=True)
class Bounds:
    lower: Limit
    upper: Limit
    places: tuple[int, ...]
    """The indices of the states that have a finite bound."""

    def padded(self, size: int) -> tuple[SX, SX]:
        """`lower` and `upper` for that many states, of which the last have no bounds."""
        free = SX.inf(size - SX(self.lower).numel())
        return casadi.vertcat(self.lower, -free), casadi.vertcat(self.upper, free)

    def clipped(self, points: SX) -> SX:
        """Clips each column of `points` to the bounds. NaN stays NaN."""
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
    """The index of each in the plant's state. None if they are not its channels, as with modes."""

    @classmethod
    def of(cls, model: Model) -> Self:
        if not model.outputs:
            raise InputError("its model has no output. Give it one.", key=("model",))
        plant, start = model.state_signal, model.start[model.own_states]
        if not (size := len(start)):
            return cls(model, Signal(()), None if plant.size else np.zeros(0, int))
        if isinstance(model.block, Plant) and plant.size == size:
            return cls(model, plant, np.arange(size))
        value, jacobian = model.plant_state_at_start()
        jacobian = jacobian[:, model.own_states]
        places = np.abs(jacobian).argmax(axis=0)
        selects = np.array_equal(jacobian[places], np.eye(size))
        if selects and np.allclose(value[places], start):
            return cls(model, plant.pick(places.tolist()), places)
        return cls(model, Signal.of_size(size).with_nominal(start), None)

    def start(self, given: ChannelValues | None) -> np.ndarray:
        """The initial estimate, NaN where not `given`. A plant's state is projected onto modes."""
        plant, size = self.model.state_signal, self.signal.size
        if given is None:
            return np.full(size, np.nan)
        if given.unnamed is not None and len(given.unnamed) == size != plant.size:
            return np.array(given.unnamed)
        wanted = given.on(plant, ("initial",), default=np.nan)
        if self.places is not None:
            return np.array(wanted[self.places])
        return nearest_states(self.model, wanted)

    def bounds(self, lower: ChannelValues, upper: ChannelValues, extras: Sequence[str]) -> Bounds:
        """Bounds on the states, then on the `extras`. Only a mapping by name can bound an extra."""

        def side(given: ChannelValues, key: str, unbounded: float) -> np.ndarray:
            if given.unnamed is None:
                return given.on(Signal((*self.signal.channels, *extras)), (key,), default=unbounded)
            return np.append(given.on(self.signal, (key,)), [unbounded] * len(extras))

        low, high = side(lower, "lower", -np.inf), side(upper, "upper", np.inf)
        if (low > high).any():
            raise InputError("`lower` is above `upper`. Swap them.", key=("lower",))
        bounded = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        return Bounds(low, high, tuple(bounded.tolist()))
