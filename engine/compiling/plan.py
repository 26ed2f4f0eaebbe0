"""A plan: everything that running a diagram needs, for any values of its tunable parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from casadi import SX, Function

from senseloop.engine import symbolic
from senseloop.engine.cache import LRUCache
from senseloop.engine.compiling.chunks import Chunks
from senseloop.engine.compiling.instant import all_alarms, first_carry, next_instant
from senseloop.engine.core import structure_and_values, with_symbols
from senseloop.engine.model import Part, System, Tap, Traces
from senseloop.engine.solvers import Coast, Flow, Method, coasting_blocks, kink_guards
from senseloop.engine.symbolic import Native, collecting, column


@dataclass(frozen=True)
class Blueprint:
    """What is compiled. Blueprints that differ only in tunable values share a plan."""

    parts: Mapping[str, Part]
    taps: tuple[Tap, ...]
    """What is recorded."""
    widths: Mapping[str, int]
    """The row size of each timetable."""
    jumping: frozenset[str]
    busy: frozenset[str] | None
    """Blocks with too many knots to coast through, or None if nothing may coast."""
    method: Method


class Plan:
    """Its functions take `values`: those at the places `used` among the blueprint's tunable ones.

    `start(start, stop, rows, values)` gives the first carry, the first coasting state and the
    delay times. `instant(carry, column, values)` gives the next carry and what to record. A column
    is the time, whether the instant is kept, which blocks are due, the rows, the coasting state.
    """

    def __init__(self, blueprint: Blueprint, key: str) -> None:
        self.key = key
        lifted, symbols = with_symbols(blueprint)
        with collecting() as self.callbacks:
            traces = Traces(lifted.parts, blueprint.widths, blueprint.jumping)
        self.system = system = System(traces, blueprint.taps)
        owners = system.owners(system.continuous, "state")
        # A fixed step passes over nothing that is longer than itself.
        kinks = SX(0, 1) if blueprint.method.fixed else kink_guards(system)
        busy = blueprint.busy
        coasting = set() if busy is None else coasting_blocks(system, kinks, busy)
        self.places = [place for place, name in enumerate(owners) if name not in coasting]
        apart = [place for place, name in enumerate(owners) if name in coasting]
        self.flow = flow = Flow(system, self.places, kinks, blueprint.method)
        self.layout = flow.layout
        self.alarms = all_alarms(flow)

        packed, rows = SX.sym("carry", sum(self.layout.parts())), SX.sym("rows", self.layout.rows)
        time, kept, start, stop = (SX.sym(name) for name in ("time", "kept", "start", "stop"))
        self._upstream = symbolic.take(system.x, apart)
        instant = next_instant(flow, self.places, self.layout.unpack(packed), time, kept, rows)
        first = (
            first_carry(
                flow, symbolic.take(system.initial_x, self.places), start, stop, rows
            ).packed(),
            symbolic.take(system.initial_x, apart),
            column([delay.time for delay in flow.delays]),
        )
        everything = [*instant, *first, system.derivative]
        read = {s.element_hash() for s in symbolic.opened(everything).free_sx()}
        self.used = np.flatnonzero([s.element_hash() in read for s in symbols.elements()])
        self._values = values = symbolic.take(symbols, self.used.tolist())

        given = column([time, kept, system.due, rows, self._upstream])
        self.start = Function("start", [start, stop, rows, values], [*first])
        self.instant = Function("instant", [packed, given, values], [*instant])
        self.coast = Coast(system, apart, blueprint.method, values, key) if apart else None
        self.chunks = Chunks(self.instant, key)

    @property
    def natives(self) -> list[Native]:
        coasting = self.coast and self.coast.native
        return [self.chunks.native, *([coasting] if coasting else [])]

    @cached_property
    def probe(self) -> Function:
        """From a carry, the coasting state and the values: the derivative and the alarms."""
        with symbolic.LOCK:
            packed = self.instant.sx_in(0)
            tests = column([alarm.raised for alarm in self.system.alarms])
            carry = self.layout.unpack(packed)
            results = [self.flow.value(value, carry) for value in (self.flow.derivative, tests)]
            return Function("probe", [packed, self._upstream, self._values], results)


_PLANS: LRUCache[Plan] = LRUCache(16)


def plan_for(blueprint: Blueprint) -> tuple[Plan, np.ndarray]:
    """The blueprint's plan, which may be one made for another, and its values."""
    key, values = structure_and_values(blueprint)
    with symbolic.LOCK:
        plan = _PLANS.get(key, lambda: Plan(blueprint, key))
    return plan, values[plan.used]
