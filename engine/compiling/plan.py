"""A plan: the compiled form of a model, for any values of its tunable parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from casadi import SX, Function

from senseloop.engine import cache, symbolic
from senseloop.engine.compiling.chunks import Chunks
from senseloop.engine.compiling.instant import first_state, next_instant
from senseloop.engine.model import Model
from senseloop.engine.solvers import (
    DecoupledIntegrator,
    EventIntegrator,
    Method,
    crossing_functions,
    decoupled_blocks,
)
from senseloop.engine.symbolic import Native, column


@dataclass(frozen=True)
class PlanOptions:
    """All that decides a plan, besides its model."""

    method: Method
    busy: frozenset[str] | None
    """Blocks with too many breakpoints for decoupled integration; None if nothing is decoupled."""


class Plan:
    """CasADi functions of `values`, which are the model's tunable values at the places `used`.

    `start(start, stop, rows, values)` gives the first simulation state, the first decoupled state
    and the delay times. `instant(state, column, values)` gives the next simulation state and what
    to record. A column holds the time, whether the instant is kept, which blocks are due, the
    timetables' rows and the decoupled state.
    """

    def __init__(self, model: Model, options: PlanOptions, key: str) -> None:
        self.key, self.options, method, busy = key, options, options.method, options.busy
        self.equations = equations = model.equations
        self.callbacks = [(n, one) for n, trace in model.traces.items() for one in trace.callbacks]
        """With the name of each one's block."""
        owners = equations.owners(equations.continuous, "state")
        # A fixed step passes over nothing that is longer than itself.
        crossings = SX(0, 1) if method.fixed else crossing_functions(equations)
        free = set() if busy is None else decoupled_blocks(equations, crossings, busy)
        places = [place for place, name in enumerate(owners) if name not in free]
        apart = [place for place, name in enumerate(owners) if name in free]
        self.integrator = integrator = EventIntegrator(equations, places, crossings, method)
        self.layout = layout = integrator.layout
        self.alarms = [*equations.hit_alarms, *equations.alarms]
        """In the order in which `SimulationState.alarm` counts them."""

        packed, rows = SX.sym("state", sum(layout.parts())), SX.sym("rows", layout.rows)
        time, kept, start, stop = (SX.sym(name) for name in ("time", "kept", "start", "stop"))
        self._decoupled_x = symbolic.take(equations.x, apart)
        instant = next_instant(integrator, layout.unpack(packed), time, kept, rows)
        x = symbolic.take(equations.initial_x, places)
        first = (
            first_state(integrator, x, start, stop, rows).packed(),
            symbolic.take(equations.initial_x, apart),
            column([delay.time for delay in integrator.delays]),
        )
        everything, symbols = [*instant, *first, equations.derivative], model.traces.parameters
        read = {s.element_hash() for s in symbolic.inspectable(everything).free_sx()}
        self.used = np.flatnonzero([s.element_hash() in read for s in symbols.elements()])
        self._values = values = symbolic.take(symbols, self.used.tolist())

        given = column([time, kept, equations.due, rows, self._decoupled_x])
        self.start = Function("start", [start, stop, rows, values], [*first])
        self.instant = Function("instant", [packed, given, values], [*instant])
        self.decoupled = (
            DecoupledIntegrator(equations, apart, method, values, key) if apart else None
        )
        self.chunks = Chunks(self.instant, key)
        self.tangents: cache.LRUCache[tuple[Function, Chunks]] = cache.LRUCache(4)
        """Differentiated forms of `start` and `chunks`, by the parameters that vary."""

    @property
    def natives(self) -> list[Native]:
        decoupled = self.decoupled and self.decoupled.native
        return [self.chunks.native, *([decoupled] if decoupled else [])]

    @cached_property
    def derivative_and_alarms(self) -> Function:
        """A function of the simulation state, the decoupled state and the values."""
        with symbolic.LOCK:
            packed, integrator = self.instant.sx_in(0), self.integrator
            tests = column([alarm.raised for alarm in self.equations.alarms])
            state = self.layout.unpack(packed)
            results = [integrator.value(value, state) for value in (integrator.derivative, tests)]
            return Function("diagnosis", [packed, self._decoupled_x, self._values], results)
