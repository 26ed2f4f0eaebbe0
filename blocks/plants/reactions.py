"""A reaction network: dx/dt gains K · rates + coefficient · (surroundings - x)."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from senseloop.blocks.plants.formula_plant import ZERO, FormulaPlant, Formulas
from senseloop.engine.errors import InputError, Key, Problem, suggest
from senseloop.engine.parameters import Array, Component, Formula, Name


class Reaction(Component):
    """One column of the yield matrix K, with its rate."""

    rate: Formula = Field(description="The reaction rate.")
    yields: Formulas = Field(
        min_length=1, description="Each species' stoichiometric coefficient; negative if consumed."
    )


class Exchange(Component):
    """Transfer to and from the surroundings: coefficient · (surroundings - x)."""

    coefficient: Formula = Field(description="Such as kLa, or a tank's dilution rate.")
    surroundings: Formula = Field(ZERO, description="Such as the saturation or feed concentration.")


class ReactingPlant(FormulaPlant, ABC):
    """A plant that keeps its reactions separate, so that an observer can do without the rates."""

    reactions: dict[Name, Reaction] = Field({}, description="Each reaction's rate and yields.")
    exchange: dict[Name, Exchange] = Field(
        {}, description="By species, its transfer to and from the surroundings."
    )

    @property
    @abstractmethod
    def species(self) -> list[str]:
        """The names of the states or fields, in order."""

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        problems = [
            Problem(f"there is no '{name}' in this plant. {suggest(name, self.species)}", key=key)
            for key, name in self.network_members()
            if name not in self.species
        ]
        if problems:
            raise InputError.of(problems)
        self.yield_matrix()
        return self

    def network_members(self) -> Iterator[tuple[Key, str]]:
        """The species that the network changes, each under the key that names it."""
        for title, reaction in self.reactions.items():
            yield from ((("reactions", title, "yields", name), name) for name in reaction.yields)
        yield from ((("exchange", name), name) for name in self.exchange)

    def formulas(self) -> Iterator[tuple[Key, Formula]]:
        for title, reaction in self.reactions.items():
            yield ("reactions", title, "rate"), reaction.rate
            for name, amount in reaction.yields.items():
                yield ("reactions", title, "yields", name), amount
        for name, exchange in self.exchange.items():
            yield ("exchange", name, "coefficient"), exchange.coefficient
            yield ("exchange", name, "surroundings"), exchange.surroundings

    def yield_matrix(self) -> np.ndarray:
        """K: a row for each species and a column for each reaction."""
        matrix = np.zeros((len(self.species), len(self.reactions)))
        constants = self.named_constants()
        for column, (title, reaction) in enumerate(self.reactions.items()):
            for name, formula in reaction.yields.items():
                amount = self.value_in(constants, formula)
                if amount is None or not np.isfinite(amount):
                    raise InputError(
                        "a yield is a finite constant. Put what varies in the `rate`.",
                        key=("reactions", title, "yields", name),
                    )
                matrix[self.species.index(name), column] = amount
        return matrix

    def production(self, scope: Mapping[str, Any]) -> dict[str, Array]:
        """What the network adds to each species' rate of change."""
        gains: dict[str, Array] = dict.fromkeys(self.species, 0.0)
        for reaction in self.reactions.values():
            rate = reaction.rate(scope)
            for name, amount in reaction.yields.items():
                gains[name] += amount(scope) * rate
        for name, exchange in self.exchange.items():
            driving_force = exchange.surroundings(scope) - scope[name]
            gains[name] += exchange.coefficient(scope) * driving_force
        return gains
