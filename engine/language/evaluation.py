"""The meaning of expressions: a tree evaluated on numbers, arrays or traced values alike."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import casadi
import numpy as np

from senseloop.engine.errors import suggest
from senseloop.engine.language.syntax import Tree
from senseloop.engine.symbolic import maximum, minimum

CONSTANTS = {"pi": math.pi}
TINY = 1e-300
"""Added to a guard, it makes zero count as positive."""


def _same_name(*names: str) -> dict[str, tuple[int, Any, Any]]:
    return {f"{name}()": (1, getattr(np, name), getattr(casadi, name)) for name in names}


def _power(base: Any, exponent: Any) -> Any:
    """A root gets the slope 0 at zero. Its true, infinite one would stop every implicit solver."""
    if exponent.is_constant() and all(
        not 0 < value < 1 for value in casadi.evalf(exponent).elements()
    ):
        return base**exponent
    vertical = (base == 0) * (exponent > 0) * (exponent < 1)
    return (1 - vertical) * (base + vertical) ** exponent


def _root(value: Any) -> Any:
    return (value != 0) * casadi.sqrt(value + (value == 0))


# The number of operands (0 for two or more), the operation on arrays, and that on traced values.
_OPERATIONS: dict[str, tuple[int, Any, Any]] = {
    "+": (0, np.add, operator.add),
    "-": (1, np.negative, operator.neg),
    "^": (2, np.power, _power),
    "<": (2, np.less, operator.lt),
    "<=": (2, np.less_equal, operator.le),
    ">": (2, np.greater, operator.gt),
    ">=": (2, np.greater_equal, operator.ge),
    "==": (2, np.equal, operator.eq),
    "!=": (2, np.not_equal, operator.ne),
    "and": (0, np.logical_and, casadi.logic_and),
    "or": (0, np.logical_or, casadi.logic_or),
    "not": (1, np.logical_not, casadi.logic_not),
    "if": (3, np.where, casadi.if_else),
    "min()": (0, np.minimum, minimum),
    "max()": (0, np.maximum, maximum),
    "any": (0, np.fmax, casadi.fmax),  # of margins: a missing value makes only its own false
    "abs()": (1, np.abs, casadi.fabs),
    "ln()": (1, np.log, casadi.log),
    "log2()": (1, np.log2, lambda x: casadi.log(x) / math.log(2)),
    "pow()": (2, np.power, _power),
    "mod()": (2, np.mod, lambda x, y: x - y * casadi.floor(x / y)),
    "round()": (1, lambda x: np.floor(x + 0.5), lambda x: casadi.floor(x + 0.5)),
    "clip()": (3, np.clip, lambda x, low, high: minimum(maximum(x, low), high)),
    "hypot()": (2, np.hypot, casadi.hypot),
    "atan2()": (2, np.atan2, casadi.atan2),
    "erf()": (1, np.vectorize(math.erf), casadi.erf),
    "sqrt()": (1, np.sqrt, _root),
    **_same_name("exp", "expm1", "log", "log10", "log1p", "sign", "floor", "ceil"),
    **_same_name("sin", "cos", "tan", "asin", "acos", "atan"),
    **_same_name("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}
_TIMES = (2, np.multiply, operator.mul)
_OVER = (2, np.divide, operator.truediv)


def evaluate(tree: Tree, scope: Mapping[str, Any]) -> Any:
    """The value of a tree. `scope` gives names their values, and may add a function as `f()`."""
    if isinstance(tree, float):
        return tree
    if isinstance(tree, str):
        if tree in scope:
            return scope[tree]
        if tree in CONSTANTS:
            return CONSTANTS[tree]
        raise ValueError(f"unknown name '{tree}'. {suggest(tree, [*scope, *CONSTANTS])}")
    name, *operands = tree
    if name == "*":
        product = evaluate(operands[0], scope)
        for factor in operands[1:]:
            divides = isinstance(factor, tuple) and factor[0] == "/"
            value = evaluate(factor[1] if divides else factor, scope)
            product = _apply(_OVER if divides else _TIMES, [product, value])
        return product
    values = [evaluate(operand, scope) for operand in operands]
    local: Callable[[Any], Any] | None = scope.get(name)
    operation = (1, local, local) if local else _OPERATIONS.get(name)
    if operation is None:
        functions = [known[:-2] for known in _OPERATIONS if known.endswith("()")]
        raise ValueError(f"unknown function '{name[:-2]}'. {suggest(name[:-2], functions)}")
    count = operation[0]
    if len(values) != count if count else len(values) < 2:
        raise ValueError(f"{name} takes {count or '2 or more'} argument(s), not {len(values)}.")
    return _apply(operation, values)


def margin(condition: Tree) -> Tree:
    """A tree that is positive just where `condition` holds, and crosses zero where it changes."""
    match condition:
        case (">", "t", right) | ("<", right, "t"):  # signals are right-continuous
            return margin((">=", "t", right))
        case (">", left, right) | ("<", right, left):
            return ("+", left, ("-", right))
        case (">=", left, right) | ("<=", right, left):
            return ("+", left, ("-", right), TINY)
        case ("and", *operands):
            return ("min()", *map(margin, operands))
        case ("or", *operands):
            return ("any", *map(margin, operands))
        case ("not", operand):
            return ("+", ("-", margin(operand)), TINY)
    return ("+", ("!=", condition, 0.0), -0.5)


def _apply(operation: tuple[int, Any, Any], values: list[Any]) -> Any:
    count, on_arrays, on_traces = operation
    sizes = {value.numel() if isinstance(value, casadi.SX) else np.size(value) for value in values}
    if len(sizes - {1}) > 1:
        raise ValueError(f"it combines lists of sizes {sorted(sizes - {1})}. Make them equal.")
    if any(isinstance(value, casadi.SX) for value in values):
        values = [casadi.SX(value) for value in values]
        return on_traces(*values) if count else reduce(on_traces, values)
    with np.errstate(all="ignore"):
        return np.asarray(on_arrays(*values) if count else reduce(on_arrays, values), float)[()]
