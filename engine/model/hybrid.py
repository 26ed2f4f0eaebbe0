"""A model as a hybrid system: its equations between instants, and its updates at a hit."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import casadi
import networkx as nx
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.model.definitions import Definition, Resolution, dependencies, symbols_in
from senseloop.engine.model.parts import Tap
from senseloop.engine.model.switches import Switch, with_switches
from senseloop.engine.model.traces import Trace, Traces
from senseloop.engine.symbolic import column

_COSTLY_NODES = 300
"""From this size on, skipping a block between its hits saves more than the branch costs."""


@dataclass(frozen=True)
class Alarm:
    """A condition that stops the run."""

    block: str | None
    message: str
    raised: SX


class HybridEquations:
    """Expressions in `t`, the states, the inputs, the timetables' `rows` and the parameters.

    `x` holds the continuous states. `z` holds the sampled states, then the held outputs.
    `recorded` holds the values of the `taps`, then what the blocks log.

    With `replaceable`, they are also expressions in the symbols of the `switches`.
    """

    def __init__(self, traces: Traces, taps: Sequence[Tap], *, replaceable: bool = False) -> None:
        self.t, self.traces = traces.t, traces
        self.continuous = [trace for trace in traces.values() if not trace.sampled]
        self.switches: list[Switch] = []
        if replaceable:
            varying = column([self.t, [[t.ports, t.state, t.delayed] for t in self.continuous]])
            hashes = {symbol.element_hash() for symbol in varying.elements()}
            for place, trace in enumerate(self.continuous):
                self.continuous[place], found = with_switches(trace, hashes)
                self.switches += found
        self.sampled = [trace for trace in traces.values() if trace.sampled]
        self.held = {t.name: [SX.sym("held", p.numel()) for p in t.ports] for t in self.sampled}
        self.x = column([trace.state for trace in self.continuous])
        self.z = column([[trace.state for trace in self.sampled], *self.held.values()])
        self.rows = column([trace.row for trace in traces.values()])
        self.due = column([trace.due for trace in traces.values() if trace.due is not None])
        self.fired = column([trace.fired for trace in self.continuous])
        self.delayed = column([trace.delayed for trace in (*self.continuous, *self.sampled)])
        self.seen = column([trace.seen for trace in self.sampled])
        self.jumped = column([trace.jumped for trace in self.sampled])
        self.initial_x = column([trace.initial for trace in self.continuous])
        self.initial_z = column(
            [[t.initial for t in self.sampled], [t.initial_outputs for t in self.sampled]]
        )
        self._outputs = [one for trace in self.continuous for one in trace.output_definitions()]
        self._between_instants(taps)
        self._at_hits()

    def _between_instants(self, taps: Sequence[Tap]) -> None:
        holding = [
            Definition(trace.name, column(trace.ports), column(self.held[trace.name]))
            for trace in self.sampled
        ]
        resolve = Resolution([*self._outputs, *holding])
        delays = [one for t in (*self.continuous, *self.sampled) for one in t.delays]
        self.delay_owners = [t.name for t in (*self.continuous, *self.sampled) for _ in t.delays]
        texts = [(t.name, text) for t in self.traces.values() for text in t.alarms]
        self.derivative, self.guards, self.reset, self.recorded, *others = resolve(
            [
                column([trace.change for trace in self.continuous]),
                column([trace.guards for trace in self.continuous]),
                column([t.state if t.reset is None else t.reset for t in self.continuous]),
                column([*map(self.traces.value, taps), *(t.log for t in self.traces.values())]),
                column([switch.argument for switch in self.switches]),
                column([casadi.logic_any(self.traces[name].alarms[text]) for name, text in texts]),
                column([trace.watched for trace in self.sampled]),
                *(delay.signal for delay in delays),
            ]
        )
        self.switch_arguments, raised, self.watched, *signals = others
        self.delays = [replace(one, signal=new) for one, new in zip(delays, signals, strict=True)]
        self.alarms = [
            *_loop_alarms(resolve),
            *(Alarm(*text, test) for text, test in zip(texts, raised.elements(), strict=True)),
        ]

    def _at_hits(self) -> None:
        """`hit` maps `x_before` and `z` to the states after the hits of the blocks that are due."""
        if not self.due.numel():
            self.x_before, self.hit, self.hit_alarms = self.x, column([self.x, self.z]), []
            return
        updated = {t.name: SX.sym("next", t.state.numel()) for t in self.sampled}
        definitions = list(self._outputs)
        for trace in self.sampled:
            definitions += _samples(trace, updated[trace.name], self.held[trace.name])
        before = {t.name: SX.sym("before", t.state.numel()) for t in self.continuous}
        changes = {t.name: _state_at_hit(t, before[t.name]) for t in self.continuous}
        in_loops = _blocks_in_loops([*definitions, *changes.values()])
        for trace in self.continuous:
            if trace.jump is None and trace.name in in_loops:
                changes[trace.name] = Definition(trace.name, trace.state, before[trace.name])
        self.x_before = column(list(before.values()))
        resolve = Resolution([*definitions, *changes.values(), self._ahead_of_hits()])
        ports = [trace.ports for trace in self.sampled]
        (self.hit,) = resolve([column([self.x, *updated.values(), ports])])
        self.hit_alarms = _loop_alarms(resolve)

    def _ahead_of_hits(self) -> Definition:
        """The watched values as an event sees them that fires before the hits."""
        values = casadi.substitute(self.watched, self.x, self.x_before)
        for place in symbolic.entries_that_read(values, self.z):
            values[place] = np.nan
        return Definition("", column([trace.ahead for trace in self.sampled]), values)

    def changed(self, between: Callable[[SX], SX], at_instants: Callable[[SX], SX]) -> Self:
        """A copy with one function applied to what is integrated, and another to the rest."""
        new = copy.copy(self)
        new.derivative, new.guards = between(self.derivative), between(self.guards)
        new.delays = [replace(one, signal=between(one.signal)) for one in self.delays]
        new.watched = between(self.watched)
        new.reset, new.recorded, new.hit = map(at_instants, (self.reset, self.recorded, self.hit))
        new.alarms, new.hit_alarms = (
            [replace(alarm, raised=at_instants(alarm.raised)) for alarm in alarms]
            for alarms in (self.alarms, self.hit_alarms)
        )
        return new

    def checked_states(self) -> list[int]:
        """The places in `z` that must stay finite."""
        flags = [not t.stores_missing for t in self.sampled for _ in range(t.state.numel())]
        return [place for place, checked in enumerate(flags) if checked]

    def owners(self, traces: Iterable[Trace], attribute: str) -> list[str]:
        """For each entry of the stacked attribute of those traces, the name of its block."""
        return [t.name for t in traces for _ in range(getattr(t, attribute).numel())]


def _loop_alarms(resolution: Resolution) -> list[Alarm]:
    return [
        Alarm(
            None,
            f"the algebraic loop {cycle} has no unique solution. Check its signs, or break it "
            "with a block that has state, such as an Integrator or a UnitDelay.",
            unsolved,
        )
        for cycle, unsolved in resolution.loops.items()
    ]


def _state_at_hit(trace: Trace, before: SX) -> Definition:
    """A block that `switches` does so at once, so that samplers see the new mode."""
    state = trace.state
    if trace.jump is not None:
        state = casadi.if_else(trace.due, trace.jump, state)
    elif trace.switches:
        state = casadi.substitute(trace.reset, trace.fired, trace.guards > 0)
    return Definition(trace.name, trace.state, casadi.substitute(state, trace.state, before))


def _blocks_in_loops(definitions: Sequence[Definition]) -> set[str]:
    loops = nx.strongly_connected_components(dependencies(definitions))
    return {definitions[index].block for loop in loops if len(loop) > 1 for index in loop}


def _samples(trace: Trace, updated: SX, held: list[SX]) -> list[Definition]:
    """The new outputs and state of a sampled block: as they were, unless it is due."""
    outputs, runs = trace.outputs, trace.due
    if trace.jumped.numel():
        outputs = [casadi.if_else(runs, new, old) for new, old in zip(outputs, held, strict=True)]
        runs = casadi.logic_or(runs, trace.jumped)
    results = [
        *zip(trace.ports, outputs, held, strict=True),
        (updated, trace.change, trace.state),
    ]
    whole = symbolic.inspectable([column([trace.outputs, trace.change])])
    if whole.n_nodes() < _COSTLY_NODES and not whole.find_functions():
        return [
            Definition(trace.name, symbols, casadi.if_else(runs, new, old))
            for symbols, new, old in results
            if symbols.numel()
        ]
    definitions = []
    for group in _by_feedthrough(results, trace):
        symbols, new, old = (column(list(side)) for side in zip(*group, strict=True))
        if symbols.numel():
            value = symbolic.when(runs, lambda _, new=new: new, old)
            definitions.append(Definition(trace.name, symbols, value))
    return definitions


def _by_feedthrough(results: list[tuple[SX, SX, SX]], trace: Trace) -> list[list[tuple[SX, ...]]]:
    """Groups results that read the same inputs, as a branch depends on all that goes into it.

    The state entries that read no more than an output does join it, and share its work.
    """
    inputs = {symbol.element_hash(): symbol for symbol in symbols_in(trace.inputs)}
    groups: dict[frozenset[int], list[tuple[SX, ...]]] = {}
    for result in results[:-1]:
        read = frozenset(s.element_hash() for s in casadi.symvar(result[1])).intersection(inputs)
        groups.setdefault(read, []).append(result)
    widest = max(groups, key=len, default=frozenset())
    others = column([symbol for key, symbol in inputs.items() if key not in widest])
    size = trace.state.numel()
    reads_more = [False] * size
    if size and others.numel():
        # `which_depends` would work out the whole Jacobian's pattern of each call on the way.
        replaced = casadi.substitute(trace.change, others, SX.sym("other", others.numel()))
        pairs = zip(trace.change.elements(), replaced.elements(), strict=True)
        reads_more = [old.element_hash() != new.element_hash() for old, new in pairs]
    shared, apart = (
        tuple(
            symbolic.take(side, [place for place in range(size) if reads_more[place] == wanted])
            for side in results[-1]
        )
        for wanted in (False, True)
    )
    groups.setdefault(widest, []).append(shared)
    return [*groups.values(), [apart]]
