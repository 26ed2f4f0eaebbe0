"""A plan: the compiled form of a model, for any values of its tunable parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np
from casadi import SX, Function

from senseloop.engine import cache, symbolic
from senseloop.engine.compiling.chunks import Chunks
from senseloop.engine.compiling.instant import next_instant
from senseloop.engine.model import Model
from senseloop.engine.solvers import (
    DecoupledIntegrator,
    EventIntegrator,
    Flow,
    Method,
    Monitor,
    Switching,
    Tolerances,
    decoupled_blocks,
)
from senseloop.engine.symbolic import Native, column


@dataclass(frozen=True)
class PlanOptions:
    """All that decides a plan, besides its model."""

    method: Method
    busy: frozenset[str] | None
    """Blocks with too many breakpoints for decoupled integration; None if nothing is decoupled."""
    locate_all: bool = False
    """Whether every switch is located, where otherwise some would only be monitored."""
    scaled: bool = False
    """Whether the states have scales other than 1. Applying them slows every step."""


class Plan:
    """CasADi functions of `values`: the model's tunable values at the places `used`, then `scales`.

    `start(start, stop, rows, values)` gives the first simulation state, the first decoupled state
    and the delay times. `instant(state, column, values)` gives the next simulation state and what
    to record, which ends with the `monitor`'s signals. A column holds the time, whether the instant
    is kept, which blocks are due, the timetables' rows and the decoupled state.
    """

    def __init__(self, model: Model, options: PlanOptions, key: str) -> None:
        self.key, self.options, method = key, options, options.method
        plain = model.switching_equations
        tolerances = Tolerances.of(plain, method, scaled=options.scaled)
        # A fixed step has no error control to which a switch could be left.
        switching = Switching(plain, tolerances, locate_all=options.locate_all or method.fixed)
        self.equations = equations = switching.equations
        self.callbacks = [(n, one) for n, trace in model.traces.items() for one in trace.callbacks]
        """With the name of each one's block."""
        self.alarms = [*equations.hit_alarms, *equations.alarms]
        """In the order in which `SimulationState.alarm` counts them."""
        owners = equations.owners(equations.continuous, "state")
        free = set() if options.busy is None else decoupled_blocks(switching, options.busy)
        self.apart = apart = [place for place, name in enumerate(owners) if name in free]
        """The places of the decoupled states."""
        self.flow = flow = Flow(switching, [p for p, name in enumerate(owners) if name not in free])
        self.layout = layout = flow.layout
        self.monitor = Monitor(switching, apart)
        self.scales = tolerances.scales.numel()
        """How many: one for each continuous state and delayed signal, as a factor on `atol`."""

        packed, rows = SX.sym("state", sum(layout.parts())), SX.sym("rows", layout.rows)
        time, kept, start, stop = (SX.sym(name) for name in ("time", "kept", "start", "stop"))
        self._decoupled_x = symbolic.take(equations.x, apart)
        integrator, state = EventIntegrator(flow, switching.method), layout.unpack(packed)
        instant = next_instant(integrator, state, time, kept, rows, self.monitor.signals)
        first = (
            flow.first_state(start, stop, rows).packed(),
            symbolic.take(equations.initial_x, apart),
            column([delay.time for delay in flow.delays]),
        )
        everything, symbols = [*instant, *first, equations.derivative], model.traces.parameters
        read = {s.element_hash() for s in symbolic.inspectable(everything).free_sx()}
        self.used = np.flatnonzero([s.element_hash() in read for s in symbols.elements()])
        scales = tolerances.scales if options.scaled else SX.sym("unused", self.scales)
        values = column([symbolic.take(symbols, self.used.tolist()), scales])
        self._values = values

        given = column([time, kept, equations.due, rows, self._decoupled_x])
        self.start = Function("start", [start, stop, rows, values], [*first])
        self.instant = Function("instant", [packed, given, values], [*instant])
        forcing = self.monitor.forcing
        self.decoupled = (
            DecoupledIntegrator(switching, apart, forcing, values, key) if apart else None
        )
        self.chunks = Chunks(self.instant, key)
        self.tangents: cache.LRUCache[tuple[Function, Chunks]] = cache.LRUCache(4)
        """Differentiated forms of `start` and `chunks`, by the parameters that vary."""

    @property
    def natives(self) -> list[Native]:
        decoupled = self.decoupled and self.decoupled.native
        return [self.chunks.native, *([decoupled] if decoupled else [])]

    @cached_property
    def exact(self) -> list[int]:
        """The places of the states whose tolerance has no effect: stored values, as in a hold."""
        equations = self.equations
        if equations.guards.numel() or self.flow.switching.guards.numel():
            return []  # Crossings are located only as closely as the states are known.
        return [
            place for place, rate in enumerate(equations.derivative.elements()) if rate.is_zero()
        ]

    @cached_property
    def derivative_and_alarms(self) -> Function:
        """A function of the simulation state, the decoupled state and the values."""
        tests = column([alarm.raised for alarm in self.equations.alarms])
        return self._function(lambda: [self.flow.derivative, tests])

    @cached_property
    def couplings(self) -> Function:
        """Likewise: the Jacobian of the derivative and the delays' inputs, by the `quantities`."""
        equations, quantities = self.equations, self.flow.switching.tolerances.quantities
        signals = [delay.signal for delay in self.flow.delays]
        return self._function(
            lambda: [casadi.jacobian(column([equations.derivative, signals]), quantities)]
        )

    def _function(self, expressions: Callable[[], list[SX]]) -> Function:
        with symbolic.LOCK:
            packed = self.instant.sx_in(0)
            results = [self.flow.value(one, self.layout.unpack(packed)) for one in expressions()]
            return Function("of_state", [packed, self._decoupled_x, self._values], results)
