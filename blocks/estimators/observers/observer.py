"""The base class of the observers that run a copy of a model."""

from abc import ABC
from collections.abc import Sequence
from dataclasses import replace

from pydantic import Field

from senseloop.blocks.estimators.states import estimator_inputs
from senseloop.engine import symbolic
from senseloop.engine.compiling import ModelReference
from senseloop.engine.core import Block, Port, Signal
from senseloop.engine.parameters import Array


class ModelObserver(Block, ABC):
    """Estimates the plant's state from the readings `y` and the model's inputs `u`."""

    model: ModelReference = Field(description="The model to copy, such as a `Galerkin` step.")

    @property
    def lag(self) -> float:
        """The time delay of the estimate."""
        return 0.0

    def input_ports(self) -> Sequence[Port]:
        return estimator_inputs(self.model)

    def output_ports(self) -> Sequence[str]:
        return ("estimate",)

    def output_signals(self) -> Sequence[Signal]:
        return [replace(self.model.state_signal, clocks=None, lag=self.lag)]

    def model_input(self, u: Array) -> Array:
        """The model's inputs from the port `u`; empty if the model has none."""
        return symbolic.take(u, range(self.model.input_size))
