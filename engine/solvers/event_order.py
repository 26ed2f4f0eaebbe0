"""Orders the events of one instant, so that none acts on a signal that is about to switch."""

import casadi
import networkx as nx
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.model import HybridEquations, symbols_in


def ready_to_fire(equations: HybridEquations, firing: SX) -> SX:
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
    *parts, crossings = symbolic.split(firing, [*sizes, firing.numel() - sum(sizes)])
    flags = dict(zip(traces, parts, strict=True))
    graph = nx.DiGraph()
    graph.add_nodes_from(traces)
    for name, guards in zip(traces, symbolic.split(equations.guards, sizes), strict=True):
        read = (symbol.element_hash() for symbol in symbols_in([guards]))
        graph.add_edges_from((modes[key], name) for key in read if key in modes)
    group = nx.condensation(graph).graph["mapping"]

    def free(name: str) -> SX:
        ahead = [flags[other] for other in graph.pred[name] if group[other] != group[name]]
        return casadi.sum1(symbolic.column([0, *ahead])) == 0

    return symbolic.column([*(flags[name] * free(name) for name in traces), crossings])
