"""Finds the steady states at which plants start, given the run's start time and the wires."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.compiling import model_of
from senseloop.engine.core import StartsSteady
from senseloop.engine.diagram import Circuit, Netlist, Subsystem, connect
from senseloop.engine.errors import InputError, InputWarning
from senseloop.engine.model import Model, Part, Tap, Trace
from senseloop.engine.running.timeline import Timeline
from senseloop.engine.solvers import find_steady_state
from senseloop.engine.symbolic import column

_SAME = 1e-6
"""An input that is within this share of its default counts as equal to it."""


def with_steady_starts(circuit: Circuit, parts: Mapping[str, Part], timeline: Timeline) -> Circuit:
    """The circuit with each plant at its steady state for this run. It may be the same circuit."""
    states, wired, parts = {}, [], dict(parts)
    for name, part in list(parts.items()):
        if not isinstance(plant := part.block, StartsSteady):
            continue
        if plant.steady_inputs() == "wired":
            wired.append(name)
        elif plant.steady_inputs():
            _compare_with_defaults(parts, name, timeline)
            try:
                if start := float(timeline.times[0]):
                    states[name] = plant.steady_for_defaults(start)
            except InputError as error:
                raise part.located(error) from None
    if states:
        circuit = connect(_starting_at(circuit.netlist, states), circuit.inputs)
        parts = dict(model_of(circuit).parts)
    if wired:
        states = _steady_together(parts, wired, timeline)
        circuit = connect(_starting_at(circuit.netlist, states), circuit.inputs)
    return circuit


def _compare_with_defaults(parts: Mapping[str, Part], name: str, timeline: Timeline) -> None:
    """Warns of an input outside any feedback loop that is not at its default."""
    part = parts[name]
    for port, tap in zip(part.block.input_ports(), part.taps, strict=True):
        if (
            tap is None
            or port.default is None
            or name in (upstream := _upstream(parts, [tap.block]))
        ):
            continue
        if any(one.block.sampled and key in timeline.tables for key, one in upstream.items()):
            continue  # noise is never at the default
        with symbolic.numpy_on_symbols():
            given = _Start(upstream, timeline, {"value": tap}).outputs()
        if not np.allclose(given, port.default, rtol=_SAME, atol=0):
            message = (
                f"it starts at the steady state for the default of input '{port.name}', but the "
                f"wire gives {given[0]:g} at the start. For that value, write `steady: wired`."
            )
            error = part.located(InputError(message, key=("steady",)))
            warnings.warn(str(error), InputWarning, stacklevel=1)


def _steady_together(
    parts: Mapping[str, Part], names: Collection[str], timeline: Timeline
) -> dict[str, np.ndarray]:
    """The states of those plants at which none changes, with all other states as they start."""
    with symbolic.numpy_on_symbols():
        start = _Start(_upstream(parts, names), timeline, {}, names)
        unknowns = column([start.model.traces[name].state for name in names])
        dynamics = casadi.Function("dynamics", [unknowns], [start.change()])
        guesses = [symbolic.evaluated(parts[name].block.state_column()) for name in names]
    try:
        found = find_steady_state(dynamics, np.concatenate(guesses), sampled=start.sampled)
    except InputError as error:
        raise parts[next(iter(names))].located(InputError(str(error), key=("steady",))) from None
    return dict(zip(names, symbolic.split(found, list(map(len, guesses))), strict=True))


class _Start:
    """A model just after the first instant, in terms of the states of the `unknown` parts."""

    def __init__(
        self,
        parts: Mapping[str, Part],
        timeline: Timeline,
        outputs: Mapping[str, Tap],
        unknown: Collection[str] = (),
    ) -> None:
        sampled = [name for name in unknown if parts[name].block.sampled]
        self.unknown, self.sampled = unknown, len(sampled) == len(unknown)
        # Without its timetable, a sampled plant has no process noise.
        rows = {
            name: table.rows[np.searchsorted(table.starts, 0, side="right")]
            for name, table in timeline.tables.items()
            if name in parts and name not in sampled
        }
        jumping = frozenset(n for n in timeline.hits if n in parts and not parts[n].block.sampled)
        self.model = Model(parts, {}, outputs, {n: len(row) for n, row in rows.items()}, jumping)
        self.time, self.equations = timeline.times[0], self.model.equations
        equations, traces = self.equations, self.model.traces

        def first(trace: Trace) -> SX:
            return trace.state if trace.name in unknown else trace.initial

        timed = [name for name, trace in traces.items() if trace.due is not None]
        due = [float(name in sampled or 0 in timeline.hits[name][:1]) for name in timed]
        past = [delay.initial for delay in equations.delays]
        held = [trace.initial_outputs for trace in equations.sampled]
        x = column([*map(first, equations.continuous)])
        z = column([*map(first, equations.sampled), held])
        self._symbols = column([equations.rows, equations.delayed, equations.x, equations.z])
        self._known = column([[rows[name] for name in traces if name in rows], past])
        modes = [trace.switches for trace in equations.continuous for _ in trace.state.elements()]
        reset = casadi.substitute(equations.reset, equations.fired, equations.guards > 0)
        x = casadi.if_else(column(list(map(float, modes))), self._at(reset, column([x, z])), x)
        hit = casadi.substitute(equations.hit, equations.x_before, equations.x)
        flags = column([equations.due, equations.jumped, equations.seen])
        given = column([due, SX.ones(equations.jumped.numel()), SX.zeros(equations.seen.numel())])
        self._after = self._at(casadi.substitute(hit, flags, given), column([x, z]))

    def outputs(self) -> np.ndarray:
        size = sum(signal.size for signal in self.model.output_signals.values())
        return symbolic.evaluated(self._at(self.equations.recorded[:size, 0], self._after))

    def change(self) -> SX:
        """For `find_steady_state`: the unknown states' derivatives, or their next values."""
        equations, changes = self.equations, {}
        traces = [*equations.continuous, *equations.sampled]
        sizes = [trace.state.numel() for trace in traces]
        size = equations.x.numel()
        both = column([self._at(equations.derivative, self._after), self._after[size:, 0]])
        for trace, one in zip(traces, symbolic.split(both[: sum(sizes), 0], sizes), strict=True):
            changes[trace.name] = one - trace.state * (trace.sampled and not self.sampled)
        return column([changes[name] for name in self.unknown])

    def _at(self, expression: SX, states: SX) -> SX:
        value = casadi.substitute(expression, self._symbols, column([self._known, states]))
        return self.model.traces.at_time(value, self.time)


def _upstream(parts: Mapping[str, Part], names: Collection[str]) -> dict[str, Part]:
    """Those parts and all that feeds them."""
    found, waiting = set(names), list(names)
    while waiting:
        fed = {tap.block for tap in parts[waiting.pop()].taps if tap} - found
        found |= fed
        waiting += fed
    return {name: part for name, part in parts.items() if name in found}


def _starting_at(netlist: Netlist, states: Mapping[str, np.ndarray]) -> Netlist:
    blocks = dict(netlist.blocks)
    for path, state in states.items():
        name, _, inner = path.partition(".")
        if isinstance(block := blocks[name], Subsystem):
            blocks[name] = block.with_netlist(_starting_at(block.netlist, {inner: state}))
        elif isinstance(block, StartsSteady):
            blocks[name] = block.starting_at(state)
    return replace(netlist, blocks=blocks)
