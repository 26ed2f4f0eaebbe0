"""Evaluates a function of one point at many points, with each operation done on all at once.

CasADi's evaluator then pays for an operation once and not once a point, and a C compiler finds
short loops that it can vectorise.
"""

from collections.abc import Callable

import casadi
from casadi import MX, SX, Function

from senseloop.engine.symbolic.tracing import Array, as_call, closure

_MAX_INLINED = 200  # instructions


def map_columns(function: Callable[[SX], Array], points: SX) -> SX:
    """The function of each column of `points` in turn, with one copy of its code for all."""
    body = closure(function, points[:, 0])
    mapped = body.function.map("each", "serial", points.size2(), [1], [])
    return as_call(mapped, points, body.captured)


def vectorise(slope: Function, count: int) -> Function:
    """`slope(t, x, constants)` for `count` points at once.

    x and the result hold the first entry of every point, then the second entry, and so on.
    """
    size = slope.numel_in(1)
    t, x, constants = MX.sym("t"), MX.sym("x", size * count), MX.sym("q", slope.numel_in(2))
    if slope.find_functions():  # a call takes one point
        rates = slope.map(count)(t, casadi.reshape(x, count, size).T, constants)
        return Function("slopes", [t, x, constants], [casadi.vec(rates.T)])
    inputs = [t], casadi.vertsplit(x, count), casadi.vertsplit(constants)
    registers: dict[int, MX] = {}
    rows = [MX.zeros(count)] * size
    for index in range(slope.n_instructions()):
        operation = slope.instruction_id(index)
        read, (written, *place) = slope.instruction_input(index), slope.instruction_output(index)
        if operation == casadi.OP_CONST:
            registers[written] = MX(slope.instruction_constant(index))
        elif operation == casadi.OP_INPUT:
            registers[written] = inputs[read[0]][read[1]]
        elif operation == casadi.OP_OUTPUT:
            value = casadi.densify(registers[read[0]])
            rows[place[0]] = casadi.repmat(value, count // value.numel(), 1)
        else:
            apply = MX.unary if len(read) == 1 else MX.binary
            registers[written] = apply(operation, *(registers[one] for one in read))
    short = slope.n_instructions() <= _MAX_INLINED
    return Function("slopes", [t, x, constants], [casadi.vcat(rows)], {"always_inline": short})
