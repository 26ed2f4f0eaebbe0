"""The tolerances of the states, and what they mean for expressions in those states."""

from dataclasses import dataclass

import casadi
from casadi import SX

from senseloop.engine.model import HybridEquations
from senseloop.engine.solvers.integration import Method
from senseloop.engine.symbolic import column


@dataclass(frozen=True)
class Tolerances:
    """A quantity q may err by atol · scale + rtol · |q|."""

    method: Method
    quantities: SX
    """The continuous states, then the outputs of the delays."""
    scales: SX
    """A symbol for each quantity."""

    @classmethod
    def of(cls, equations: HybridEquations, method: Method) -> "Tolerances":
        quantities = column([equations.x, equations.delayed])
        return cls(method, quantities, SX.sym("scale", quantities.numel()))

    def propagated(self, expression: SX) -> SX:
        """By how much each entry may err, to first order, if the quantities err as they may."""
        if not expression.numel() or not self.quantities.numel():
            return SX.zeros(expression.numel())
        own = self.method.atol * self.scales + self.method.rtol * casadi.fabs(self.quantities)
        slopes = casadi.fabs(casadi.jacobian(expression, self.quantities))
        return casadi.fmax(column(slopes @ own), 0)  # which also turns NaN into 0
