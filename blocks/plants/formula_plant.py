"""The base class of plants that are given as formulas: inputs, constants and `let` values."""

import graphlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from senseloop.blocks.plants.plant import Plant
from senseloop.engine.core import HasConstants, Horizon, Port, Timetable, merge_times
from senseloop.engine.errors import InputError, Key, Problem
from senseloop.engine.parameters import (
    Array,
    Formula,
    IntervalTime,
    Name,
    Scalar,
    distinct,
    memoised,
    names_with_defaults,
)

Formulas = dict[Name, Formula]
ZERO: Any = 0
"""As a default, it is read into a formula like any other value."""


class FormulaPlant(Plant, HasConstants, ABC):
    """Its formulas may use `t`, its inputs, `constants`, `let`, and the diagram's parameters.

    Where one compares `t` with a constant, as in `1 if t > 5 else 0`, that time is a known jump.
    """

    inputs: Annotated[dict[Name, Formula | None], BeforeValidator(names_with_defaults)] = Field(
        {}, description="Names of the inputs, or a mapping from each to its default."
    )
    constants: Formulas = Field({}, description="Named numbers, in any order.")
    let: Formulas = Field({}, description="Named intermediate values, in any order.")

    @abstractmethod
    def variables(self) -> Mapping[str, Any]:
        """The subclass's own names for formulas, each with a trial value for checking them."""

    @abstractmethod
    def formulas(self) -> Iterator[tuple[Key, Formula]]:
        """The subclass's own formulas, each with its key in the diagram."""

    @model_validator(mode="after")
    def _check_formulas(self) -> Self:
        """Tries each formula, so as to report all the unknown names at once."""
        variables = self.variables()
        distinct(["t", *self.inputs, *self.constants, *self.let, *variables], "names")
        scope = dict.fromkeys(["t", *self.inputs, *self.let], 1.0) | dict(variables)
        scope |= self.named_constants()
        problems: list[Problem] = []
        for key, formula in self._all_formulas():
            try:
                if np.size(formula(scope, key)) != 1:
                    raise InputError("it gives a list. Use parameters that are numbers.", key=key)
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError.of(problems)
        _sorted_names(self.let, "let")
        return self

    @memoised
    def named_constants(self) -> dict[str, Array]:
        values: dict[str, Array] = {}
        for name in _sorted_names(self.constants, "constants"):
            values[name] = self.constants[name](values, ("constants", name))
            if isinstance(values[name], float) and not np.isfinite(values[name]):
                raise InputError(
                    f"constant '{name}' is not a finite number. Look for a division by zero.",
                    key=("constants", name),
                )
        return values

    def with_constants(self, values: Mapping[str, Scalar]) -> Self:
        given = {name: Formula.of_value(value) for name, value in values.items()}
        return self.model_copy(update={"constants": self.constants | given})

    def reads(self, formula: Formula) -> set[str]:
        """The names that a formula depends on, directly or through `let`."""
        names = set(formula.names)
        for name in reversed(_sorted_names(self.let, "let")):
            if name in names:
                names.update(self.let[name].names)
        return names

    def value_in(self, known: Mapping[str, Any], formula: Formula) -> Array | None:
        """A formula's value from the `known` names, or None if it needs other variables."""
        needed, scope = self.reads(formula), dict(known)
        if needed & (self._varying() - self.let.keys() - known.keys()):
            return None
        for name in filter(needed.__contains__, _sorted_names(self.let, "let")):
            scope[name] = self.let[name](scope, ("let", name))
        return formula(scope)

    @memoised
    def input_ports(self) -> Sequence[Port]:
        constants = self.named_constants() if any(self.inputs.values()) else {}
        return [
            Port(name, 1, default and default(constants, ("inputs", name)))
            for name, default in self.inputs.items()
        ]

    def scope(self, t: Scalar, u: Array, variables: Mapping[str, Any]) -> dict[str, Any]:
        """Every name with its value, given those of the `variables`."""
        scope = {"t": t, **dict(zip(self.inputs, self.split(u), strict=True)), **variables}
        scope |= self.named_constants()
        if self.row is not None and not self.sampled and self._jump_times():
            scope[IntervalTime.NAME] = IntervalTime(self.row[-1], frozenset(self._varying()))
        for name in _sorted_names(self.let, "let"):
            scope[name] = self.let[name](scope, ("let", name))
        return scope

    def timetable(self, horizon: Horizon) -> Timetable | None:
        noise, constants = super().timetable(horizon), self.named_constants()
        if self.sampled or not (jumps := self._jump_times()):
            return noise
        times = np.array([jump(constants) for jump in jumps], float)
        times = merge_times([times[np.isfinite(times)]])
        # Comparisons see a time well inside the present interval, so they hold throughout it.
        edges = np.r_[times[:1] - 1 - abs(times[:1]), times, times[-1:] + 1 + abs(times[-1:])]
        inside = (edges[:-1] + edges[1:]) / 2 if len(times) else np.array([horizon.start])
        table = Timetable(times, inside[1:], inside[0])
        return noise.beside(table) if noise else table

    @memoised
    def _jump_times(self) -> list[Formula]:
        return [
            threshold
            for _, formula in self._all_formulas()
            for threshold in formula.thresholds_of_time(self._varying())
        ]

    def _varying(self) -> set[str]:
        return {"t", *self.inputs, *self.let, *self.variables()}

    def _all_formulas(self) -> Iterator[tuple[Key, Formula]]:
        yield from ((("let", name), formula) for name, formula in self.let.items())
        yield from self.formulas()


def _sorted_names(formulas: Mapping[str, Formula], section: str) -> list[str]:
    """Sorts the names topologically. In its own formula, a name means a diagram parameter."""
    uses = {
        name: [used for used in formula.names if used in formulas and used != name]
        for name, formula in formulas.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise InputError(
            f"these are defined by each other: {' -> '.join(circle)}. Break the circle.",
            key=(section, circle[0]),
        ) from None
