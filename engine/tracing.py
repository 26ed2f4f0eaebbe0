"""Tools for equations under trace: columns, functions of captured symbols, branches and loops.

A branch or loop is one call in the expression graph. It runs lazily, compiles to C and can be
differentiated, but counts as depending on all that goes into it.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from casadi import MX, SX, Function

from senseloop.engine.parameters import Array, Scalar

LOCK = threading.RLock()
"""CasADi's symbols and its numpy mode belong to the process, so one thread traces at a time."""
_CALLED = {"never_inline": True}
_LOOP_FAN = 4
_MOST_TO_MERGE = 10_000
"""Instructions. Finding common subexpressions among more costs more than it saves."""


@contextmanager
def numpy_on_symbols() -> Iterator[None]:
    """Lets `np.exp` and its kin act on symbols, and makes `math.exp` fail rather than give NaN."""

    def strict_float(value: SX) -> float:
        if not value.is_constant():
            raise TypeError("a traced value is no plain number")
        return float(casadi.evalf(value))

    with LOCK:
        mode, lenient = casadi.GlobalOptions.getNumpyMode(), SX.__float__
        casadi.GlobalOptions.setNumpyMode(-1)
        SX.__float__ = strict_float
        try:
            yield
        finally:
            SX.__float__ = lenient
            casadi.GlobalOptions.setNumpyMode(mode)


def column(value: Any, size: int | None = None) -> SX:
    """A number, array or list of either as a dense column, a single one repeated to `size`."""
    if value is None:
        raise TypeError("an equation gave None where numbers belong")
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel())
    if isinstance(value, list | tuple):
        value = casadi.vcat([SX(0, 1), *map(column, value)])
    elif not isinstance(value, SX):
        value = SX(casadi.DM(np.ravel(np.asarray(value, float))))
    if value.size2() != 1 or not value.is_dense():
        value = casadi.densify(casadi.reshape(value, value.numel(), 1))
    return casadi.repmat(value, size, 1) if size not in (None, 1) and value.numel() == 1 else value


def split(vector: Array, sizes: Sequence[int]) -> list[Array]:
    """A column cut into consecutive pieces."""
    edges = [0, *np.cumsum(sizes, dtype=int).tolist()]
    if isinstance(vector, np.ndarray):
        return np.split(vector, edges[1:-1])[: len(sizes)]
    return list(casadi.vertsplit(vector, edges))


def take(vector: SX, places: Sequence[int]) -> SX:
    """Those entries as a column, also when there are none."""
    return vector[list(map(int, places)), 0] if len(places) else SX(0, 1)


def present(value: Array) -> Array:
    """For each entry, whether it is not NaN. CasADi would simplify `value == value` to true."""
    return value <= casadi.inf


def finite(value: Array) -> Scalar:
    """Whether every entry is finite."""
    total = casadi.sum1(column([0, value]))
    return (total < casadi.inf) * (total > -casadi.inf)


def opened(results: Sequence[SX], inputs: Sequence[SX] = ()) -> Function:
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
    captured = column(opened(results, symbols).free_sx())
    options = {} if inline else _CALLED
    return Closure(Function("body", [*symbols, captured], results, options), captured)


def when(condition: Scalar, change: Callable[..., Array], state: Array, *arguments: Array) -> SX:
    """`change(state, *arguments)` if the condition holds, else `state`, at no cost."""
    body = closure(change, state, *arguments)
    flag, inputs = MX.sym("flag"), body.function.mx_in()
    branch = unless_skipped(body.function)
    return Function("when", [flag, *inputs], [branch(flag, *inputs)], _CALLED)(
        condition, state, *arguments, body.captured
    )


def loop(
    proceed: Callable[..., Scalar],
    change: Callable[..., Array],
    state: SX,
    *arguments: Array,
    limit: int,
) -> SX:
    """Repeats `state = change(state, *arguments)` while `proceed(state, *arguments)`.

    It gives up after at least `limit` rounds.
    """

    def round_(flagged: SX, *given: SX) -> SX:
        changed = column(change(flagged[1:], *given))
        return casadi.vertcat(proceed(changed, *given), changed)

    start = casadi.vertcat(proceed(state, *arguments), state)
    body = closure(round_, start, *arguments)
    inputs = body.function.mx_in()
    rounds = Function("loop", inputs, [repeated(body.function, limit, *inputs)], _CALLED)
    return rounds(start, *arguments, body.captured)[1:]


def repeated(function: Function, limit: int, state: MX, *arguments: MX) -> MX:
    """`state = function(state, *arguments)` while the state's first entry is set.

    CasADi has no such loop, so this is a staircase of branches that each hold four times the
    rounds of the last. A short loop climbs few of them.
    """
    inputs = function.mx_in()

    def in_turn(branches: list[Function], value: MX, *given: MX) -> MX:
        for branch in branches:
            value = branch(value[0], value, *given)
        return value

    def joined(*branches: Function) -> Function:
        return unless_skipped(Function("rounds", inputs, [in_turn([*branches], *inputs)], _CALLED))

    stairs = [unless_skipped(function)]
    while _LOOP_FAN ** (len(stairs) - 1) < limit:
        stairs.append(joined(*[stairs[-1]] * _LOOP_FAN))
    climb = stairs.pop()
    while len(stairs) > 1:
        climb = joined(stairs.pop(), climb)
    return in_turn([*stairs, climb], state, *arguments)


def hoist(value: SX, constant: SX) -> tuple[SX, SX, SX]:
    """Takes out of `value` what depends only on the `constant` symbols, to be worked out once.

    Returns the value in terms of new symbols, those symbols, and what they stand for.
    """
    whole = opened([value])
    if whole.find_functions():
        return value, constant, constant  # CasADi cannot lift expressions out of calls
    if whole.n_instructions() <= _MOST_TO_MERGE:
        value = casadi.cse(value)
    options = {"extract_trivial": True}
    value, symbols, meanings = casadi.extract_parametric(value, constant, options)
    return value, column(symbols), column(meanings)


def held_constant(value: SX) -> SX:
    """The same value, with derivatives of zero."""
    # CasADi passes forward seeds straight through an output that has no derivative at all.
    symbol, zero = MX.sym("x", *value.shape), MX.sym("zero")
    options = {**_CALLED, "is_diff_in": [False, True]}
    return Function("constant", [symbol, zero], [symbol + zero], options)(value, 0)


def unless_skipped(function: Function) -> Function:
    """`(flag, state, ...)` to `function(state, ...)` if the flag is set, and else to `state`."""
    inputs = function.mx_in()
    return Function.if_else("branch", function, Function("skip", inputs, inputs[:1]))
