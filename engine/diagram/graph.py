"""A diagram as a networkx graph."""

import networkx as nx

from senseloop.engine.diagram.netlist import Netlist, Source


def graph_of(netlist: Netlist) -> nx.MultiDiGraph:
    """The graph of whatever could be read. A faulty block has the ports that its wires name.

    Nodes have `type`, `role`, `choice`, `inputs` and `outputs`. An edge's `kind` is "wire", with
    `source_port`, `target_port` and `pick`, or "link", to an entry from one that it names.
    """
    data = netlist.document.data or {}
    positions = given if isinstance(given := data.get("positions"), dict) else {}
    graph = nx.MultiDiGraph(
        title=str(data.get("title") or ""),
        positions={name: tuple(at) for name, at in positions.items() if _is_point(at)},
    )
    for name, entry in netlist.entries.items():
        block = netlist.blocks.get(name)
        fed = block is not None and entry.role == "block"
        graph.add_node(
            name,
            type=entry.type or entry.role.title(),
            role=entry.role,
            choice=entry.choice,
            inputs=tuple(port.name for port in block.input_ports()) if block and fed else (),
            outputs=tuple(block.output_ports()) if block else (),
        )
    for (name, port), source in netlist.wires.items():
        _add_wire(graph, source, name, port)
    for name, source in netlist.outputs.items():
        node = f"{name} (output)" if name in graph else name
        graph.add_node(node, type="Output", role="output", choice=None, inputs=(), outputs=())
        _add_wire(graph, source, node, "in")
    graph.add_edges_from(netlist.links, kind="link")
    return graph


def _add_wire(graph: nx.MultiDiGraph, source: Source, target: str, port: str) -> None:
    if source.block not in graph:
        return
    for node, side, name in ((source.block, "outputs", source.port), (target, "inputs", port)):
        if name not in graph.nodes[node][side]:
            graph.nodes[node][side] += (name,)
    ports = {"source_port": source.port, "target_port": port}
    graph.add_edge(source.block, target, kind="wire", pick=source.pick, **ports)


def _is_point(value: object) -> bool:
    numeric = isinstance(value, list) and all(isinstance(part, int | float) for part in value)
    return numeric and isinstance(value, list) and len(value) == 2
