"""Symbolic computation on CasADi: tracing, control flow, Python callbacks and machine code."""

from senseloop.engine.symbolic.calls import Buffered, Callback, pass_interrupt
from senseloop.engine.symbolic.control_flow import conditional, loop, repeated_while, when
from senseloop.engine.symbolic.derivatives import (
    entries_that_read,
    incidence,
    is_linear,
    linearised,
)
from senseloop.engine.symbolic.native import Native
from senseloop.engine.symbolic.root_finding import (
    bisection,
    is_pole,
    is_regular,
    newton,
    solve_linear,
)
from senseloop.engine.symbolic.tracing import (
    LOCK,
    Array,
    Scalar,
    as_call,
    at_or_above,
    closure,
    column,
    evaluated,
    finite,
    hoist,
    inspectable,
    maximum,
    minimum,
    numpy_on_symbols,
    present,
    split,
    take,
)
from senseloop.engine.symbolic.vectorisation import map_columns, vectorise

__all__ = [
    "LOCK", "Array", "Buffered", "Callback", "Native", "Scalar", "as_call", "at_or_above",
    "bisection", "closure", "column", "conditional", "entries_that_read", "evaluated", "finite",
    "hoist", "incidence", "inspectable", "is_linear", "is_pole", "is_regular", "linearised", "loop",
    "map_columns", "maximum", "minimum", "newton", "numpy_on_symbols", "pass_interrupt", "present",
    "repeated_while", "solve_linear", "split", "take", "vectorise", "when",
]  # fmt: skip
