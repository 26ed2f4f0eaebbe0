"""Tracing: calling Python functions on CasADi symbols, to record them as expression graphs."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias

import casadi
import numpy as np
from casadi import MX, SX, Function

Array: TypeAlias = Any
"""A column of numbers: a numpy array, or the CasADi symbols that stand in for one in a trace."""
Scalar: TypeAlias = Any

LOCK = threading.RLock()
"""CasADi's symbols and its numpy mode belong to the process, so one thread traces at a time."""
NEVER_INLINE = {"never_inline": True}
_MAX_TO_MERGE = 10_000
"""Instructions up to which common subexpression elimination saves more time than it takes."""


@contextmanager
def numpy_on_symbols() -> Iterator[None]:
    """Lets numpy's functions act on symbols as on numbers, and makes math's fail, not give NaN."""

    def strict_float(value: SX) -> float:
        if not value.is_constant():
            raise TypeError("a traced value is no plain number")
        return float(casadi.evalf(value))

    def ufunc(value: SX, called: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if called in (np.maximum, np.minimum) and method == "__call__":
            return (maximum if called is np.maximum else minimum)(*map(SX, inputs))
        return usual["__array_ufunc__"](value, called, method, *inputs, **options)

    def function(value: SX, called: Any, types: Any, inputs: Any, options: Any) -> Any:
        if called is np.clip:
            return _clipped(*inputs, **options)
        return usual["__array_function__"](value, called, types, inputs, options)

    changed = {"__float__": strict_float, "__array_ufunc__": ufunc, "__array_function__": function}
    with LOCK:
        mode, usual = casadi.GlobalOptions.getNumpyMode(), {n: getattr(SX, n) for n in changed}
        casadi.GlobalOptions.setNumpyMode(-1)
        for name, method in changed.items():
            setattr(SX, name, method)
        try:
            yield
        finally:
            for name, method in usual.items():
                setattr(SX, name, method)
            casadi.GlobalOptions.setNumpyMode(mode)


def _clipped(value: Array, a_min: Array = None, a_max: Array = None) -> Array:
    value = SX(value) if a_min is None else maximum(SX(value), SX(a_min))
    return value if a_max is None else minimum(value, SX(a_max))


def column(value: Any, size: int | None = None) -> SX:
    """A number, array or list of either as a dense column, a single one repeated to `size`."""
    pieces = list(_columns(value))
    whole = pieces[0] if len(pieces) == 1 else casadi.vcat(pieces or [SX(0, 1)])
    return casadi.repmat(whole, size, 1) if size not in (None, 1) and whole.numel() == 1 else whole


def _columns(value: Any) -> Iterator[SX]:
    if isinstance(value, SX):
        rows, columns = value.size()
        plain = columns == 1 and (not rows or value.is_dense())
        yield value if plain else casadi.densify(casadi.reshape(value, rows * columns, 1))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _columns(item)
    elif isinstance(value, float | int):
        yield SX(float(value))
    elif value is None:
        raise TypeError("an equation gave None where numbers belong")
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _columns(list(value.ravel()))
    else:
        yield from _columns(SX(casadi.DM(np.ravel(np.asarray(value, float)))))


def split(vector: Array, sizes: Sequence[int]) -> list[Array]:
    """A column cut into consecutive pieces."""
    edges = [0, *np.cumsum(sizes, dtype=int).tolist()]
    if isinstance(vector, np.ndarray):
        return [vector[first:end] for first, end in pairwise(edges)]
    return list(casadi.vertsplit(vector, edges))


def take(vector: SX, places: Sequence[int]) -> SX:
    """Those entries as a column, also when there are none."""
    return vector[list(map(int, places)), 0] if len(places) else SX(0, 1)


def present(value: Array) -> Array:
    """For each entry, whether it is not NaN. CasADi would simplify `value == value` to true."""
    return value <= casadi.inf


def maximum(a: Array, b: Array) -> Array:
    """Like numpy's: NaN if either is NaN, where CasADi's `fmax` would give the other."""
    return casadi.if_else(present(a) * present(b), casadi.fmax(a, b), np.nan)


def minimum(a: Array, b: Array) -> Array:
    return casadi.if_else(present(a) * present(b), casadi.fmin(a, b), np.nan)


def at_or_above(value: Array, level: Array) -> Array:
    """`value >= level`, for choosing between formulas that agree there. It counts as a kink."""
    return casadi.fmax(value, level) == value


def finite(value: Array) -> Scalar:
    """Whether every entry is finite."""
    total = column([0, value])
    while (half := total.numel() // 2) > 0:  # In pairs, so that no sum has to wait for the last.
        total = casadi.vertcat(total[:half] + total[half : 2 * half], total[2 * half :, 0])
    return (total < casadi.inf) * (total > -casadi.inf)


def inspectable(results: Sequence[SX], inputs: Sequence[SX] = ()) -> Function:
    """Expressions as a function to inspect: its size, its calls, its symbols besides `inputs`."""
    return Function("open", list(inputs), list(results), {"allow_free": True})


@dataclass(frozen=True)
class Closure:
    """A traced Python function. Its last input takes the outer symbols that it mentioned."""

    function: Function
    captured: SX

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments, self.captured)


def closure(body: Callable[..., Any], *like: Any, inline: bool = False) -> Closure:
    """Traces `body` once, on symbols shaped `like` the given values.

    It returns a matrix, a list (one column) or a tuple (several results). Outer expressions that
    it mentions are computed again inside, so pass costly ones as arguments.
    """
    symbols = [SX.sym("a", *SX(value).shape) for value in like]
    returned = body(*symbols)
    results = [
        casadi.densify(result) if isinstance(result, SX) else column(result)
        for result in (returned if isinstance(returned, tuple) else (returned,))
    ]
    captured = column(inspectable(results, symbols).free_sx())
    options = {} if inline else NEVER_INLINE
    return Closure(Function("body", [*symbols, captured], results, options), captured)


def hoist(value: SX, constant: SX) -> tuple[SX, SX, SX]:
    """Loop-invariant code motion: takes out of `value` what depends only on `constant` symbols.

    Returns the value in terms of new symbols, those symbols, and what they stand for.
    """
    whole = inspectable([value])
    if whole.find_functions():
        return value, constant, constant  # CasADi cannot lift expressions out of calls
    if whole.n_instructions() <= _MAX_TO_MERGE:
        value = casadi.cse(value)
    options = {"extract_trivial": True}
    value, symbols, meanings = casadi.extract_parametric(value, constant, options)
    return value, column(symbols), column(meanings)


def as_call(function: Callable[..., Any], *arguments: SX) -> Any:
    """`function(*arguments)` as one node of the trace, inside which matrices are not unrolled."""
    symbols = [MX.sym("a", argument.sparsity()) for argument in arguments]
    results = function(*symbols)
    results = list(results) if isinstance(results, tuple) else [results]
    return Function("matrices", symbols, results, NEVER_INLINE)(*arguments)


def evaluated(value: Any) -> np.ndarray:
    """The entries of an expression without symbols, as a flat array."""
    return np.asarray(casadi.evalf(column(value)).full().ravel())
