"""Edits of the wires, and of which signals are recorded."""

import itertools
from collections.abc import Callable
from typing import Literal

from pydantic import Field

from senseloop.editor.buffer import End, TextBuffer
from senseloop.editor.edits.base import BaseEdit
from senseloop.editor.edits.tree import (
    collection_at,
    drop,
    items_of,
    keys_of,
)
from senseloop.engine.diagram import ends_of
from senseloop.rewriting.outline import Data, Quoted


class Connect(BaseEdit):
    """Wires `source` to `target`, replacing its old wire. Also disconnects `instead_of`."""

    do: Literal["connect"]
    source: End
    target: End
    pick: str = Field("", pattern=r"^[^>]*$")
    instead_of: End | None = None

    def change(self, data: Data, buffer: TextBuffer) -> None:
        if self.instead_of == self.target:
            return
        pick = self.pick.strip()
        tail = ".".join([*self.source, pick]) if pick else end_text(self.source, "out", buffer)
        if self.instead_of:
            Disconnect(do="disconnect", target=self.instead_of).change(data, buffer)
        if output := output_name(self.target[0], buffer):
            collection_at(data, ["outputs"])[output] = tail
            return
        wire = f"{tail} -> {end_text(self.target, 'in', buffer)}"
        if not remove_links(data, buffer, lambda _, target: target == self.target, wire):
            collection_at(data, ["wires"], list).append(wire)


class Disconnect(BaseEdit):
    do: Literal["disconnect"]
    target: End

    def change(self, data: Data, buffer: TextBuffer) -> None:
        if output := output_name(self.target[0], buffer):
            collection_at(data, ["outputs"])[output] = Quoted("")
        remove_links(data, buffer, lambda _, target: target == self.target)


class Record(BaseEdit):
    """Adds an output to `record`, or takes it and its channels out."""

    do: Literal["record"]
    output: End
    wanted: bool

    def change(self, data: Data, buffer: TextBuffer) -> None:
        netlist = buffer.parsed[0]
        if netlist.record is None:  # That stands for every output.
            every = [(name, port) for name in netlist.blocks for port in buffer.ports(name)[1]]
            collection_at(data, ["record"], list)[:] = [end_text(e, "out", buffer) for e in every]
        own = {end_text(self.output, "out", buffer)}
        own |= {e for e, at in (netlist.record or {}).items() if (at.block, at.port) == self.output}
        drop(data, "record", lambda end, _: end in own)
        if self.wanted:
            collection_at(data, ["record"], list).append(end_text(self.output, "out", buffer))


def output_name(node: str, buffer: TextBuffer) -> str | None:
    """The key under `outputs` that a node of the graph stands for."""
    name = node.removesuffix(" (output)")
    declared = name in keys_of((buffer.draft.document.data or {}).get("outputs"))
    return name if declared and buffer.graph.nodes.get(node, {}).get("role") == "output" else None


def end_text(end: End, plain: str, buffer: TextBuffer) -> str:
    """A wire end as text. The port is left out if it is the only one and is named `plain`."""
    name, port = end
    return name if (plain,) == (port,) and (plain,) in buffer.ports(name) else f"{name}.{port}"


def remove_links(
    data: Data, buffer: TextBuffer, unwanted: Callable[[str, End], bool], instead: str | None = None
) -> bool:
    """Removes the arrows for which `unwanted(source block, target)` holds, splitting chains.

    The wire `instead` replaces the first of them. Returns whether any arrow was removed.
    """
    wires, found = [], False
    for _, chain in items_of(data.get("wires")):
        links, ends = list(buffer.links(chain)), ends_of(chain)
        cuts = [unwanted(link.tail.partition(".")[0], link.target) for link in links]
        if not any(cuts):
            wires.append(chain)
            continue
        for is_cut, group in itertools.groupby(range(len(links)), cuts.__getitem__):
            run = list(group)
            first, last = run[0], run[-1]
            if not is_cut:
                inner = ends[first + 1 : last + 1]
                wires.append(" -> ".join([links[first].tail, *inner, links[last].head]))
            elif instead and not found:
                wires.append(instead)
            found |= is_cut
    if found:
        collection_at(data, ["wires"], list)[:] = wires
    return found
