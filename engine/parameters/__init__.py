"""Components, and the types of their parameters."""

from senseloop.engine.parameters.component import (
    AlreadyReported,
    Component,
    Scope,
    memo_of,
    memoised,
    scope_of,
)
from senseloop.engine.parameters.formula import Formula, IntervalTime
from senseloop.engine.parameters.types import (
    BY_FIELD,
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
    one_or_by_name,
)
from senseloop.engine.parameters.validation import validated
from senseloop.engine.symbolic import Array, Scalar

__all__ = [
    "BY_FIELD", "NUMBER_SCHEMA", "TUNABLE", "AlreadyReported", "Array", "Columns", "Component",
    "Count", "File", "Fixed", "FixedColumns", "FixedVector", "Formula", "Integer", "IntervalTime",
    "Limit", "Matrix", "Name", "Names", "NonNegativeNumber", "NonNegativeVector", "Number",
    "Parsed", "PositiveNumber", "PositiveVector", "Reference", "Scalar", "Scope", "Vector",
    "VectorOrMatrix", "distinct", "memo_of", "memoised", "names_with_defaults", "numbers",
    "one_or_by_name", "scope_of", "validated",
]  # fmt: skip
