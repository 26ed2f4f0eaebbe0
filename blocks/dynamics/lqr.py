"""The linear-quadratic regulator (LQR), designed on a linearised model."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import casadi
import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.dynamics.lqr_gain import LinearSystem, lqr_gain, modes_text, weight_matrix
from senseloop.engine import symbolic
from senseloop.engine.compiling import ModelReference
from senseloop.engine.core import Block, ChannelNumbers, Clock, Port, Recording, Signal
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.parameters import (
    Array,
    Matrix,
    PositiveNumber,
    Scalar,
    Vector,
    VectorOrMatrix,
)
from senseloop.engine.solvers import steady_state

_AT_REST = 1e-4
"""A point is steady if each rate is this small beside the terms that it sums."""


class LQR(Block):
    """State feedback u = u₀ - K (x - about), where K minimises ∫ (δxᵀ Q δx + δuᵀ R δu) dt.

    The model is linearised at `about` and u₀, which holds the defaults of its inputs, or 0 for an
    input without one. With a `period`, u is held between samples, and Q and R weigh each sample.
    The input is the model's state or an estimate of it. The output has a channel for each of the
    model's inputs. The results show the `gain` K, and the `poles` of the linearised loop.
    """

    model: ModelReference = Field(description="The plant, or a model of it.")
    Q: VectorOrMatrix = Field(description="Weight of the states: a number, a diagonal or a matrix.")
    R: VectorOrMatrix = Field(description="Weight of the inputs: a number, a diagonal or a matrix.")
    about: ChannelNumbers | None = Field(
        None, description="The state to hold; the model's steady state for u₀ if absent."
    )
    period: PositiveNumber | None = Field(
        None, description="Sample time. For a sampled model, it is the model's."
    )

    _gain: Matrix = PrivateAttr()
    _about: Vector = PrivateAttr()
    _resting_input: Vector = PrivateAttr()
    _order: tuple[int, ...] = PrivateAttr(())
    """For each state, its channel of the input."""

    def input_ports(self) -> Sequence[Port]:
        return [Port("in", self.model.state_signal.size if self.model.outputs else None)]

    def output_signals(self) -> Sequence[Signal]:
        ports = self.model.input_ports()
        named = len(ports) == self.model.input_size > 1
        size = max(self.model.input_size, 1)
        return [Signal(tuple(port.name for port in ports)) if named else Signal.of_size(size)]

    def clock(self) -> Clock | None:
        return self.model.clock() or (None if self.period is None else Clock.every(self.period))

    def prepare(self) -> None:
        self._check_model()
        self._order = self._channel_order()
        defaults = (
            np.broadcast_to(0.0 if port.default is None else port.default, port.size or 1)
            for port in self.model.input_ports()
        )
        self._resting_input = np.concatenate([*defaults])
        with at_key("about"):
            if self.about is None:
                self._about = steady_state(self.model, self._resting_input)
            else:
                self._about = self.about.on(self.model.state_signal, default=None)
        q = weight_matrix(self.Q, len(self._about), "Q", definite=False)
        r = weight_matrix(self.R, self.model.input_size, "R", definite=True)
        self._gain = lqr_gain(self._system(), q, r)

    def cautions(self) -> Iterator[InputError]:
        if modes := self._system().uncontrollable_text():
            yield InputError(
                f"the inputs cannot move {modes}. These decay without control, at their own rate.",
                key=("model",),
            )
        value, a, b = self._linearised()
        change = value - self._about * self.model.sampled
        terms = np.abs(a) @ np.abs(self._about) + np.abs(b) @ np.abs(self._resting_input)
        if self.about is not None and (np.abs(change) > _AT_REST * terms + 1e-12).any():
            yield InputError(
                "`about` is no steady state for the inputs' defaults, so the loop will settle "
                "beside it. Give the inputs the defaults that hold the model there.",
                key=("about",),
            )

    def initial_output(self) -> Array:
        return self._resting_input

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self._resting_input - self._gain @ (symbolic.take(u, self._order) - self._about)

    def scores(self, recording: Recording) -> Mapping[str, Any]:
        system = self._system()
        poles = np.linalg.eigvals(system.a - system.b @ self._gain)
        return {"gain": self._gain.tolist(), "poles": modes_text(poles)}

    def _check_model(self) -> None:
        model, size = self.model, len(self.model.start)
        if not (size and model.input_size and model.outputs):
            raise InputError("its model needs a state and an input. Name another.", key=("model",))
        if not np.array_equal(model.plant_state_at_start()[1], np.eye(size)):
            raise InputError(
                "its model does not put out its own state, so that cannot be fed back. "
                "Name a plant or a StateSpace.",
                key=("model",),
            )
        if model.sampled and self.period is not None and Clock.every(self.period) != model.clock():
            raise InputError("its model has other sample times. Remove this.", key=("period",))

    def _channel_order(self) -> tuple[int, ...]:
        given, wanted = self.incoming[0], self.model.state_signal
        if not (given.named and wanted.named):
            return tuple(range(wanted.size))
        if sorted(given.channels) == sorted(wanted.channels):
            return tuple(given.groups[name][0] for name in wanted.channels)
        for place, name in enumerate(given.channels):
            if name in wanted.channels and name != wanted.channels[place]:
                raise InputError(
                    f"it gets '{name}' in the place of the state '{wanted.channels[place]}'. "
                    "Wire the channels in the model's order."
                )
        return tuple(range(wanted.size))

    def _linearised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The model's dynamics at the operating point, and their Jacobians A and B."""
        size = len(self._about)
        with symbolic.numpy_on_symbols():
            value, slope = symbolic.linearised(
                lambda point: self.model.dynamics(0, point[:size], point[size:]),
                symbolic.column(np.r_[self._about, self._resting_input]),
            )
            change, jacobian = symbolic.evaluated(value), casadi.evalf(slope).full()
        if not np.isfinite(jacobian).all():
            message = "the model has no finite slope at this point. Choose another."
            raise InputError(message, key=("about",))
        return change, jacobian[:, :size], jacobian[:, size:]

    def _system(self) -> LinearSystem:
        _, a, b = self._linearised()
        system = LinearSystem(a, b, self.model.sampled, self.model.state_signal.channels)
        return system if system.sampled or self.period is None else system.discretised(self.period)
