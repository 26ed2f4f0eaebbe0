"""Copies blocks as a diagram of their own, and pastes such a diagram into another."""

import re
from collections.abc import Iterator
from typing import Any, Literal

from senseloop.editor.buffer import TextBuffer
from senseloop.editor.edits.base import BaseEdit, Position, editable_data
from senseloop.editor.edits.entries import rename
from senseloop.editor.edits.positions import place
from senseloop.editor.edits.tree import collection_at, entry_names, items_of, unique_name
from senseloop.engine.diagram import SECTIONS
from senseloop.engine.errors import InputError
from senseloop.output.files import yaml_text
from senseloop.rewriting.outline import Alias, Data, entries_of, outline


class Paste(BaseEdit):
    """Adds what `excerpt` gave. An entry whose name is taken gets a number."""

    do: Literal["paste"]
    text: str
    at: Position
    """Of the top left corner."""

    def change(self, data: Data, buffer: TextBuffer) -> list[str]:
        pasted = entries_of(outline(self.text).data)
        for name in entry_names(pasted):
            if name in entry_names(data):
                taken = {*entry_names(data), *entry_names(pasted)}
                rename(pasted, buffer, name, unique_name(name.rstrip("0123456789") or name, taken))
        for section in SECTIONS:
            if entries := entries_of(pasted.get(section)):
                collection_at(data, [section]).update(entries)
        for name, value in entries_of(pasted.get("parameters")).items():
            if name not in entries_of(data.get("parameters")):
                collection_at(data, ["parameters"])[name] = value
        for _, wire in items_of(pasted.get("wires")):
            collection_at(data, ["wires"], list).append(wire)
        for name, (x, y) in entries_of(pasted.get("positions")).items():
            place(data, name, (int(x) + self.at[0], int(y) + self.at[1]))
        return entry_names(pasted)


def excerpt(buffer: TextBuffer, drawn: dict[str, Position]) -> dict[str, Data]:
    """The data of those entries, with the wires between them and the parameters that they use."""
    data, part = editable_data(buffer), dict[str, Data]()
    for section in SECTIONS:
        for name, spec in entries_of(data.get(section)).items():
            if name in drawn:
                plain = buffer.draft.document.data[section][name]
                collection_at(part, [section])[name] = _without_aliases(spec, plain)
    if not (names := entry_names(part)):
        raise InputError("no block is selected. Select one that is not an input or an output.")
    if used := _used_parameters(part, buffer):
        collection_at(part, ["parameters"]).update(used)
    for _, chain in items_of(data.get("wires")):
        for link in buffer.links(chain):
            if link.tail.partition(".")[0] in names and link.target[0] in names:
                collection_at(part, ["wires"], list).append(f"{link.tail} -> {link.head}")
    left, top = (min(drawn[name][axis] for name in names) for axis in (0, 1))
    for name in names:
        place(part, name, (drawn[name][0] - left, drawn[name][1] - top))
    return part


def _used_parameters(part: Data, buffer: TextBuffer) -> dict[str, Data]:
    """The value of each of the diagram's parameters whose name occurs in a value of `part`."""
    words = {word for text in _scalars(part) for word in re.findall(r"\w+", text)}
    values = buffer.parsed[0].parameters.items()
    used = {name: value for name, value in values if name in words and value is not None}
    return entries_of(outline(yaml_text(used)).data)


def _scalars(value: Data) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for _, item in items_of(value):
        yield from _scalars(item)


def _without_aliases(written: Data, plain: Any) -> Data:
    """The value as it is written or, since its anchors stay behind, as it was read."""
    aliased = any(isinstance(scalar, Alias) for scalar in _scalars(written))
    return outline(yaml_text(plain)).data if aliased else written
