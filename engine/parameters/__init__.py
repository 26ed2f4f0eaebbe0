"""Components, and the types of their parameters."""

from senseloop.engine.parameters.by_name import BY_FIELD, ByChannel
from senseloop.engine.parameters.component import AlreadyReported, Component, Scope, scope_of
from senseloop.engine.parameters.formula import Formula, StretchTime
from senseloop.engine.parameters.types import (
    NUMBER_SCHEMA,
    TUNABLE,
    Columns,
    Count,
    File,
    Fixed,
    FixedColumns,
    FixedVector,
    Integer,
    Limit,
    Matrix,
    Name,
    Names,
    NonNegativeNumber,
    NonNegativeVector,
    Number,
    Parsed,
    PositiveNumber,
    PositiveVector,
    Reference,
    Vector,
    VectorOrMatrix,
    distinct,
    names_with_defaults,
    numbers,
)
from senseloop.engine.parameters.validation import validated
from senseloop.engine.symbolic import Array, Scalar

__all__ = [
    "BY_FIELD", "NUMBER_SCHEMA", "TUNABLE", "AlreadyReported", "Array", "ByChannel", "Columns",
    "Component", "Count", "File", "Fixed", "FixedColumns", "FixedVector", "Formula", "Integer",
    "Limit", "Matrix", "Name", "Names", "NonNegativeNumber", "NonNegativeVector", "Number",
    "Parsed", "PositiveNumber", "PositiveVector", "Reference", "Scalar", "Scope", "StretchTime",
    "Vector", "VectorOrMatrix", "distinct", "names_with_defaults", "numbers", "scope_of",
    "validated",
]  # fmt: skip
