"""Derivatives of traced functions, by algorithmic differentiation."""

from collections.abc import Callable

import casadi
import numpy as np
from casadi import MX, SX, Function

from senseloop.engine.symbolic.tracing import NEVER_INLINE, column, inspectable


def linearised(function: Callable[[SX], SX], x: SX) -> tuple[SX, SX]:
    """The function's value at x, and its exact Jacobian there."""
    symbols = SX.sym("x", x.numel())
    value = function(symbols)
    value, slope = casadi.substitute([value, casadi.jacobian(value, symbols)], [symbols], [x])
    return value, slope


def is_linear(function: Callable[[SX], SX], size: int) -> bool:
    """Whether the function is A x + b. A Jacobian would not tell: that of sign(x) is zero."""
    symbols = SX.sym("x", size)
    value = function(symbols)
    whole = inspectable([value], [symbols])
    if whole.find_functions():
        return False
    rest = casadi.separate_linear(value, symbols, column(whole.free_sx()))[2]
    return not casadi.depends_on(rest, symbols)


def stop_gradient(value: SX) -> SX:
    """The same value, with derivatives of zero."""
    # CasADi passes forward seeds straight through an output that has no derivative at all.
    symbol, zero = MX.sym("x", *value.shape), MX.sym("zero")
    options = {**NEVER_INLINE, "is_diff_in": [False, True]}
    return Function("constant", [symbol, zero], [symbol + zero], options)(value, 0)


def entries_that_read(values: SX, symbols: SX) -> set[int]:
    """The places of the `values` that depend on any of the `symbols`."""
    if not values.numel() or not symbols.numel():
        return set()
    return set(np.flatnonzero(casadi.which_depends(values, symbols, 1, True)).tolist())


def incidence(values: SX, symbols: SX) -> casadi.Sparsity:
    """Which symbols (columns) each of the values (rows) depends on."""
    if not values.numel() or not symbols.numel():
        return casadi.Sparsity(values.numel(), symbols.numel())
    return casadi.jacobian_sparsity(values, symbols)
