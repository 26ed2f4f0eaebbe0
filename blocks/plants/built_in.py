"""The base class of the built-in reactors, whose equations are ordinary formulas."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from senseloop.blocks.plants.formula_plant import FormulaPlant
from senseloop.blocks.plants.plant import Plant
from senseloop.engine.core import HasConstants, Port, Signal, tunable_attributes
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, Formula, Scalar


class BuiltInPlant(Plant, HasConstants, ABC):
    """A plant that wraps the `FormulaPlant` from `build`. Its parameters become constants there."""

    _formula_plant: FormulaPlant = PrivateAttr()

    @abstractmethod
    def build(self, constants: dict[str, Any]) -> FormulaPlant:
        """Returns the equivalent plant of formulas, with these `constants`."""

    @model_validator(mode="after")
    def _build(self) -> Self:
        self._formula_plant = self.build(self._constants())
        return self

    @property
    def formula_plant(self) -> FormulaPlant:
        """The wrapped plant with the current parameter values, which may be symbols."""
        return self._formula_plant.model_copy(update={"constants": self._constants()})

    def _constants(self) -> dict[str, Any]:
        own = type(self).model_fields.keys() - Plant.model_fields.keys()
        names = sorted(own & tunable_attributes(type(self)))
        return {name: Formula(name, {name: getattr(self, name)}) for name in names}

    def named_constants(self) -> Mapping[str, Scalar]:
        values = self.formula_plant.named_constants().items()
        return {name: np.asarray(value).item() for name, value in values if np.size(value) == 1}

    def with_constants(self, values: Mapping[str, Scalar]) -> Self:
        return self.model_copy(update=values)

    def input_ports(self) -> Sequence[Port]:
        return self.formula_plant.input_ports()

    def state_signal(self) -> Signal:
        return self.formula_plant.state_signal()

    def prepare(self) -> None:
        self._formula_plant = self.formula_plant.connected(self.incoming)
        super().prepare()

    def cautions(self) -> Iterable[InputError]:
        return self.formula_plant.cautions()

    def initial_state(self) -> Array:
        return self.formula_plant.initial_state()

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.formula_plant.output(t, x, u)

    def derivative(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.formula_plant.derivative(t, x, u)
