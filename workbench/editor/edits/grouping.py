"""Moves blocks into a subsystem, whose ports are the wires that the move cuts."""

from collections.abc import Collection

from senseloop.editor.buffer import End, TextBuffer
from senseloop.editor.edits.base import Position, editable_data
from senseloop.editor.edits.clipboard import excerpt
from senseloop.editor.edits.entries import check_name, references
from senseloop.editor.edits.positions import place
from senseloop.editor.edits.tree import (
    collection_at,
    drop,
    entry_names,
    items_of,
    keys_of,
    unique_name,
)
from senseloop.editor.edits.wires import end_text, remove_links
from senseloop.engine.diagram import SECTIONS, Source
from senseloop.engine.errors import InputError
from senseloop.rewriting.outline import Data
from senseloop.rewriting.patch import patch

_PORT_GAP, _PORT_PITCH = 220, 100  # pixels from the blocks' corners, and between ports


def group(buffer: TextBuffer, drawn: dict[str, Position], name: str) -> tuple[str, str]:
    """The text of the diagram with a Subsystem in place of those blocks, and that of its file."""
    outer, inner = editable_data(buffer), excerpt(buffer, drawn)
    moved = entry_names(inner)
    if ports := sorted(drawn.keys() - {*moved}):
        raise InputError(f"'{ports[0]}' is a port of this diagram. Leave it out of the selection.")
    for section in (*SECTIONS, "positions"):
        drop(outer, section, lambda key, _: key in moved)
    check_name(name, outer)
    _check_references(inner, entry_names(outer), buffer)
    _check_references(outer, moved, buffer)

    spec: Data = {"type": "Subsystem", "diagram": f"{name}.yaml"}
    if "parameters" in inner:
        spec["parameters"] = {key: key for key in inner["parameters"]}
    collection_at(outer, ["blocks"])[name] = spec
    _Boundary(buffer, name, inner).rewire(outer)
    _place_ports(inner)
    left, top = (min(at[axis] for at in drawn.values()) for axis in (0, 1))
    place(outer, name, (left, top))
    return patch(buffer.text, outer), patch("", inner)


def _check_references(data: Data, absent: Collection[str], buffer: TextBuffer) -> None:
    for spec, key in references(data, buffer):
        for named in spec[key] if isinstance(spec[key], list) else [spec[key]]:
            if named in absent:
                raise InputError(
                    f"a block names '{named}' as its `{key}`, and a name cannot reach into or out "
                    "of a subsystem. Select both blocks, or neither."
                )


class _Boundary:
    """Gives the subsystem a port for each signal that enters or leaves it."""

    def __init__(self, buffer: TextBuffer, name: str, inner: Data) -> None:
        self.buffer, self.name, self.inner = buffer, name, inner
        self.moved = entry_names(inner)
        self.ports: dict[End, str] = {}

    def rewire(self, outer: Data) -> None:
        netlist, moved, wires = self.buffer.parsed[0], self.moved, []
        for target, source in netlist.wires.items():
            head = end_text(target, "in", self.buffer)
            if source.block in moved and target[0] not in moved:
                wires.append(f"{self.leaving(source)} -> {head}")
            elif source.block and source.block not in moved and target[0] in moved:
                port = self.port(source, "inputs")
                wires.append(f"{self.signal(source)} -> {self.name}.{port}")
                tail = f"{port}.out.{source.pick}" if source.pick else port
                collection_at(self.inner, ["wires"], list).append(f"{tail} -> {head}")
        cut = [
            link for _, chain in items_of(outer.get("wires")) for link in self.buffer.links(chain)
        ]
        for link in cut:
            crossing = (link.tail.partition(".")[0] in moved) != (link.target[0] in moved)
            if crossing and link.target not in netlist.wires:
                raise InputError(
                    f"the wire {link.tail} -> {link.head} has no input to go to. Remove it, or "
                    "select both of its ends."
                )
        remove_links(outer, self.buffer, lambda tail, head: tail in moved or head[0] in moved)
        if wires:
            collection_at(outer, ["wires"], list).extend(dict.fromkeys(wires))
        record = netlist.record or {}  # It lacks the outputs of a variant's other choices.
        drop(outer, "record", lambda end, _: end not in record and str(end).split(".")[0] in moved)
        for key, end in items_of(outer.get("record")):
            if end in record and record[end].block in moved:
                outer["record"][key] = self.leaving(record[end])
        for key, source in netlist.outputs.items():
            if source.block in moved:
                collection_at(outer, ["outputs"])[key] = self.leaving(source)

    def signal(self, source: Source) -> str:
        return end_text((source.block, source.port), "out", self.buffer)

    def leaving(self, source: Source) -> str:
        """How the outer diagram now names a signal of a moved block."""
        return ".".join(filter(None, [self.name, self.port(source, "outputs"), source.pick]))

    def port(self, source: Source, section: str) -> str:
        if (end := (source.block, source.port)) not in self.ports:
            entering = section == "inputs"
            name = unique_name(source.block if entering else source.port, entry_names(self.inner))
            if entering:
                collection_at(self.inner, [section], list).append(name)
            else:
                collection_at(self.inner, [section])[name] = self.signal(source)
            self.ports[end] = name
        return self.ports[end]


def _place_ports(inner: Data) -> None:
    right = max(int(x) for x, _ in inner["positions"].values())
    for section, x in (("inputs", -_PORT_GAP), ("outputs", right + _PORT_GAP)):
        for row, port in enumerate(keys_of(inner.get(section))):
            place(inner, port, (x, row * _PORT_PITCH))
