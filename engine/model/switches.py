"""Finds the switches in a block's trace, and makes each one replaceable by a frozen value.

A switch is an operation that is not smooth: a comparison, `sign` or `floor`, at which the result
jumps, or `min`, `max` or `abs`, at which it has a kink. Its *argument* crosses zero there, or a
whole number in the case of `floor`.
"""

import math
from collections.abc import Callable, Mapping, Set
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import casadi
from casadi import SX, Function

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
    *(casadi.OP_LT, casadi.OP_LE, casadi.OP_SIGN, casadi.OP_COPYSIGN, casadi.OP_ATAN2),
    *(casadi.OP_FLOOR, casadi.OP_CEIL, casadi.OP_FMOD, casadi.OP_REMAINDER),
    *(casadi.OP_FMIN, casadi.OP_FMAX, casadi.OP_FABS),
    *(casadi.OP_SQRT, casadi.OP_POW, casadi.OP_CONSTPOW),
}
_LEAVES = {casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_PARAMETER}
_MULTIPLES = {casadi.OP_NEG: -1, casadi.OP_TWICE: 2}
_MAX_DEPTH = 6
"""To which expressions are compared, and products are taken apart."""

_Rule = Callable[..., SX]
"""Gives what replaces an operation, from its code and its operands."""


def with_switches(trace: Trace, continuous: Set[int]) -> tuple[Trace, list[Switch]]:
    """The trace of a continuous block with replaceable switches, and those switches.

    Only those count that read one of the `continuous` symbols, which are given by their hashes.
    """
    pieces = [trace.change, trace.guards, *trace.outputs, *(one.signal for one in trace.delays)]
    whole = casadi.vcat(pieces)
    function, codes = _instructions(whole)
    if _OPERATIONS.isdisjoint(codes) or function.find_functions():
        return trace, []
    if signs := _hidden_signs(function, codes):
        whole = _rewritten(whole, function, codes, signs)
        function, codes = _instructions(whole)
    places = [place for place, code in enumerate(codes) if code in _OPERATIONS]
    nodes = function.instructions_sx()
    varying = column([s for s in symbols_in([whole]) if s.element_hash() in continuous])
    moving = symbolic.entries_that_read(symbolic.take(nodes, places), varying)
    found = {places[k] for k in moving if not _is_smooth(nodes[places[k]])}
    if not found:
        return trace, []

    rewriter = _Rewriter(trace.name)
    whole = _rewritten(whole, function, codes, dict.fromkeys(found, rewriter.switch))
    change, guards, *others = symbolic.split(whole, [one.numel() for one in pieces])
    outputs, signals = others[: len(trace.outputs)], others[len(trace.outputs) :]
    delays = [replace(one, signal=new) for one, new in zip(trace.delays, signals, strict=True)]
    trace = replace(trace, outputs=outputs, change=change, guards=guards, delays=delays)
    return trace, rewriter.found


def _instructions(whole: SX) -> tuple[Function, list[int]]:
    """A function of the expression, and the operation code of each of its instructions."""
    function = symbolic.inspectable([whole])
    return function, list(map(function.instruction_id, range(function.n_instructions())))


def _rewritten(whole: SX, function: Function, codes: list[int], rules: Mapping[int, _Rule]) -> SX:
    """`whole`, with the instructions at some places replaced by their `rules`."""
    nodes, whole, changed = function.instructions_sx(), SX(whole), dict[int, SX]()
    for place in range(min(rules), len(codes)):
        code, (written, *entry) = codes[place], function.instruction_output(place)
        read = [] if code in _LEAVES else function.instruction_input(place)
        if code == casadi.OP_OUTPUT:
            if read[0] in changed:
                whole[entry[0]] = changed[read[0]]
        elif place in rules or any(register in changed for register in read):
            node = nodes[place]
            operands = [changed[r] if r in changed else node.dep(k) for k, r in enumerate(read)]
            rule: _Rule = rules.get(place, _applied)
            changed[written] = rule(code, *operands)
        else:
            changed.pop(written, None)
    return whole


def _hidden_signs(function: Function, codes: list[int]) -> dict[int, _Rule]:
    """Rules that write a / |a| as sign(a), since it is a jump where `abs` is only a kink.

    The test `a != 0` that usually protects the division must change together with that sign.
    """
    if casadi.OP_FABS not in codes:
        return {}
    nodes, rules, signed = function.instructions_sx(), dict[int, _Rule](), []
    for place in (place for place, code in enumerate(codes) if code == casadi.OP_DIV):
        if found := _sign_in(nodes[place].dep(0), nodes[place].dep(1)):
            rules[place] = _quotient_with_sign
            signed.append(found[0])
    for place, code in enumerate(codes if signed else ()):
        if code in (casadi.OP_EQ, casadi.OP_NE):
            a, b = nodes[place].dep(0), nodes[place].dep(1)
            if any(_same(one, gap) for gap in (a - b, b - a) for one in signed):
                rules[place] = _test_of_sign
    return rules


def _test_of_sign(code: int, a: SX, b: SX) -> SX:
    return _applied(code, casadi.sign(a - b), SX(0))


def _quotient_with_sign(_: int, numerator: SX, denominator: SX) -> SX:
    found = _sign_in(numerator, denominator)
    return casadi.sign(found[0]) * found[1] if found else numerator / denominator


def _sign_in(numerator: SX, denominator: SX) -> tuple[SX, SX] | None:
    """If a quotient has the factor a / |a| or |a| / a: that a, and the product of the others."""
    above, below = _factors(numerator), _factors(denominator)
    for one, other in ((below, above), (above, below)):
        for place, magnitude in enumerate(one):
            if magnitude.is_op(casadi.OP_FABS):
                for match in (k for k, a in enumerate(other) if _same(a, magnitude.dep(0))):
                    del one[place]
                    return other.pop(match), math.prod(above) / math.prod(below, start=SX(1))
    return None


def _factors(node: SX, depth: int = _MAX_DEPTH) -> list[SX]:
    if depth and node.is_op(casadi.OP_MUL):
        return [*_factors(node.dep(0), depth - 1), *_factors(node.dep(1), depth - 1)]
    if depth and node.op() in _MULTIPLES:
        return [SX(_MULTIPLES[node.op()]), *_factors(node.dep(0), depth - 1)]
    return [node]


def _same(a: SX, b: SX) -> bool:
    return bool(casadi.is_equal(a, b, _MAX_DEPTH))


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
            case casadi.OP_ATAN2:
                # While the side of the branch cut is frozen, the angle continues across it.
                below = self.switch(casadi.OP_LT, a, SX(0))
                return plain + math.tau * casadi.lt(b, 0) * ((a < 0) - below)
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
