"""The text of a diagram that is being edited, parsed as far as its errors allow."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import networkx as nx

from senseloop.drawing import annotated_graph
from senseloop.engine.core import Block
from senseloop.engine.diagram import Library, Netlist, ends_of, links
from senseloop.engine.errors import Problem
from senseloop.loading.draft import Draft
from senseloop.loading.library import Plugin, library_with
from senseloop.output.files import located
from senseloop.rewriting.outline import Data

End = tuple[str, str]
"""A block and one of its ports."""
_COSMETIC = ("title", "description", "positions")


@dataclass(frozen=True)
class Link:
    """One arrow of a wire chain. `tail` and `head` are written as for a single wire."""

    tail: str
    head: str
    target: End


@dataclass(frozen=True)
class TextBuffer:
    """The unsaved text of one file. A property raises InputError if errors prevent parsing it."""

    name: str
    text: str
    path: Path
    plugins: tuple[Plugin, ...]
    root: Path
    """The real folder that `name` starts at."""

    def name_of(self, file: str) -> str:
        """The name of a file that the text refers to."""
        return os.path.relpath(located(self.path.parent / file), self.root)

    @cached_property
    def library(self) -> Library:
        return library_with(self.plugins)

    @cached_property
    def draft(self) -> Draft:
        return Draft.of_text(self.text, self.name, self.path.parent, self.plugins)

    @cached_property
    def parsed(self) -> tuple[Netlist, list[Problem]]:
        return self.draft.netlist()

    @cached_property
    def graph(self) -> nx.MultiDiGraph:
        """The diagram's graph. An incomplete block gets default ports, so it can be wired."""
        netlist = self.parsed[0]
        graph = annotated_graph(netlist)
        for name, entry in netlist.entries.items():
            kind = self.library.get(entry.type)
            faulty = entry.role == "block" and name not in netlist.blocks
            if faulty and kind and issubclass(kind, Block):
                with suppress(Exception):  # Its ports may depend on the missing parameter.
                    _give_ports(graph, name, kind.model_construct())
        for name in self.unwired_outputs:
            ports = {"inputs": ("in",), "outputs": ()}
            graph.add_node(name, type="Output", role="output", choice=None, **ports)
        return graph

    @cached_property
    def unwired_outputs(self) -> list[str]:
        netlist = self.parsed[0]
        outputs = (netlist.document.data or {}).get("outputs")
        ends = outputs.items() if isinstance(outputs, dict) else ()
        return [name for name, end in ends if end == "" and name not in netlist.entries]

    @cached_property
    def digest(self) -> str:
        """A hash that changes with whatever may change a run, in this text or in its files."""
        data = self.draft.document.data or {}
        content = [item for item in data.items() if item[0] not in _COSMETIC]
        for path in sorted(self.parsed[0].files):
            with suppress(OSError):
                content.append((path.name, (path.stat().st_mtime_ns, path.stat().st_size)))
        return hashlib.sha256(repr(content).encode()).hexdigest()

    def ports(self, name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        node = self.graph.nodes.get(name, {})
        return node.get("inputs", ()), node.get("outputs", ())

    def links(self, chain: Data) -> Iterator[Link]:
        for tail, head in links(ends_of(chain), self.ports):
            name, _, port = head.partition(".")
            yield Link(tail, head, (name, port or next(iter(self.ports(name)[0]), "")))


def _give_ports(graph: nx.MultiDiGraph, name: str, block: Block) -> None:
    """Gives a node the block's ports. Wires that name no port move to the first one."""
    inputs, outputs = [port.name for port in block.input_ports()], list(block.output_ports())
    for side, ports, edges, key, unnamed in (
        ("inputs", inputs, graph.in_edges, "target_port", "in"),
        ("outputs", outputs, graph.out_edges, "source_port", "out"),
    ):
        for *_, edge in list(edges(name, data=True)):
            if ports and edge.get(key) == unnamed:
                edge[key] = ports[0]
            elif key in edge and edge[key] not in ports:
                ports.append(edge[key])
        graph.nodes[name][side] = tuple(ports)
