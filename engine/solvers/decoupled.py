"""Decoupled integration: states that no hit or event affects, solved over many instants."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import casadi
import networkx as nx
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.cache import LRUCache
from senseloop.engine.model import symbols_in
from senseloop.engine.solvers.integration import library_solver
from senseloop.engine.solvers.switch_roles import MANY_STATES
from senseloop.engine.solvers.switching import Switching
from senseloop.engine.symbolic import Buffered, Native

_SMOOTH = 0.05
"""The share of its range by which smooth forcing may differ from its chord over one step."""


class DecoupledIntegrator:
    """Integrates the continuous states at `places`, as a function of the tunable `values`.

    It serves large models, for which restarting the solver at each instant would be slow.
    """

    def __init__(
        self, switching: Switching, places: Sequence[int], forcing: SX, values: SX, key: str
    ) -> None:
        equations, method = switching.equations, switching.method
        if method.solver == "auto":
            method = replace(method, solver="bdf")  # which factorises the Jacobian least often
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
        blocks = {*np.array(equations.owners(equations.continuous, "state"))[list(places)]}
        self._may_pulse = (
            # A term such as t or 2 t + 1 stands for a function of both time and state.
            any(casadi.is_linear(term, equations.t) for term in forcing.elements())
            or bool(switching.roles.monitored)
            or (len(blocks) > 1 and not casadi.is_linear(derivative, x))
        )
        """Whether the derivative may change briefly, with nothing to warn the solver."""
        scales = symbolic.take(switching.tolerances.scales, places)
        self._forcing = casadi.Function("forcing", [equations.t, equations.rows, values], [forcing])
        derivative = casadi.substitute(derivative, x, x * scales)
        self._scales = casadi.Function("scales", [values], [scales])
        origin, span, fraction = SX.sym("origin"), SX.sym("span"), SX.sym("fraction")
        symbols = symbolic.column([origin, span, equations.rows, values])
        rate = casadi.substitute(derivative, equations.t, origin + span * fraction)
        rate, constants, meanings = symbolic.hoist(span / scales * rate, symbols)
        self._constants = casadi.Function("constants", [symbols], [meanings])
        self._problem = {"t": fraction, "x": x, "p": constants, "ode": rate}
        self._solvers: LRUCache[casadi.Function] = LRUCache(16)
        self._forcings: LRUCache[casadi.Function] = LRUCache(4)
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
        longest_step: float,
    ) -> None:
        """From the first row of `states`, fills in one for each later time as it gets there.

        Raises RuntimeError if the solver fails.
        """
        start, span = times[0], times[-1] - times[0]
        fractions = (times[1:] - start) / span
        longest = longest_step / span
        if self._may_pulse or self._is_rough(times, rows, values, longest_step):
            longest = min(longest, float(np.median(np.diff(times))) / span)
        # Rounded, so that intervals of much the same length share a solver.
        solver = self._solver(fractions, float(f"{longest:.2g}") if longest < 1 else None)
        (scales,) = Buffered(self._scales)(values)
        (constants,) = Buffered(self._constants)(np.concatenate([[start, span], rows, values]))
        try:
            Buffered(solver)(states[0] / scales, None, constants, into=[states[1:].reshape(-1)])
        finally:
            if (scales != 1).any():
                states[1:] *= scales
        if not np.isfinite(states).all():
            raise RuntimeError("the solution is not finite")

    def _is_rough(
        self, times: np.ndarray, rows: np.ndarray, values: np.ndarray, step: float
    ) -> bool:
        """Whether the forcing has features at the `times` that steps of that length could miss."""
        if not self._forcing.numel_out(0):
            return False
        with symbolic.LOCK:
            mapped = self._forcings.get(
                len(times), lambda: self._forcing.map("at", "serial", len(times), [1, 2], [])
            )
        forcing = Buffered(mapped)(times, rows, values)[0].reshape(len(times), -1)
        before = np.maximum(np.searchsorted(times, times - step / 2, "right") - 1, 0)
        after = np.minimum(np.searchsorted(times, times + step / 2), len(times) - 1)
        share = ((times - times[before]) / (times[after] - times[before]))[:, None]
        chords = forcing[before] + share * (forcing[after] - forcing[before])
        return not (np.abs(forcing - chords) <= _SMOOTH * np.ptp(forcing, axis=0)).all()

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


def decoupled_blocks(switching: Switching, busy: Collection[str]) -> set[str]:
    """Blocks whose states share no equation with samples, guards, delays or `busy` timetables.

    There are none unless they have many states together.
    """
    equations = switching.equations
    if equations.x.numel() < MANY_STATES:
        return set()
    rows = [equations.traces[name].row for name in busy]
    discontinuous = [equations.z, equations.delayed, switching.modes, rows]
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
        switching.guards,
        # A block that runs between two instants needs the states that it reads at that time.
        equations.watched
        if switching.guards.numel() + equations.guards.numel() or equations.delays
        else SX(0, 1),
        *(
            reset
            for t, reset in zip(equations.continuous, resets, strict=True)
            if t.reset is not None
        ),
        *(delay.signal for delay in equations.delays),
    ]
    read = {owners.get(symbol.element_hash()) for symbol in symbols_in(watched)}
    graph.add_edges_from((_COUPLED, name) for name in read if name is not None)
    # A kink has no frozen value in the derivative, but the solver must stop at it all the same.
    graph.add_edges_from((_COUPLED, name) for name in switching.affected_blocks())
    free = set(graph) - set(nx.node_connected_component(graph, _COUPLED))
    return (
        free if sum(equations.traces[name].state.numel() for name in free) >= MANY_STATES else set()
    )
