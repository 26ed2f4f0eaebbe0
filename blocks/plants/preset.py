"""A plant with parameters of its own, whose equations are formulas that a user could write."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from senseloop.blocks.plants.plant import Plant
from senseloop.blocks.plants.written import WrittenPlant
from senseloop.engine.core import HasConstants, Port, Signal, tunable_attributes
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Formula, Scalar


class Preset(Plant, HasConstants, ABC):
    """Each of its tunable parameters is a constant of the plant that `write` gives."""

    _written: WrittenPlant = PrivateAttr()

    @abstractmethod
    def write(self, constants: dict[str, Any]) -> WrittenPlant:
        """The plant as formulas, with these `constants`."""

    @model_validator(mode="after")
    def _write(self) -> Self:
        self._written = self.write(self._constants())
        return self

    @property
    def written(self) -> WrittenPlant:
        """The formulas on the present parameters, which in an equation are symbols."""
        return self._written.model_copy(update={"constants": self._constants()})

    def _constants(self) -> dict[str, Any]:
        own = type(self).model_fields.keys() - Plant.model_fields.keys()
        names = sorted(own & tunable_attributes(type(self)))
        return {name: Formula(name, {name: getattr(self, name)}) for name in names}

    def named_constants(self) -> Mapping[str, Scalar]:
        values = self.written.named_constants().items()
        return {name: np.asarray(value).item() for name, value in values if np.size(value) == 1}

    def with_constants(self, values: Mapping[str, Scalar]) -> Self:
        return self.model_copy(update=values)

    def input_ports(self) -> Sequence[Port]:
        return self.written.input_ports()

    def state_signal(self) -> Signal:
        return self.written.state_signal()

    def prepare(self) -> None:
        self._written = self.written.connected(self.incoming)
        super().prepare()

    def cautions(self) -> Iterable[InputError]:
        return self.written.cautions()

    def initial_state(self) -> Array:
        return self.written.initial_state()

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.written.output(t, x, u)

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.written.derivative(t, x, u)
