"""What a block shows besides its type: its main values, and the signs of its inputs."""

from functools import reduce
from operator import getitem
from typing import Any

import networkx as nx

from senseloop.engine.diagram import Netlist, graph_of

_SHOWN = {
    "Constant": ("value",),
    "Gain": ("gain",),
    "PID": ("kp", "ki", "kd"),
    "Quantizer": ("step",),
    "Saturation": ("lower", "upper"),
    "Sine": ("period",),
    "Step": ("time",),
    "Subsystem": ("diagram",),
    "TransportDelay": ("delay",),
    "UnitDelay": ("period",),
    "ZeroOrderHold": ("period",),
}
_SELF_EVIDENT = ("value", "gain", "diagram", "delay")
"""Parameters that are shown without their names."""
_SIGNS = {"Sum": "signs", "Product": "operations"}
_SYMBOLS = str.maketrans("-*/", "−×÷")
_MAX_LENGTH = 22  # A longer text would make its box too wide.


def annotated_graph(netlist: Netlist) -> nx.MultiDiGraph:
    """The diagram's graph, in which a node may have `values` as text, and `signs` by input."""
    graph = graph_of(netlist)
    for name, entry in netlist.entries.items():
        node = graph.nodes[name]
        if entry.type in _SHOWN:
            spec = reduce(getitem, entry.key, netlist.document.data)
            text = ", ".join(_text(key, spec[key]) for key in _SHOWN[entry.type] if key in spec)
            node["values"] = text if len(text) <= _MAX_LENGTH else ""
        if entry.type in _SIGNS:
            signs = getattr(netlist.blocks.get(name), _SIGNS[entry.type], "")
            node["signs"] = dict(zip(node["inputs"], signs.translate(_SYMBOLS), strict=False))
    return graph


def _text(key: str, value: Any) -> str:
    written = str(value).replace("'", "")
    return written if key in _SELF_EVIDENT else f"{key} {written}"
