"""A parameter that is an equation: an expression over a block's own names as well."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from senseloop.engine import language
from senseloop.engine.errors import InputError, Key, suggest
from senseloop.engine.parameters.component import AlreadyReported
from senseloop.engine.parameters.types import NUMBER_SCHEMA, Parsed, Vector, numbers
from senseloop.engine.symbolic import Array

_LITERAL = "#"  # no name in an expression can be spelt so


@dataclass(frozen=True)
class IntervalTime:
    """In a scope, under `NAME`: what stands for `t` where that is compared with a constant."""

    NAME: ClassVar[str] = "#t"

    value: Array
    varying: frozenset[str]
    """The names that are not constants."""


@dataclass(frozen=True)
class Formula(Parsed):
    """A parsed expression with the values of the diagram parameters that it mentions.

    Those values are tunable, and so is a formula that is a plain number.
    """

    tree: language.Tree
    values: Mapping[str, Vector]
    parameters: tuple[str, ...] = ()
    """The names of all the diagram's parameters, to offer in place of a misspelt one."""

    def __call__(self, scope: Mapping[str, Any], key: Key = ()) -> Array:
        """Its value, where the names in `scope` come before the diagram's parameters.

        Numbers in give numbers out. `key` is the formula's place in its block, for messages.
        """
        known = {**self.values, **{name: scope[name] for name in self._words if name in scope}}
        for name in self.names:
            if name not in known and name not in language.CONSTANTS:
                hint = suggest(name, [*filter(str.isidentifier, scope), *self.parameters])
                raise InputError(f"unknown name '{name}'. {hint}", key=key)
        tree = self.tree
        if interval := scope.get(IntervalTime.NAME):
            tree, known[IntervalTime.NAME] = (
                _with_interval_time(tree, interval.varying),
                interval.value,
            )
        try:
            return language.evaluate(tree, known)
        except ValueError as error:
            raise InputError(str(error), key=key) from None

    @cached_property
    def names(self) -> list[str]:
        return language.names(self.tree)

    @property
    def is_equality(self) -> bool:
        return isinstance(self.tree, tuple) and self.tree[0] == "=="

    @property
    def is_zero(self) -> bool:
        return self.tree == _LITERAL and not self.values[_LITERAL].any()

    def margin(self) -> Self:
        """For a condition: the formula that is positive just where the condition holds."""
        return replace(self, tree=language.margin(self.tree))

    def thresholds_of_time(self, varying: Collection[str]) -> list[Self]:
        """The constants with which it compares `t`."""
        found = (_threshold(part, varying) for part in language.subtrees(self.tree))
        return [replace(self, tree=tree) for tree in found if tree is not None]

    @cached_property
    def _words(self) -> list[str]:
        calls = (part[0] for part in language.subtrees(self.tree) if isinstance(part, tuple))
        return [*self.names, *calls]

    @classmethod
    def of_value(cls, value: Array) -> Self:
        return cls(_LITERAL, {_LITERAL: value})

    @classmethod
    def read(cls, value: Any, parameters: Mapping[str, Any]) -> Self:
        if isinstance(value, cls):
            return value
        if not isinstance(value, str):
            return cls.of_value(numbers(value, parameters)[()])
        tree = language.parse(value)
        values = {name: parameters[name] for name in language.names(tree) if name in parameters}
        if any(value is None for value in values.values()):
            raise AlreadyReported
        return cls(tree, values, tuple(parameters)[:100])

    @classmethod
    def __get_pydantic_json_schema__(cls, *_: Any) -> dict[str, Any]:
        return NUMBER_SCHEMA | {"format": "formula"}


def _threshold(tree: language.Tree, varying: Collection[str]) -> language.Tree | None:
    match tree:
        case ("<" | "<=" | ">" | ">=", "t", other) | ("<" | "<=" | ">" | ">=", other, "t"):
            constant: language.Tree = other
            return None if any(name in varying for name in language.names(other)) else constant
    return None


def _with_interval_time(tree: language.Tree, varying: Collection[str]) -> language.Tree:
    if not isinstance(tree, tuple):
        return tree
    if _threshold(tree, varying) is not None:
        return tuple(IntervalTime.NAME if part == "t" else part for part in tree)
    return (tree[0], *(_with_interval_time(operand, varying) for operand in tree[1:]))
