"""The undisturbed states, solved through many instants in one call."""

from collections.abc import Sequence
from dataclasses import replace

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import tracing
from senseloop.engine.cache import Recent
from senseloop.engine.compiling.buffers import Buffered
from senseloop.engine.compiling.native import Native
from senseloop.engine.compiling.system import System
from senseloop.engine.solvers import Method, library_solver

_MANY_STATES = 30
"""From here on `auto` is BDF, which factorises rarely; below, Rosenbrock is the more accurate."""


class Coast:
    def __init__(
        self, system: System, places: Sequence[int], method: Method, values: SX, key: str
    ) -> None:
        if method.solver == "auto" and len(places) >= _MANY_STATES:
            method = replace(method, solver="bdf")
        self.method, self.size = method, len(places)
        x, derivative = (tracing.take(whole, places) for whole in (system.x, system.derivative))
        self.timetables = [
            name
            for name, trace in system.traces.items()
            if trace.row.numel() and casadi.depends_on(derivative, trace.row)
        ]
        """The blocks at whose knots the solver must start afresh."""
        origin, span, fraction = SX.sym("origin"), SX.sym("span"), SX.sym("fraction")
        symbols = tracing.column([origin, span, system.rows, values])
        rate = casadi.substitute(derivative, system.t, origin + span * fraction)
        rate, constants, meanings = tracing.hoist(span * rate, symbols)
        self._constants = casadi.Function("constants", [symbols], [meanings])
        self._problem = {"t": fraction, "x": x, "p": constants, "ode": rate}
        self._solvers: Recent[casadi.Function] = Recent(16)
        self._derived: Sequence[casadi.Function] = ()
        self._key = f"coast {key}"
        self.native: Native | None = None
        """Of the derivative and its Jacobian, as the first solver works them out."""

    def solve(
        self, x: np.ndarray, start: float, times: np.ndarray, rows: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """The state at each of `times`, a row each. Raises RuntimeError if the solver fails."""
        span = times[-1] - start
        fractions = (times - start) / span
        solver = self._solver(fractions)
        (constants,) = Buffered(self._constants)(np.concatenate([[start, span], rows, values]))
        states = Buffered(solver)(x, None, constants)[0]
        if not np.isfinite(states).all():
            raise RuntimeError("the solution is not finite")
        return states.reshape(len(times), self.size)

    def _solver(self, fractions: np.ndarray) -> casadi.Function:
        def made(code: Sequence[casadi.Function] | None) -> casadi.Function:
            with tracing.LOCK:
                return self._solvers.get(
                    (fractions.round(12).tobytes(), code is None),
                    lambda: library_solver(
                        self.method, self._problem, fractions.tolist(), code or self._derived
                    ),
                )

        if self.native is None:
            first = made(None)
            self._derived = [first.get_function(name) for name in first.get_function()]
            self.native = Native(self._derived, self._key)
        return made(self.native.code())
