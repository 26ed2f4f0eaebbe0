"""Zero-crossing functions for the switches in a derivative, such as `min`, that read the time.

A solver's error control sees only the derivative. While a saturation hides a sine from it, its
steps grow until they pass over whole cycles. So these switches are located like events.
"""

import casadi
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.model import HybridEquations

_COMPARING = {casadi.OP_LT, casadi.OP_LE, casadi.OP_FMIN, casadi.OP_FMAX}
_OF_SIGN = {casadi.OP_FABS, casadi.OP_SIGN}
_MAX_WITH_STATE = 32
"""More switches than this that also involve the state are a field's, node by node."""
_MAX_WATCHED = 128
"""Of more, as in a long lookup table, an even share is enough to make steps follow the signal."""


def crossing_functions(equations: HybridEquations) -> SX:
    """For each switch that depends on `t`, its argument and the negative of that."""
    derivative, t, x = equations.derivative, equations.t, equations.x
    if not casadi.depends_on(derivative, t):
        return SX(0, 1)
    function = symbolic.inspectable([derivative])
    operations = map(function.instruction_id, range(function.n_instructions()))
    places = [place for place, code in enumerate(operations) if code in _COMPARING | _OF_SIGN]
    nodes = symbolic.take(function.instructions_sx(), places).elements() if places else []
    nodes = [node for node in nodes if not _tests_finiteness(node)]
    arguments = symbolic.column(
        [node.dep(0) - node.dep(1) if node.op() in _COMPARING else node.dep(0) for node in nodes]
    )
    timed = _depending(arguments, t)
    with_state = _depending(arguments, x) & timed
    chosen = timed - with_state if len(with_state) > _MAX_WITH_STATE else timed
    watched = symbolic.take(arguments, sorted(chosen)[:: len(chosen) // _MAX_WATCHED + 1])
    # An absent limit is infinite, and never crossed.
    watched = casadi.fmax(casadi.fmin(watched, 1e300), -1e300)
    return casadi.vertcat(watched, -watched)


def _tests_finiteness(node: SX) -> bool:
    operands = (node.dep(place) for place in range(node.n_dep()))
    return any(operand.is_constant() and not operand.is_regular() for operand in operands)


def _depending(values: SX, symbols: SX) -> set[int]:
    if not values.numel() or not symbols.numel():
        return set()
    flags = casadi.which_depends(values, symbols, 1, True)
    return {place for place, depends in enumerate(flags) if depends}
