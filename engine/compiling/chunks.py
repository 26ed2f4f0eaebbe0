"""Chunks: several instants of a run in one call, so that Python is not needed between them."""

from itertools import accumulate

import casadi
from casadi import MX, Function

from senseloop.engine import symbolic
from senseloop.engine.symbolic import Native

CHUNK_GROWTH = 8
"""A chunk is made of up to this many shorter ones of each size."""


class Chunks:
    """`(state, column, values)` to `(state, recorded)`, repeated over a matrix's columns."""

    def __init__(self, instant: Function, key: str) -> None:
        self.instant = instant
        self.native = Native([instant], key)
        self.good_length: dict[float, int] = {}
        """By the span of the last run: the length that it ended with, and the next starts with."""
        self._made: dict[tuple[bool, int], Function] = {}

    def of_length(self, length: int) -> Function:
        """The function for `length` instants, in machine code if that has been compiled."""
        code = self.native.code()
        with symbolic.LOCK:
            if (key := (code is None, length)) not in self._made:
                self._made[key] = (
                    _joined([self.of_length(part) for part in _parts(length)])
                    if length > 1
                    else (code[0] if code else self.instant)
                )
            return self._made[key]


def _parts(length: int) -> list[int]:
    """The largest power of `CHUNK_GROWTH` below `length`, as often as it fits, then the rest."""
    power = 1
    while power * CHUNK_GROWTH < length:
        power *= CHUNK_GROWTH
    count, rest = divmod(length, power)
    return [power] * count + [rest] * (rest > 0)


def _joined(parts: list[Function]) -> Function:
    state, given, values = parts[0].mx_in()
    edges = [0, *accumulate(part.size2_in(1) for part in parts)]
    columns = MX.sym("columns", given.size1(), edges[-1])
    after, recorded = state, []
    for part, own in zip(parts, casadi.horzsplit(columns, edges), strict=True):
        after, rows = part(after, own, values)
        recorded.append(rows)
    return Function("chunk", [state, columns, values], [after, casadi.hcat(recorded)])
