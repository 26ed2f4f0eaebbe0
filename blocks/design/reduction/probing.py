"""Numbers from a model's equations, before the run."""

from collections.abc import Callable

import casadi
import numpy as np

from senseloop.blocks.grid import Floats
from senseloop.engine import symbolic
from senseloop.engine.core import Block, Signal, structure_and_values, with_symbols
from senseloop.engine.model import default_input, input_size, motion, outputs
from senseloop.engine.parameters import Array, Scalar


def state_port(model: Block) -> int:
    """Which output stands for the plant's state: `state`, or else the first."""
    ports = list(model.output_ports())
    return ports.index("state") if "state" in ports else 0


def state_signal(model: Block) -> Signal:
    return model.outgoing[state_port(model)]


def plant_state(model: Block, t: Scalar, x: Array, u: Array) -> Array:
    """What the model's own state x means in the plant's channels."""
    return list(outputs(model, t, x, u).values())[state_port(model)]


class Probe:
    """A prepared model at time 0, with its default inputs, or else inputs of 0."""

    def __init__(self, model: Block) -> None:
        self._values = structure_and_values(model)[1]
        with symbolic.numpy_on_symbols():
            self._model, self._symbols = with_symbols(model)
            self.start = self._evaluate(self._model.state_column())().ravel()
            self._x = casadi.SX.sym("x", len(self.start))
            given = default_input(self._model)
            self._u = casadi.SX.zeros(input_size(model)) if given is None else given

    def plant_state(self) -> tuple[Floats, Floats]:
        """At the start: `plant_state`, and its Jacobian with respect to the model's state."""
        with symbolic.numpy_on_symbols():
            state = plant_state(self._model, casadi.SX(0), self._x, self._u)
            slope = casadi.jacobian(state, self._x)
            value = self._evaluate(state, self._x)(self.start).ravel()
            return value, self._evaluate(slope, self._x)(self.start)

    def split_motion(self) -> tuple[Floats, Callable[[Floats], Floats]]:
        """A and f, where dx/dt = A x + f(x) and A gathers the terms that are linear in x."""
        with symbolic.numpy_on_symbols():
            rate = motion(self._model, casadi.SX(0), self._x, self._u)
            _, linear, _ = casadi.separate_linear(rate, self._x, self._symbols)
            matrix = self._evaluate(casadi.jacobian(linear, self._x), self._x)(self.start)
            whole = self._evaluate(rate, self._x)
        return matrix, lambda states: whole(states.T).T - states @ matrix.T

    def _evaluate(self, expression: casadi.SX, *symbols: casadi.SX) -> Callable[..., Floats]:
        function = casadi.Function("probe", [*symbols, self._symbols], [expression])
        return lambda *values: np.array(function(*values, self._values))
