"""Stretches of a run that go to CasADi whole."""

import casadi
from casadi import MX, Function

from senseloop.engine import tracing

FAN = 8
"""The length of a chunk is a power of this."""


class Chunks:
    """`(carry, column, values)` to `(carry, recorded)`, repeated over the columns of a matrix.

    Once the carry's entry at `status` is set, the remaining columns change nothing.
    """

    def __init__(self, instant: Function, status: int) -> None:
        carry, *given = inputs = instant.mx_in()
        idle = Function("idle", inputs, [carry, MX.zeros(instant.size_out(1))])
        gated = Function.if_else("gated", idle, instant)
        self._by_length = {1: Function("chunk", inputs, gated(carry[status], carry, *given))}

    def of_length(self, length: int) -> Function:
        with tracing.LOCK:
            if length not in self._by_length:
                self._by_length[length] = _repeated(self.of_length(length // FAN))
            return self._by_length[length]


def _repeated(inner: Function) -> Function:
    carry, given, values = inner.mx_in()
    columns = MX.sym("columns", given.size1(), given.size2() * FAN)
    after, recorded = carry, []
    for part in casadi.horzsplit(columns, given.size2()):
        after, rows = inner(after, part, values)
        recorded.append(rows)
    return Function("chunk", [carry, columns, values], [after, casadi.hcat(recorded)])
