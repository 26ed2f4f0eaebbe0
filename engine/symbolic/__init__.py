"""Symbolic computation on CasADi: tracing, control flow, Python callbacks and machine code."""

from senseloop.engine.symbolic.buffers import Buffered, pass_interrupt
from senseloop.engine.symbolic.callbacks import call_python, collecting, owned_by
from senseloop.engine.symbolic.control_flow import loop, repeated, unless_skipped, when
from senseloop.engine.symbolic.native import Native
from senseloop.engine.symbolic.root_finding import newton
from senseloop.engine.symbolic.tracing import (
    LOCK,
    Array,
    Scalar,
    closure,
    column,
    finite,
    hoist,
    numpy_on_symbols,
    opened,
    present,
    split,
    take,
)
from senseloop.engine.symbolic.vectorisation import side_by_side

__all__ = [
    "LOCK", "Array", "Buffered", "Native", "Scalar", "call_python", "closure", "collecting",
    "column", "finite", "hoist", "loop", "newton", "numpy_on_symbols", "opened", "owned_by",
    "pass_interrupt", "present", "repeated", "side_by_side", "split", "take", "unless_skipped",
    "when",
]  # fmt: skip
