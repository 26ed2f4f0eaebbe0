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
    """`change(state, *arguments)` if the condition holds, else `state` with `change` skipped."""
    body = closure(change, state, *arguments)
    flag, inputs = MX.sym("flag"), body.function.mx_in()
    branch = conditional(body.function)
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

    It stops after `limit` iterations at the earliest, even if `proceed` still holds.
    """

    def iteration(flagged: SX, *given: SX) -> SX:
        changed = column(change(flagged[1:], *given))
        return casadi.vertcat(proceed(changed, *given), changed)

    start = casadi.vertcat(proceed(state, *arguments), state)
    body = closure(iteration, start, *arguments)
    inputs = body.function.mx_in()
    rounds = Function("loop", inputs, [repeated_while(body.function, limit, *inputs)], NEVER_INLINE)
    return rounds(start, *arguments, body.captured)[1:]


def repeated_while(function: Function, limit: int, state: MX, *arguments: MX) -> MX:
    """`state = function(state, *arguments)` while the state's first entry is set.

    CasADi has no while loop, so this nests conditional calls. Each level runs `_LOOP_FAN` times
    as many iterations as the one before, so a short loop passes through few levels.
    """
    inputs = function.mx_in()

    def in_turn(branches: list[Function], value: MX, *given: MX) -> MX:
        for branch in branches:
            value = branch(value[0], value, *given)
        return value

    def joined(*branches: Function) -> Function:
        return conditional(
            Function("rounds", inputs, [in_turn([*branches], *inputs)], NEVER_INLINE)
        )

    levels = [conditional(function)]
    while _LOOP_FAN ** (len(levels) - 1) < limit:
        levels.append(joined(*[levels[-1]] * _LOOP_FAN))
    nested = levels.pop()
    while len(levels) > 1:
        nested = joined(levels.pop(), nested)
    return in_turn([*levels, nested], state, *arguments)


def conditional(function: Function) -> Function:
    """`(flag, state, ...)` to `function(state, ...)` if the flag is set, and else to `state`."""
    inputs = function.mx_in()
    return Function.if_else("branch", function, Function("skip", inputs, inputs[:1]))
