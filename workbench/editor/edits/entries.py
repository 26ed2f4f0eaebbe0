"""Edits that add, remove and rename blocks, and the ports of a subsystem."""

import itertools
import re
from collections.abc import Iterator
from typing import Literal

from pydantic import BaseModel

from senseloop.editor.buffer import TextBuffer
from senseloop.editor.edits.base import BaseEdit, Position
from senseloop.editor.edits.positions import place
from senseloop.editor.edits.tree import (
    collection_at,
    drop,
    entry_names,
    items_of,
    rename_key,
    section_with,
    unique_name,
)
from senseloop.editor.edits.wires import output_name, remove_links
from senseloop.engine.diagram import ENTRY_NAME, SECTIONS, is_variant
from senseloop.engine.errors import InputError, suggest
from senseloop.reference.schema import alternatives, is_reference, schema_of, section_of
from senseloop.rewriting.outline import Data, Quoted, entries_of


class Add(BaseEdit):
    do: Literal["add"]
    type: str
    at: Position | None = None

    def change(self, data: Data, buffer: TextBuffer) -> list[str]:
        name = unique_name(self.type, entry_names(data))
        if self.type in buffer.library or self.type not in ("Input", "Output"):
            section = section_of(_block_type(buffer, self.type))
            collection_at(data, [section])[name] = {"type": self.type}
        elif self.type == "Output":
            collection_at(data, ["outputs"])[name] = Quoted("")
        elif isinstance(data.get("inputs"), dict):
            data["inputs"][name] = ""
        else:
            collection_at(data, ["inputs"], list).append(name)
        if self.at:
            place(data, name, self.at)
        return [name]


class Offer(BaseEdit):
    """Adds a choice to a block, making it a Variant. Shared parameters are copied."""

    do: Literal["offer"]
    block: str
    type: str

    def change(self, data: Data, buffer: TextBuffer) -> None:
        section = section_with(data, self.block)
        variant = collection_at(data, [section, self.block])
        if not is_variant(variant):
            choices = {unique_name(str(variant.get("type", "first")), ()): variant}
            variant = {"type": "Variant", "active": "", "choices": choices}
            data[section][self.block] = variant
        choices = collection_at(variant, ["choices"])
        current = entries_of(choices.get(str(variant.get("active") or next(iter(choices), ""))))
        fields = _block_type(buffer, self.type).model_fields
        name = unique_name(self.type, choices)
        choices[name] = {"type": self.type} | {k: v for k, v in current.items() if k in fields}
        if "follows" not in variant:
            variant["active"] = name


class Relocate(BaseEdit):
    """Makes a block a model, which is not run and has no wires, or a model a block."""

    do: Literal["relocate"]
    block: str
    section: Literal["blocks", "models"]

    def change(self, data: Data, buffer: TextBuffer) -> None:
        spec = collection_at(data, [section_with(data, self.block)])[self.block]
        _take_out(data, buffer, self.block)
        collection_at(data, [self.section])[self.block] = spec


class Remove(BaseEdit):
    """Removes a block with its wires. A parameter that names it stays, and shows as a problem."""

    do: Literal["remove"]
    block: str

    def change(self, data: Data, buffer: TextBuffer) -> None:
        if output := output_name(self.block, buffer):
            drop(data, "outputs", lambda key, _: key == output)
        else:
            _take_out(data, buffer, self.block)
        drop(data, "positions", lambda key, _: key == self.block)
        if "positions" in data and not data["positions"]:
            del data["positions"]


class Rename(BaseEdit):
    do: Literal["rename"]
    block: str
    to: str

    def change(self, data: Data, buffer: TextBuffer) -> list[str]:
        old, new = self.block, self.to.strip()
        if new != old:
            check_name(new, data)
        if output := output_name(old, buffer):
            rename_key(data, "positions", old, new)
            rename_key(data, "outputs", output, new)
        else:
            rename(data, buffer, old, new)
        return [new]


def check_name(name: str, data: Data) -> None:
    if not ENTRY_NAME.fullmatch(name):
        raise InputError(f"'{name}' cannot be a name. Use letters, digits, _ and -.")
    if name in entry_names(data):
        raise InputError(f"there already is a '{name}'. Choose another name.")


def rename(data: Data, buffer: TextBuffer, old: str, new: str) -> None:
    """Renames an entry wherever it is named."""
    rename_key(data, "positions", old, new)
    rename_key(data, section_with(data, old), old, new)
    mention = re.compile(rf"(^|->)(\s*){re.escape(old)}(?=\.|\s*(->|$))")
    for section in ("wires", "record", "outputs"):
        for key, value in items_of(data.get(section)):
            if isinstance(value, str) and mention.search(value):
                data[section][key] = mention.sub(rf"\g<1>\g<2>{new}", value)
    for spec, key in references(data, buffer):
        if spec[key] == old:
            spec[key] = new
        elif isinstance(spec[key], list):
            spec[key] = [new if name == old else name for name in spec[key]]


def references(data: Data, buffer: TextBuffer) -> Iterator[tuple[dict[str, Data], str]]:
    """Each parameter that names other entries, as the mapping that holds it and its key."""
    for spec in _specs(data):
        kind = buffer.library.get(str(entries_of(spec).get("type")))
        for key, parameter in schema_of(kind)["properties"].items() if kind else ():
            forms = [parameter, *(one.get("items", {}) for one in alternatives(parameter))]
            if key in spec and (key == "follows" or any(map(is_reference, forms))):
                yield spec, key


def _take_out(data: Data, buffer: TextBuffer, name: str) -> None:
    """Removes an entry with its wires and records."""
    section = section_with(data, name)
    remove_links(data, buffer, lambda source, target: name in (source, target[0]))
    drop(data, section, lambda key, _: key == name)
    drop(data, "record", lambda _, end: str(end).partition(".")[0] == name)
    for key, end in items_of(data.get("outputs")):
        if str(end).partition(".")[0] == name:
            data["outputs"][key] = Quoted("")
    for section in ("record", "models"):
        if section in data and not data[section]:
            del data[section]


def _block_type(buffer: TextBuffer, name: str) -> type[BaseModel]:
    if name not in buffer.library:
        raise InputError(f"unknown type '{name}'. {suggest(name, buffer.library)}")
    return buffer.library[name]


def _specs(data: Data) -> Iterator[dict[str, Data]]:
    """Every entry's mapping, and that of every choice."""
    for _, spec in itertools.chain.from_iterable(items_of(data.get(key)) for key in SECTIONS):
        choices = items_of(spec.get("choices")) if is_variant(spec) else []
        yield from (one for one in [spec, *dict(choices).values()] if isinstance(one, dict))
