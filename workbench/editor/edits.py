"""The edits that the page can ask for. Each changes the diagram's data, and `patch` its text."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from senseloop.editor.buffer import End, TextBuffer
from senseloop.engine.diagram import ENTRY_NAME, SECTIONS, Sections, ends_of, is_variant
from senseloop.engine.errors import InputError, suggest
from senseloop.reference.schema import is_reference, schema_of, section_of
from senseloop.rewriting.outline import MERGE, Alias, Data, entries_of, outline
from senseloop.rewriting.patch import patch

Position = tuple[int, int]
_SECTION_ORDER = list(Sections.model_fields)


class _Edit(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def change(self, data: Data, buffer: TextBuffer) -> str | None:
        """Changes `data` in place, and gives the block to select afterwards, if any."""
        raise NotImplementedError

    def apply(self, buffer: TextBuffer) -> tuple[str, str | None]:
        """The new text, and the block to select."""
        if buffer.draft.problems:  # Such as a decimal comma, which an edit would hide.
            raise InputError.of(buffer.draft.problems)
        data = outline(buffer.text).data or {}
        if not isinstance(data, dict):
            raise InputError("this text is no diagram. Mend it in the YAML pane first.")
        selected = self.change(data, buffer)
        return patch(buffer.text, data), selected


class Add(_Edit):
    do: Literal["add"]
    type: str
    at: Position | None = None

    def change(self, data: Data, buffer: TextBuffer) -> str:
        name = _unique_name(self.type, _names(data))
        _collection_at(data, [section_of(_block_type(buffer, self.type))])[name] = {
            "type": self.type
        }
        if self.at:
            Move(do="move", block=name, to=self.at).change(data, buffer)
        return name


class Move(_Edit):
    do: Literal["move"]
    block: str
    to: Position

    def change(self, data: Data, buffer: TextBuffer) -> str:
        _collection_at(data, ["positions"])[self.block] = [str(pixels) for pixels in self.to]
        return self.block


class Arrange(_Edit):
    do: Literal["arrange"]

    def change(self, data: Data, buffer: TextBuffer) -> None:
        data.pop("positions", None)


class Set(_Edit):
    """Sets a value as it was typed; an empty one is removed, which gives the default."""

    do: Literal["set"]
    path: list[str] = Field(min_length=2)
    value: str

    def change(self, data: Data, buffer: TextBuffer) -> None:
        owner, name = _collection_at(data, self.path[:-1]), self.path[-1]
        if self.value.strip():
            owner[name] = _parse_value(self.value)
        else:
            owner.pop(name, None)


class Offer(_Edit):
    """Adds a choice to a block, making it a Variant. Shared parameters are copied."""

    do: Literal["offer"]
    block: str
    type: str

    def change(self, data: Data, buffer: TextBuffer) -> None:
        section = _section_with(data, self.block)
        variant = _collection_at(data, [section, self.block])
        if not is_variant(variant):
            choices = {_unique_name(str(variant.get("type", "first")), ()): variant}
            variant = {"type": "Variant", "active": "", "choices": choices}
            data[section][self.block] = variant
        choices = _collection_at(variant, ["choices"])
        current = entries_of(choices.get(str(variant.get("active") or next(iter(choices), ""))))
        fields = _block_type(buffer, self.type).model_fields
        name = _unique_name(self.type, choices)
        choices[name] = {"type": self.type} | {k: v for k, v in current.items() if k in fields}
        if "follows" not in variant:
            variant["active"] = name


class Connect(_Edit):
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
        tail = ".".join([*self.source, pick]) if pick else _end_text(self.source, "out", buffer)
        if self.instead_of:
            Disconnect(do="disconnect", target=self.instead_of).change(data, buffer)
        if output := _output_name(self.target[0], buffer):
            _collection_at(data, ["outputs"])[output] = tail
            return
        wire = f"{tail} -> {_end_text(self.target, 'in', buffer)}"
        if not _remove_links(data, buffer, lambda _, target: target == self.target, wire):
            _collection_at(data, ["wires"], list).append(wire)


class Disconnect(_Edit):
    do: Literal["disconnect"]
    target: End

    def change(self, data: Data, buffer: TextBuffer) -> None:
        if output := _output_name(self.target[0], buffer):
            _collection_at(data, ["outputs"]).pop(output, None)
        _remove_links(data, buffer, lambda _, target: target == self.target)


class Remove(_Edit):
    """Removes a block with its wires. A parameter that names it stays, and shows as a problem."""

    do: Literal["remove"]
    block: str

    def change(self, data: Data, buffer: TextBuffer) -> None:
        name = self.block
        if output := _output_name(name, buffer):
            _drop(data, "outputs", lambda key, _: key == output)
        else:
            section = _section_with(data, name)
            _remove_links(data, buffer, lambda source, target: name in (source, target[0]))
            _drop(data, section, lambda key, _: key == name)
            for section in ("record", "outputs"):
                _drop(data, section, lambda _, end: str(end).partition(".")[0] == name)
        _drop(data, "positions", lambda key, _: key == name)
        for section in ("record", "positions"):
            if section in data and not data[section]:
                del data[section]


class Rename(_Edit):
    """Renames a block wherever it is named."""

    do: Literal["rename"]
    block: str
    to: str

    def change(self, data: Data, buffer: TextBuffer) -> str:
        old, new = self.block, self.to.strip()
        if not ENTRY_NAME.fullmatch(new):
            raise InputError(f"'{new}' cannot be a name. Use letters, digits, _ and -.")
        if new != old and new in _names(data):
            raise InputError(f"there already is a '{new}'. Choose another name.")
        _rename_key(data, "positions", old, new)
        if output := _output_name(old, buffer):
            _rename_key(data, "outputs", output, new)
            return new
        _rename_key(data, _section_with(data, old), old, new)
        mention = re.compile(rf"(^|->)(\s*){re.escape(old)}(?=\.|\s*(->|$))")
        for section in ("wires", "record", "outputs"):
            for key, value in _items(data.get(section)):
                if isinstance(value, str) and mention.search(value):
                    data[section][key] = mention.sub(rf"\g<1>\g<2>{new}", value)
        for spec in _specs(data):
            kind = buffer.library.get(str(entries_of(spec).get("type")))
            for key, parameter in schema_of(kind)["properties"].items() if kind else ():
                if spec.get(key) == old and (key == "follows" or is_reference(parameter)):
                    spec[key] = new
        return new


Edit = Annotated[
    Add | Move | Arrange | Set | Offer | Connect | Disconnect | Remove | Rename,
    Field(discriminator="do"),
]


def _block_type(buffer: TextBuffer, name: str) -> type[BaseModel]:
    if name not in buffer.library:
        raise InputError(f"unknown type '{name}'. {suggest(name, buffer.library)}")
    return buffer.library[name]


def _collection_at(data: Data, path: Iterable[str], kind: type = dict) -> Any:
    """The collection at a path, created if absent. A new section goes in the standard order."""
    for depth, key in enumerate(path):
        if not depth and key not in data and key in _SECTION_ORDER:
            _insert_section(data, key)
        if data.get(key, "") in ("", "~", "null"):
            data[key] = kind()
        if kind is dict and isinstance(data[key], Alias):  # So that only this use of it changes.
            data[key] = {MERGE: data[key]}
        data = data[key]
        if not isinstance(data, kind):
            raise InputError(f"'{key}' is an alias or has a wrong shape. Edit it in the YAML pane.")
    return data


def _insert_section(data: Data, section: str) -> None:
    later = _SECTION_ORDER[_SECTION_ORDER.index(section) :]
    following = list(itertools.dropwhile(lambda key: key not in later, data))
    data[section] = ""
    for key in following:
        data[key] = data.pop(key)


def _items(collection: Data) -> list[tuple[Any, Data]]:
    if isinstance(collection, dict):
        return list(collection.items())
    return list(enumerate(collection)) if isinstance(collection, list) else []


def _keys(collection: Data) -> list[Data]:
    """The keys of a mapping, or the items of a list of names."""
    return list(collection) if isinstance(collection, dict | list) else []


def _names(data: Data) -> list[str]:
    return [name for key in (*SECTIONS, "inputs", "outputs") for name in _keys(data.get(key))]


def _section_with(data: Data, name: str) -> str:
    for section in (*SECTIONS, "inputs"):
        if name in _keys(data.get(section)):
            return section
    raise InputError(f"'{name}' is not written out in this text. Edit it in the YAML pane.")


def _specs(data: Data) -> Iterator[dict[str, Data]]:
    """Every entry's mapping, and that of every choice."""
    for _, spec in itertools.chain.from_iterable(_items(data.get(key)) for key in SECTIONS):
        choices = _items(spec.get("choices")) if is_variant(spec) else []
        yield from (one for one in [spec, *dict(choices).values()] if isinstance(one, dict))


def _drop(data: Data, section: str, unwanted: Callable[[Data, Data], bool]) -> None:
    entries = data.get(section)
    if isinstance(entries, dict):
        data[section] = {key: value for key, value in entries.items() if not unwanted(key, value)}
    elif isinstance(entries, list):
        data[section] = [value for value in entries if not unwanted(value, value)]


def _rename_key(data: Data, section: str, old: str, new: str) -> None:
    entries = data.get(section)
    if isinstance(entries, dict):
        data[section] = {new if key == old else key: value for key, value in entries.items()}
    elif isinstance(entries, list):
        data[section] = [new if value == old else value for value in entries]


def _unique_name(kind: str, taken: Collection[str]) -> str:
    """`TransferFunction` gives `transfer_function`, then `transfer_function2`."""
    stem = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", kind).lower()
    names = itertools.chain([stem], (f"{stem}{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


def _parse_value(text: str) -> Data:
    """Parses typed text as YAML. Bare signs such as `-` or `*/` are taken as strings."""
    return outline(text).data if text.strip(" +-*/") else text.strip()


def _output_name(node: str, buffer: TextBuffer) -> str | None:
    """The key under `outputs` that a node of the graph stands for."""
    name = node.removesuffix(" (output)")
    declared = name in _keys((buffer.draft.document.data or {}).get("outputs"))
    return name if declared and buffer.graph.nodes.get(node, {}).get("role") == "output" else None


def _end_text(end: End, plain: str, buffer: TextBuffer) -> str:
    """A wire end as text. The port is left out if it is the only one and is named `plain`."""
    name, port = end
    return name if (plain,) == (port,) and (plain,) in buffer.ports(name) else f"{name}.{port}"


def _remove_links(
    data: Data, buffer: TextBuffer, unwanted: Callable[[str, End], bool], instead: str | None = None
) -> bool:
    """Removes the arrows for which `unwanted(source block, target)` holds, splitting chains.

    The wire `instead` replaces the first of them. Returns whether any arrow was removed.
    """
    wires, found = [], False
    for _, chain in _items(data.get("wires")):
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
        _collection_at(data, ["wires"], list)[:] = wires
    return found
