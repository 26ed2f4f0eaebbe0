"""All that a user's own block needs."""

from pydantic import Field

from senseloop.engine.core import Block, Clock, Horizon, NumericBlock, Port, Signal, Timetable
from senseloop.engine.parameters import (
    Array,
    Count,
    Fixed,
    Matrix,
    Number,
    PositiveNumber,
    Scalar,
    Vector,
)

__all__ = [
    "Array",
    "Block",
    "Clock",
    "Count",
    "Field",
    "Fixed",
    "Horizon",
    "Matrix",
    "Number",
    "NumericBlock",
    "Port",
    "PositiveNumber",
    "Scalar",
    "Signal",
    "Timetable",
    "Vector",
]
