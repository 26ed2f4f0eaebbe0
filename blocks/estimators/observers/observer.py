"""What the observers that run a copy of a model share."""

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
    """From readings `y` and the model's inputs `u`, an `estimate` of the plant's state."""

    model: ModelReference = Field(description="The model to copy, such as a `Galerkin` step.")

    @property
    def lag(self) -> float:
        """How far the estimate runs late."""
        return 0.0

    def input_ports(self) -> Sequence[Port]:
        return estimator_inputs(self.model)

    def output_ports(self) -> Sequence[str]:
        return ("estimate",)

    def output_signals(self) -> Sequence[Signal]:
        return [replace(self.model.state_signal, clocks=None, lag=self.lag)]

    def model_input(self, u: Array) -> Array:
        """What the model reads of the port `u`: nothing, if it has no inputs."""
        return symbolic.take(u, range(self.model.input_size))
