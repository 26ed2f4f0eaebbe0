"""All that a user's own block needs."""

from pydantic import Field

from senseloop.engine.block import Block, NumericBlock, Port
from senseloop.engine.clocks import Clock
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
from senseloop.engine.signals import Signal
from senseloop.engine.timetable import Horizon, Timetable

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
