"""Decoupled integration: states that no hit or event affects, solved over many instants."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import casadi
import networkx as nx
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.cache import LRUCache
from senseloop.engine.model import HybridEquations, symbols_in
from senseloop.engine.solvers.integration import Method, library_solver
from senseloop.engine.symbolic import Buffered, Native

_MANY_STATES = 30
"""From here on `auto` is BDF, which factorises rarely; below, Rosenbrock is the more accurate."""
_FEWEST_STEPS = 200
"""Of a run whose derivative reads the time. Else long steps could skip a short disturbance."""


class DecoupledIntegrator:
    """Integrates the continuous states at `places`, as a function of the tunable `values`."""

    def __init__(
        self,
        equations: HybridEquations,
        places: Sequence[int],
        method: Method,
        values: SX,
        key: str,
    ) -> None:
        if method.solver == "auto" and len(places) >= _MANY_STATES:
            method = replace(method, solver="bdf")
        self.method, self.size = method, len(places)
        x, derivative = (
            symbolic.take(whole, places) for whole in (equations.x, equations.derivative)
        )
        self.timetables = [
            name
            for name, trace in equations.traces.items()
            if trace.row.numel() and casadi.depends_on(derivative, trace.row)
        ]
        """The blocks at whose knots the solver must restart."""
        self._timed = casadi.depends_on(derivative, equations.t)
        origin, span, fraction = SX.sym("origin"), SX.sym("span"), SX.sym("fraction")
        symbols = symbolic.column([origin, span, equations.rows, values])
        rate = casadi.substitute(derivative, equations.t, origin + span * fraction)
        rate, constants, meanings = symbolic.hoist(span * rate, symbols)
        self._constants = casadi.Function("constants", [symbols], [meanings])
        self._problem = {"t": fraction, "x": x, "p": constants, "ode": rate}
        self._solvers: LRUCache[casadi.Function] = LRUCache(16)
        self._derived: Sequence[casadi.Function] = ()
        self._key = f"decoupled {key}"
        self.native: Native | None = None
        """Of the derivative and its Jacobian, as the first solver works them out."""

    def solve(
        self,
        states: np.ndarray,
        times: np.ndarray,
        rows: np.ndarray,
        values: np.ndarray,
        run: float,
    ) -> None:
        """From the first row of `states`, fills in one for each later time as it gets there.

        `run` is the length of the whole run. Raises RuntimeError if the solver fails.
        """
        start, span = times[0], times[-1] - times[0]
        fractions = (times[1:] - start) / span
        # A power of two, so that intervals of much the same length share a solver.
        longest = 2.0 ** math.floor(math.log2(run / span / _FEWEST_STEPS))
        solver = self._solver(fractions, longest if self._timed and longest < 1 else None)
        (constants,) = Buffered(self._constants)(np.concatenate([[start, span], rows, values]))
        Buffered(solver)(states[0], None, constants, into=states[1:].reshape(-1))
        if not np.isfinite(states).all():
            raise RuntimeError("the solution is not finite")

    def _solver(self, fractions: np.ndarray, longest: float | None) -> casadi.Function:
        method = replace(self.method, longest_step=longest)

        def made(code: Sequence[casadi.Function] | None) -> casadi.Function:
            with symbolic.LOCK:
                return self._solvers.get(
                    (fractions.round(12).tobytes(), longest, code is None),
                    lambda: library_solver(
                        method, self._problem, fractions.tolist(), code or self._derived
                    ),
                )

        if self.native is None:
            first = made(None)
            self._derived = [first.get_function(name) for name in first.get_function()]
            self.native = Native(self._derived, self._key)
        return made(self.native.code())


_COUPLED = ""  # no block has this name


def decoupled_blocks(equations: HybridEquations, crossings: SX, busy: Collection[str]) -> set[str]:
    """Blocks whose states share no equation with samples, events, delays or `busy` timetables."""
    discontinuous = [equations.z, equations.delayed, *(equations.traces[name].row for name in busy)]
    if crossings.numel():
        discontinuous.append(equations.t)
    owners = {
        symbol.element_hash(): _COUPLED for symbol in symbolic.column(discontinuous).elements()
    }
    for trace in equations.continuous:
        owners |= {symbol.element_hash(): trace.name for symbol in trace.state.elements()}
    graph = nx.Graph()
    graph.add_node(_COUPLED)
    sizes = [trace.state.numel() for trace in equations.continuous]
    derivatives = symbolic.split(equations.derivative, sizes)
    for trace, derivative in zip(equations.continuous, derivatives, strict=True):
        if trace.state.numel():
            graph.add_node(trace.name)
            read = {owners.get(symbol.element_hash()) for symbol in symbols_in([derivative])}
            graph.add_edges_from((trace.name, name) for name in read if name is not None)
            if trace.jump is not None or trace.reset is not None:
                graph.add_edge(trace.name, _COUPLED)
    resets = symbolic.split(equations.reset, sizes)
    watched = [
        equations.guards,
        crossings,
        *(
            reset
            for t, reset in zip(equations.continuous, resets, strict=True)
            if t.reset is not None
        ),
        *(delay.signal for delay in equations.delays.values()),
    ]
    read = {owners.get(symbol.element_hash()) for symbol in symbols_in(watched)}
    graph.add_edges_from((_COUPLED, name) for name in read if name is not None)
    return set(graph) - set(nx.node_connected_component(graph, _COUPLED))
