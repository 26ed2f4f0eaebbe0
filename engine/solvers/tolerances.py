"""The tolerances of the states, and what they mean for expressions in those states."""

from dataclasses import dataclass

import casadi
from casadi import SX

from senseloop.engine.core import TIME_ROUNDING
from senseloop.engine.model import HybridEquations
from senseloop.engine.solvers.integration import Method
from senseloop.engine.symbolic import column

_ROUNDING = 1e-14
"""The relative error that some tens of operations leave."""


@dataclass(frozen=True)
class Tolerances:
    """A quantity q may err by atol · scale + rtol · |q|."""

    method: Method
    quantities: SX
    """The continuous states, then the outputs of the delays."""
    scales: SX
    """A symbol for each quantity, or 1."""
    t: SX
    """The time, which errs by its rounding."""

    @classmethod
    def of(cls, equations: HybridEquations, method: Method, *, scaled: bool) -> "Tolerances":
        quantities = column([equations.x, equations.delayed])
        scales = SX.sym("scale", quantities.numel()) if scaled else SX.ones(quantities.numel())
        return cls(method, quantities, scales, equations.t)

    def propagated(self, expression: SX) -> SX:
        """By how much each entry may err, to first order, if the quantities err as they may."""
        sizes = casadi.fabs(self.quantities)
        return self._effect(self.method.atol * self.scales + self.method.rtol * sizes, expression)

    def rounding(self, expression: SX) -> SX:
        """Likewise, if the quantities err only by rounding."""
        return self._effect(_ROUNDING * casadi.fabs(self.quantities), expression)

    def _effect(self, errors: SX, expression: SX) -> SX:
        if not expression.numel():
            return SX.zeros(expression.numel())
        slopes = casadi.fabs(casadi.jacobian(expression, column([self.quantities, self.t])))
        errors = column([errors, TIME_ROUNDING * casadi.fabs(self.t)])
        return casadi.fmax(column(slopes @ errors), 0)  # which also turns NaN into 0
