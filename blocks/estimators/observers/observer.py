"""The base class of the observers that run a copy of a model."""

from abc import ABC
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

from pydantic import Field, PrivateAttr

from senseloop.blocks.estimators.states import estimator_inputs, input_order
from senseloop.blocks.estimators.wiring import Wiring
from senseloop.engine import symbolic
from senseloop.engine.compiling import ModelReference
from senseloop.engine.core import Block, Port, Signal
from senseloop.engine.diagram import Circuit, WiringAware
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array


class ModelObserver(Block, WiringAware, ABC):
    """Estimates the plant's state from the readings `y` and the model's inputs `u`."""

    model: ModelReference = Field(description="The model to copy, such as a `Galerkin` step.")

    _input_order: tuple[int, ...] = PrivateAttr(())
    _cautions: tuple[str, ...] = PrivateAttr(())

    @property
    def lag(self) -> float:
        """The time delay of the estimate."""
        return 0.0

    def input_ports(self) -> Sequence[Port]:
        return estimator_inputs(self.model)

    def output_ports(self) -> Sequence[str]:
        return ("estimate",)

    def output_signals(self) -> Sequence[Signal]:
        return [replace(self.model.state_signal, clocks=None, readings=None, lag=self.lag)]

    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        block, wiring = self.model_copy(), Wiring(circuit, name)
        block._input_order = input_order(self.model, self.incoming[1])
        block.prepare_wired(wiring)
        block._cautions = tuple(map(str, wiring.cautions()))
        return block

    def prepare_wired(self, wiring: Wiring) -> None:
        """Like `prepare`, for what depends on the wires."""

    def cautions(self) -> Iterator[InputError]:
        yield from map(InputError, self._cautions)

    def model_input(self, u: Array) -> Array:
        """The model's inputs from the port `u`; empty if the model has none."""
        return symbolic.take(u, self._input_order)
