"""Branches and loops inside a trace.

A branch or loop is one call in the expression graph. It is evaluated lazily, compiles to C and can
be differentiated, but counts as depending on every argument.
"""

from collections.abc import Callable

import casadi
from casadi import MX, SX, Function

from senseloop.engine.symbolic.tracing import NEVER_INLINE, Array, Scalar, closure, column

_LOOP_FAN = 4


def when(condition: Scalar, change: Callable[..., Array], state: Array, *arguments: Array) -> SX:
    """`change(state, *arguments)` if the condition holds, else `state`, at no cost."""
    body = closure(change, state, *arguments)
    flag, inputs = MX.sym("flag"), body.function.mx_in()
    branch = unless_skipped(body.function)
    return Function("when", [flag, *inputs], [branch(flag, *inputs)], NEVER_INLINE)(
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
    rounds = Function("loop", inputs, [repeated(body.function, limit, *inputs)], NEVER_INLINE)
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
        return unless_skipped(
            Function("rounds", inputs, [in_turn([*branches], *inputs)], NEVER_INLINE)
        )

    stairs = [unless_skipped(function)]
    while _LOOP_FAN ** (len(stairs) - 1) < limit:
        stairs.append(joined(*[stairs[-1]] * _LOOP_FAN))
    climb = stairs.pop()
    while len(stairs) > 1:
        climb = joined(stairs.pop(), climb)
    return in_turn([*stairs, climb], state, *arguments)


def unless_skipped(function: Function) -> Function:
    """`(flag, state, ...)` to `function(state, ...)` if the flag is set, and else to `state`."""
    inputs = function.mx_in()
    return Function.if_else("branch", function, Function("skip", inputs, inputs[:1]))
