"""What happens when guards fire: switches change their modes, and events reset the state."""

import math
from dataclasses import replace

import casadi
import networkx as nx
from casadi import SX, if_else

from senseloop.engine import limits, symbolic
from senseloop.engine.model import HybridEquations, symbols_in
from senseloop.engine.solvers.flow import Flow
from senseloop.engine.solvers.state import SimulationState, Status
from senseloop.engine.symbolic import column, take

_ZENO_LIMIT = 1000
"""The run stops after this many events of one guard in a row that come too fast."""
_ACCUMULATING = 100
"""An event counts this many times if it comes within `_BRIEF` event tolerances of the last."""
_BRIEF = 1000


def rearmed(flow: Flow, state: SimulationState, guards: SX, enabled: SX) -> SimulationState:
    """With a threshold of zero for each `enabled` guard that is not positive, unless it slides."""
    sliding = flow.value(flow.switching.sliding, state)
    events, groups = flow.equations.guards.numel(), len(flow.switching.roles.groups)
    holds = column([SX.zeros(events), sliding, sliding, SX.zeros(2 * groups)])
    return replace(state, thresholds=if_else((guards <= 0) * enabled > holds, 0, state.thresholds))


def after_switching(flow: Flow, state: SimulationState, firing: SX) -> SimulationState:
    """The state with new modes for the switches whose guards are `firing`."""
    switching, events = flow.switching, flow.equations.guards.numel()
    count = switching.modes.numel()
    own = range(events, firing.numel())
    given = [SX.sym("a", size) for size in (len(own), len(own), 1)]
    values = column([take(firing, own), take(state.thresholds, own), state.event_tolerance])
    results = flow.value(column(list(switching.switched(*given))), state)
    modes, other, thresholds = symbolic.split(
        casadi.substitute(results, column(given), values), [count, count, len(own)]
    )
    after = replace(
        state,
        modes=modes,
        other_modes=other,
        thresholds=column([state.thresholds[:events, 0], thresholds]),
    )
    # A signal may pass many levels of a quantiser quickly. Only going back and forth is chatter.
    _, up, down, ends = symbolic.split(
        state.last_fired, [events, count, count, len(own) - 2 * count]
    )
    reverses = column([SX.zeros(events), down >= up, up >= down, SX.ones(ends.numel())])
    firing = column([SX.zeros(events), take(firing, own)])
    gaps = state.t - state.last_fired
    # A step that spans many recurrences of a switch takes several more to close in on one.
    gap = casadi.mmin(if_else(firing * reverses * (gaps > 0), gaps, math.inf))
    step = casadi.fmin(state.event_step, casadi.fmax(gap, 4 * state.event_tolerance))
    after = replace(after, event_step=step)
    return _counted(after, firing, if_else(gaps > 0, reverses * _weights(state), 1))


def after_events(flow: Flow, state: SimulationState, firing: SX) -> SimulationState:
    """The state after the resets of those `firing` events that need not wait for another."""
    equations, count = flow.equations, flow.equations.guards.numel()
    events = _ready_to_fire(flow.switching.plain, firing[:count, 0])
    reset = flow.value(take(equations.reset, flow.places), state)
    firing = column([events, SX.zeros(firing.numel() - count)])
    gaps = state.t - state.last_fired
    # The next event may come sooner than the last did, as with a ball that bounces.
    gap = casadi.mmin(if_else(firing, gaps, math.inf))
    # A fixed step is cut only where events recur within two of them.
    fixed = flow.switching.method.fixed
    step = if_else(gap > 0, gap / 2, math.inf) if fixed else gap / 10
    after = replace(state, x=casadi.substitute(reset, equations.fired, events))
    turning, trapped = _rebounds(flow, state, after)
    step = casadi.fmin(step, casadi.mmin(if_else(events, turning, math.inf)))
    after = replace(
        after,
        thresholds=if_else(firing, math.inf, state.thresholds),
        event_step=casadi.fmax(step, 4 * state.event_tolerance),
    )
    trapped = column([trapped, SX.zeros(firing.numel() - count)])
    after = replace(after, zeno_count=if_else(firing * trapped, _ZENO_LIMIT, state.zeno_count))
    return _counted(after, firing * (1 - trapped), _weights(state))


def _rebounds(flow: Flow, before: SimulationState, after: SimulationState) -> tuple[SX, SX]:
    """Looks at guards that a reset has turned back, as that of a ball which has bounced.

    Returns how soon each will rise again, and whether it will do so without having been negative.
    Then its event could not fire again, and the ball would fall through the floor.
    """
    guards = flow.equations.guards
    rates, reach = flow.switching.rate(guards), _BRIEF * before.event_tolerance
    x = after.x + reach * flow.value(flow.derivative, after)
    approach, slope, later = (
        flow.value(rates, one) for one in (before, after, replace(after, t=after.t + reach, x=x))
    )
    curvature, height = (later - slope) / reach, flow.value(guards, after)
    at_zero = height <= 4 * before.event_tolerance * approach
    rebounds = (approach > 0) * (slope <= 0) * (curvature > 0) * at_zero
    trapped = if_else(rebounds, height >= slope**2 / (2 * curvature), 0)
    return if_else(rebounds, -slope / curvature, math.inf), trapped


def _weights(state: SimulationState) -> SX:
    """How much it adds to its Zeno count if a guard fires now."""
    return if_else(state.t - state.last_fired < _BRIEF * state.event_tolerance, _ACCUMULATING, 1)


def _counted(state: SimulationState, firing: SX, weights: SX) -> SimulationState:
    """Adds the `weights` to the Zeno counts of the guards that fire too fast, and clears others."""
    shortest = casadi.fmax(state.span / limits.EVENTS, 10 * state.event_tolerance)
    rapid = (state.t - state.last_fired < shortest) * (weights > 0)
    zeno_count = if_else(firing, rapid * (state.zeno_count + weights), state.zeno_count)
    return replace(
        state,
        last_fired=if_else(firing, state.t, state.last_fired),
        zeno_count=zeno_count,
        aim=math.inf,
        aims=0,
        failures=0,
        status=(casadi.mmax(zeno_count) >= _ZENO_LIMIT) * Status.CHATTER.value,
    )


def _ready_to_fire(equations: HybridEquations, firing: SX) -> SX:
    """Of the guards that are `firing`, those that read no mode which is about to switch.

    Blocks that read each other's modes fire together.
    """
    traces = {trace.name: trace for trace in equations.continuous if trace.guards.numel()}
    modes = {
        symbol.element_hash(): name
        for name, trace in traces.items()
        if trace.switches
        for symbol in trace.state.elements()
    }
    if not modes:
        return firing
    sizes = [trace.guards.numel() for trace in traces.values()]
    flags = dict(zip(traces, symbolic.split(firing, sizes), strict=True))
    graph = nx.DiGraph()
    graph.add_nodes_from(traces)
    for name, guards in zip(traces, symbolic.split(equations.guards, sizes), strict=True):
        read = (symbol.element_hash() for symbol in symbols_in([guards]))
        graph.add_edges_from((modes[key], name) for key in read if key in modes)
    group = nx.condensation(graph).graph["mapping"]

    def free(name: str) -> SX:
        ahead = [flags[other] for other in graph.pred[name] if group[other] != group[name]]
        return casadi.sum1(symbolic.column([0, *ahead])) == 0

    return symbolic.column([flags[name] * free(name) for name in traces])
