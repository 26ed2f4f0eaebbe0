"""Partitions the continuous states into those that hits and events can affect, and the rest."""

from collections.abc import Collection

import networkx as nx
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.model import HybridEquations, symbols_in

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
