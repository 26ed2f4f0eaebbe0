"""Stretches of a run that go to CasADi whole."""

import casadi
from casadi import MX, Function

from senseloop.engine import tracing
from senseloop.engine.compiling.native import Native

FAN = 8
"""The length of a chunk is a power of this."""


class Chunks:
    """`(carry, column, values)` to `(carry, recorded)`, repeated over the columns of a matrix.

    Once the carry's entry at `status` is set, the remaining columns change nothing.
    """

    def __init__(self, instant: Function, status: int, key: str) -> None:
        self.instant, self.status = instant, status
        self.native = Native([instant], key)
        self._made: dict[tuple[bool, int], Function] = {}

    def of_length(self, length: int) -> Function:
        """In machine code, if there is any by now."""
        code = self.native.code()
        with tracing.LOCK:
            if (key := (code is None, length)) not in self._made:
                self._made[key] = (
                    _repeated(self.of_length(length // FAN))
                    if length > 1
                    else _gated(code[0] if code else self.instant, self.status)
                )
            return self._made[key]


def _gated(instant: Function, status: int) -> Function:
    carry, *given = inputs = instant.mx_in()
    idle = Function("idle", inputs, [carry, MX.zeros(instant.size_out(1))])
    gated = Function.if_else("gated", idle, instant)
    return Function("chunk", inputs, gated(carry[status], carry, *given), {"always_inline": True})


def _repeated(inner: Function) -> Function:
    carry, given, values = inner.mx_in()
    columns = MX.sym("columns", given.size1(), given.size2() * FAN)
    after, recorded = carry, []
    for part in casadi.horzsplit(columns, given.size2()):
        after, rows = inner(after, part, values)
        recorded.append(rows)
    return Function("chunk", [carry, columns, values], [after, casadi.hcat(recorded)])
