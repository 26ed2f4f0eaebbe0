"""Finds the continuous states that no hit or event can disturb, to be solved straight through."""

from collections.abc import Collection

import networkx as nx
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.model import System, symbols_in

_DISTURBED = ""  # no block has this name


def coasting_blocks(system: System, kinks: SX, busy: Collection[str]) -> set[str]:
    """Blocks whose states share no equation with samples, events, delays or `busy` timetables."""
    restless = [system.z, system.delayed, *(system.traces[name].row for name in busy)]
    if kinks.numel():
        restless.append(system.t)
    owners = {symbol.element_hash(): _DISTURBED for symbol in symbolic.column(restless).elements()}
    for trace in system.continuous:
        owners |= {symbol.element_hash(): trace.name for symbol in trace.state.elements()}
    graph = nx.Graph()
    graph.add_node(_DISTURBED)
    sizes = [trace.state.numel() for trace in system.continuous]
    equations = list(zip(system.continuous, symbolic.split(system.derivative, sizes), strict=True))
    for trace, derivative in equations:
        if trace.state.numel():
            graph.add_node(trace.name)
            read = {owners.get(symbol.element_hash()) for symbol in symbols_in([derivative])}
            graph.add_edges_from((trace.name, name) for name in read if name is not None)
            if trace.jump is not None or trace.reset is not None:
                graph.add_edge(trace.name, _DISTURBED)
    resets = symbolic.split(system.reset, sizes)
    watched = [
        system.guards,
        kinks,
        *(reset for t, reset in zip(system.continuous, resets, strict=True) if t.reset is not None),
        *(delay.signal for delay in system.delays.values()),
    ]
    read = {owners.get(symbol.element_hash()) for symbol in symbols_in(watched)}
    graph.add_edges_from((_DISTURBED, name) for name in read if name is not None)
    return set(graph) - set(nx.node_connected_component(graph, _DISTURBED))
