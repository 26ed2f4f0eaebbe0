"""Reduced models by Galerkin projection."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.design.reduction.basis import Basis
from senseloop.blocks.grid import Grid
from senseloop.engine.compiling import ModelReference
from senseloop.engine.core import Block, Clock, DesignStep, HasConstants, Port, Signal
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.parameters import Array, Matrix, Reference, Scalar, Vector


class ReducedModel(Block, HasConstants):
    """A model on the modes of a basis: dc/dt = Φ⁺ f(mean + Φ c, u), with the model's own ports.

    Φ⁺ is the projection in the basis's inner product. A sampled model's update is projected too.
    """

    model: ModelReference = Field(description="The full model.")
    basis: Reference[Basis] = Field(description="A basis for the model's `state`.")

    _modes: Matrix = PrivateAttr()
    _mean: Vector = PrivateAttr()
    _projector: Matrix = PrivateAttr()

    def input_ports(self) -> Sequence[Port]:
        return self.model.input_ports()

    def output_ports(self) -> Sequence[str]:
        return tuple(self.model.outputs)

    def output_signals(self) -> Sequence[Signal]:
        return tuple(self.model.output_signals.values())

    def clock(self) -> Clock | None:
        return self.model.clock()

    def mesh_basis(self) -> Basis:
        """The basis on the model's own mesh."""
        return self.basis.on(Grid.of_signal(self.model.state_signal))

    def prepare(self) -> None:
        with at_key("basis"):
            basis = self.mesh_basis()
        # The output does not read a state whose channel a boundary fixes.
        jacobian = self.model.plant_state_at_start()[1]
        read = np.abs(jacobian).sum(axis=0) > 0
        rows = np.where(read, np.abs(jacobian).argmax(axis=0), np.arange(jacobian.shape[1]))
        if (
            not read.any()
            or rows.max() >= len(jacobian)
            or not np.array_equal(jacobian[rows[read]], np.eye(len(rows))[read])
        ):
            raise InputError(
                "the model's output is not its state. Give it an output `state`.", key=("model",)
            )
        self._modes, self._mean = basis.modes[rows], basis.mean[rows]
        self._projector = basis.projector_from(rows)

    def initial_state(self) -> Array:
        return self._projector @ (self.model.initial_state() - self._mean)

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        return self._projector @ self.model.dynamics(t, self._full_state(x), u)

    def update(self, t: Scalar, x: Array, u: Array) -> Array:
        return self._projector @ (self.model.dynamics(t, self._full_state(x), u) - self._mean)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return tuple(self.model.output(t, self._full_state(x), u))

    def named_constants(self) -> Mapping[str, Scalar]:
        return self.model.constants()

    def with_constants(self, values: Mapping[str, Scalar]) -> Self:
        return self.model_copy(update={"model": self.model.with_constants(values)})

    def _full_state(self, x: Array) -> Array:
        """The full state for the modal coefficients x."""
        return self._mean + self._modes @ x


class Galerkin(DesignStep):
    """Reduces a model by Galerkin projection onto a basis, for an estimator to copy."""

    model: ModelReference = Field(description="The full model.")
    basis: Reference[Basis] = Field(description="A basis for the model's `state`.")

    def design(self) -> ReducedModel:
        return ReducedModel.model_construct(model=self.model, basis=self.basis).unwired()

    def summary(self, found: ReducedModel) -> Mapping[str, Any]:
        return {"states": self.basis.size, "full_states": self.model.state_signal.size}
