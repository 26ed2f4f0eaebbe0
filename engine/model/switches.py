"""Finds the switches in a block's trace, and makes each one replaceable by a frozen value.

A switch is an operation that is not smooth: a comparison, `sign` or `floor`, at which the result
jumps, or `min`, `max` or `abs`, at which it has a kink. Its *argument* crosses zero there, or a
whole number in the case of `floor`.
"""

from collections.abc import Set
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import casadi
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.model.definitions import symbols_in
from senseloop.engine.model.traces import Trace
from senseloop.engine.symbolic import column


class Kind(Enum):
    POSITIVE = auto()
    NOT_NEGATIVE = auto()
    SIGN = auto()
    FLOOR = auto()
    KINK = auto()
    ROOT = auto()
    """No switch, but a root or a fractional power, whose argument must not be negative."""

    @property
    def jumps(self) -> bool:
        return self not in (Kind.KINK, Kind.ROOT)


class Switch(NamedTuple):
    """In the trace it has become `value if frozen else the operation`, where both are symbols.

    For a `ROOT`, `value` is how far below zero the argument still counts as zero.
    """

    block: str
    kind: Kind
    argument: SX
    frozen: SX
    value: SX


_OPERATIONS = {
    *(casadi.OP_LT, casadi.OP_LE, casadi.OP_SIGN, casadi.OP_COPYSIGN),
    *(casadi.OP_FLOOR, casadi.OP_CEIL, casadi.OP_FMOD, casadi.OP_REMAINDER),
    *(casadi.OP_FMIN, casadi.OP_FMAX, casadi.OP_FABS),
    *(casadi.OP_SQRT, casadi.OP_POW, casadi.OP_CONSTPOW),
}
_LEAVES = {casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_PARAMETER}


def with_switches(trace: Trace, continuous: Set[int]) -> tuple[Trace, list[Switch]]:
    """The trace of a continuous block with replaceable switches, and those switches.

    Only those count that read one of the `continuous` symbols, which are given by their hashes.
    """
    pieces = [
        *trace.outputs,
        trace.change,
        trace.guards,
        trace.delay.signal if trace.delay else trace.delayed,
    ]
    whole = casadi.vcat(pieces)
    function = symbolic.inspectable([whole])
    codes = list(map(function.instruction_id, range(function.n_instructions())))
    places = [place for place, code in enumerate(codes) if code in _OPERATIONS]
    if not places or function.find_functions():
        return trace, []
    nodes = function.instructions_sx()
    varying = column([s for s in symbols_in([whole]) if s.element_hash() in continuous])
    moving = symbolic.entries_that_read(symbolic.take(nodes, places), varying)
    found = {places[k] for k in moving if not _is_smooth(nodes[places[k]])}
    if not found:
        return trace, []

    rewriter, whole, changed = _Rewriter(trace.name), SX(whole), dict[int, SX]()
    for place in range(min(found), len(codes)):
        code, (written, *entry) = codes[place], function.instruction_output(place)
        read = [] if code in _LEAVES else function.instruction_input(place)
        if code == casadi.OP_OUTPUT:
            if read[0] in changed:
                whole[entry[0]] = changed[read[0]]
        elif place in found or any(register in changed for register in read):
            node = nodes[place]
            operands = [changed[r] if r in changed else node.dep(k) for k, r in enumerate(read)]
            changed[written] = (rewriter.switch if place in found else _applied)(code, *operands)
        else:
            changed.pop(written, None)
    *outputs, change, guards, delayed = symbolic.split(whole, [one.numel() for one in pieces])
    delay = trace.delay and replace(trace.delay, signal=delayed)
    return replace(
        trace, outputs=outputs, change=change, guards=guards, delay=delay
    ), rewriter.found


def _is_smooth(node: SX) -> bool:
    """Whether it is a comparison with infinity, which tests for NaN, or a whole power."""
    operands = [node.dep(place) for place in range(node.n_dep())]
    if node.op() in (casadi.OP_POW, casadi.OP_CONSTPOW):
        return bool(operands[0].is_constant() or operands[1].is_integer())
    return any(one.is_constant() and not one.is_regular() for one in operands)


def _applied(code: int, *operands: SX) -> SX:
    return SX.unary(code, *operands) if len(operands) == 1 else SX.binary(code, *operands)


class _Rewriter:
    def __init__(self, block: str) -> None:
        self.block = block
        self.found: list[Switch] = []

    def switch(self, code: int, a: SX, b: SX | None = None) -> SX:
        """The replaceable form of an operation."""
        plain = _applied(code, a) if b is None else _applied(code, a, b)
        match code:
            case casadi.OP_LT:
                return self._replaceable(Kind.POSITIVE, b - a, plain)
            case casadi.OP_LE:
                return self._replaceable(Kind.NOT_NEGATIVE, b - a, plain)
            case casadi.OP_SIGN:
                return self._replaceable(Kind.SIGN, a, plain)
            case casadi.OP_COPYSIGN:
                negative = self.switch(casadi.OP_LT, b, SX(0))
                return self.switch(casadi.OP_FABS, a) * (1 - 2 * negative)
            case casadi.OP_FLOOR:
                return self._replaceable(Kind.FLOOR, a, plain)
            case casadi.OP_CEIL:
                return -self.switch(casadi.OP_FLOOR, -a)
            case casadi.OP_FMOD:
                return a - b * casadi.sign(a / b) * self.switch(casadi.OP_FLOOR, casadi.fabs(a / b))
            case casadi.OP_REMAINDER:
                return a - b * self.switch(casadi.OP_FLOOR, a / b + 0.5)
            case casadi.OP_FMIN | casadi.OP_FMAX | casadi.OP_FABS:
                return self._replaceable(Kind.KINK, a if b is None else a - b, plain)
        zero = (a < 0) * (a >= -self._add(Kind.ROOT, a).value)
        if b is None:
            return casadi.if_else(zero, 0, casadi.sqrt(a + zero))
        zero *= (b > 0) * (b != casadi.floor(b))
        return casadi.if_else(zero, 0, _applied(code, a + zero, b))

    def _add(self, kind: Kind, argument: SX) -> Switch:
        self.found.append(Switch(self.block, kind, argument, SX.sym("frozen"), SX.sym("value")))
        return self.found[-1]

    def _replaceable(self, kind: Kind, argument: SX, plain: SX) -> SX:
        switch = self._add(kind, argument)
        return casadi.if_else(switch.frozen, switch.value, plain)
