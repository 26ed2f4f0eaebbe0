"""The types of parameters. Each numeric one accepts expressions over a diagram's `parameters`.

A `Number`, `Vector` or `Matrix` is *tunable*: a block's equations see a symbol in its place, so
runs that differ only in such values share one compilation. `Fixed` and `Count` stay as they are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    GetCoreSchemaHandler,
    GetPydanticSchema,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic_core import CoreSchema, core_schema

from senseloop.engine import language, limits
from senseloop.engine.parameters.component import AlreadyReported, scope_of
from senseloop.engine.symbolic import Array

TUNABLE = object()
NUMBER_SCHEMA: dict[str, Any] = {"type": ["number", "string"]}
_VECTOR_SCHEMA = {"anyOf": [NUMBER_SCHEMA, {"type": "array", "items": NUMBER_SCHEMA}]}
_MATRIX_SCHEMA = {"anyOf": [NUMBER_SCHEMA, {"type": "array", "items": _VECTOR_SCHEMA}]}


def numbers(value: Any, parameters: Mapping[str, Any], *, unbounded: bool = False) -> np.ndarray:
    """The array that a number, an expression, or nested lists of them stand for."""
    if isinstance(value, list | tuple):
        items = [numbers(item, parameters, unbounded=unbounded) for item in value]
        if len({item.shape for item in items}) > 1:
            raise ValueError("the rows differ in length. Give each the same number of entries.")
        if sum(item.size for item in items) > limits.YAML_VALUES or (items and items[0].ndim > 1):
            raise ValueError("the lists are too large, or nest deeper than the rows of a matrix.")
        return np.array(items, float)
    if isinstance(value, str):
        tree = language.parse(value)
        known = {"inf": math.inf, **parameters} if unbounded else parameters
        if any(known.get(name, 0) is None for name in language.names(tree)):
            raise AlreadyReported
        result = np.array(language.evaluate(tree, known), float)
    elif isinstance(value, int | float | np.number | np.ndarray) and not isinstance(value, bool):
        result = np.array(value, float)
    else:
        raise ValueError(f"expected a number or an expression, not {describe(value)}.")
    if np.isnan(result).any() or not (unbounded or np.isfinite(result).all()):
        raise ValueError(
            f"'{value}' is not a finite number. Look for a division by zero, "
            "the root or logarithm of a negative number, or a value above 1e308."
        )
    return result


def describe(value: Any) -> str:
    """What a value is, in the words of YAML."""
    if isinstance(value, Mapping | list | tuple):
        return "a mapping" if isinstance(value, Mapping) else "a list"
    return "an empty value" if value is None else f"'{value}'"


def _number(value: Any, info: ValidationInfo) -> float:
    result = numbers(value, scope_of(info).parameters)
    if result.size != 1:
        raise ValueError(f"expected one number, not {result.size}.")
    return float(result.item())


def _integer(value: Any, info: ValidationInfo) -> int:
    if type(value) is int:
        return value
    number = _number(value, info)
    if not math.isclose(number, round(number), rel_tol=1e-12):
        raise ValueError(f"expected a whole number, not {number:g}.")
    return round(number)


def _array(
    dimensions: int, shaped: Callable[[Any], np.ndarray] = np.atleast_1d, *, unbounded: bool = False
) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> np.ndarray:
        result = numbers(value, scope_of(info).parameters, unbounded=unbounded)
        if result.ndim > dimensions or not result.size:
            shape = "a number or a list of numbers" if dimensions == 1 else "a list of rows"
            raise ValueError(f"expected {shape}.")
        result = shaped(result)
        result.flags.writeable = False
        return result

    return PlainValidator(validate)


def _every_entry(compare: np.ufunc, wanted: str) -> AfterValidator:
    def validate(value: np.ndarray) -> np.ndarray:
        if not compare(value, 0).all():
            raise ValueError(f"it must be {wanted}, but is {value.min():g}.")
        return value

    return AfterValidator(validate)


def _name(value: str) -> str:
    if not language.NAME.fullmatch(value) or value in language.KEYWORDS:
        raise ValueError(f"'{value}' cannot be a name here. Use letters, digits and underscores.")
    return value


def _file(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path):
        raise ValueError(f"expected the path of a file, not {describe(value)}.")
    path = scope_of(info).file(str(value))
    if not path.is_file():
        raise ValueError(f"there is no file '{value}'. Paths are relative to the diagram's file.")
    return path


def distinct(names: Iterable[str], what: str) -> None:
    """Refuses a name that is used twice among `what`."""
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"'{name}' is used twice among the {what}. Rename one.")
        seen.add(name)


def names_with_defaults(value: Any) -> Any:
    """Reads a list of names as the mapping that gives none of them a default."""
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        return value
    distinct(value, "inputs")
    return dict.fromkeys(value)


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Fixed = Annotated[float, BeforeValidator(_number), WithJsonSchema(NUMBER_SCHEMA)]
Integer = Annotated[int, BeforeValidator(_integer), WithJsonSchema(NUMBER_SCHEMA)]
Count = Annotated[Integer, Field(ge=1)]
Number = Annotated[Fixed, TUNABLE]
PositiveNumber = Annotated[Number, Field(gt=0)]
NonNegativeNumber = Annotated[Number, Field(ge=0)]
FixedVector = Annotated[Array, _array(1), WithJsonSchema(_VECTOR_SCHEMA)]
FixedMatrix = Annotated[Array, _array(2, np.atleast_2d), WithJsonSchema(_MATRIX_SCHEMA)]
FixedColumns = Annotated[
    Array, _array(2, lambda rows: np.atleast_2d(rows.T).T), WithJsonSchema(_MATRIX_SCHEMA)
]
"""Like a matrix, but a plain list is a column."""
Vector = Annotated[FixedVector, TUNABLE]
"""One number for all channels, or one for each."""
PositiveVector = Annotated[Vector, _every_entry(np.greater, "above zero")]
NonNegativeVector = Annotated[Vector, _every_entry(np.greater_equal, "zero or more")]
Limit = Annotated[Array, _array(1, unbounded=True), WithJsonSchema(_VECTOR_SCHEMA), TUNABLE]
"""A vector whose entries may be `inf` or `-inf`."""
Matrix = Annotated[FixedMatrix, TUNABLE]
"""Its zeros stay zeros in a trace, so sparsity and feedthrough follow from them."""
Columns = Annotated[FixedColumns, TUNABLE]
VectorOrMatrix = Annotated[Array, _array(2), WithJsonSchema(_MATRIX_SCHEMA), TUNABLE]
Name = Annotated[str, AfterValidator(_name)]
Names = Annotated[list[str], BeforeValidator(_listed, list[str] | str)]
"""Of channels or columns. A single one needs no brackets."""
File = Annotated[Path, PlainValidator(_file), WithJsonSchema({"type": "string"})]
"""A file beside the diagram. It travels with cluster jobs, and caches follow its content."""


class Parsed(ABC):
    """A type of parameter that reads itself from plain data and the diagram's parameters."""

    @classmethod
    @abstractmethod
    def read(cls, value: Any, parameters: Mapping[str, Any]) -> Self: ...

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        def validate(value: Any, info: ValidationInfo) -> Parsed:
            return cls.read(value, scope_of(info).parameters)

        return core_schema.with_info_plain_validator_function(validate)


def _reference(kind: Any, _: Any) -> core_schema.CoreSchema:
    def resolve(value: Any, info: ValidationInfo) -> Any:
        found = scope_of(info).component(value) if isinstance(value, str) else value
        if not isinstance(found, kind):
            wanted = " or ".join(one.__name__ for one in getattr(kind, "__args__", [kind]))
            given = f"'{value}' is a {type(found).__name__}" if found is not value else "not a name"
            raise ValueError(f"expected the name of a {wanted} in this diagram: {given}.")
        return found

    return core_schema.with_info_plain_validator_function(resolve)


_Kind = TypeVar("_Kind")
Reference = Annotated[
    _Kind, GetPydanticSchema(_reference), WithJsonSchema({"type": "string", "format": "reference"})
]
"""`Reference[Basis]`: the name of another entry of the diagram, which is read first."""


def one_or_by_name(mapping: Any, single: Any) -> Callable[[Any, ValidationInfo], Any]:
    """A validator for `mapping | single` that reports only the faults of the form that is used."""

    @cache
    def adapter(named: bool) -> TypeAdapter[Any]:
        return TypeAdapter(mapping if named else single)

    def validate(value: Any, info: ValidationInfo) -> Any:
        return adapter(isinstance(value, Mapping)).validate_python(value, context=info.context)

    return validate


def _schema(union: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    validate = one_or_by_name(*get_args(union))
    return core_schema.with_info_wrap_validator_function(
        lambda value, _, info: validate(value, info), handler(union)
    )


BY_FIELD = GetPydanticSchema(_schema)
"""Marks a type `dict[str, A] | B` to be validated by `one_or_by_name`."""
