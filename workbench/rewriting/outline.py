"""A concrete syntax tree of YAML: each value as it is written, and its position in the text."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from senseloop.engine.errors import InputError
from senseloop.engine.limits import YAML_DEPTH

Data = Any
"""A scalar's text, or a list or dict of data. An absent value is the empty string."""

MERGE = "<<"
_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NOT_TEXT = re.compile(r"[-+]?\.?(\d[\w.+-]*|inf|nan)|true|false|null|~|\*.*|", re.IGNORECASE)
_INDICATOR = re.compile(r"(?:\s|#.*)*[:-]?")
_UNSAFE = re.compile(r"""^[-?:](\s|$)|^[\s,\[\]{}#&*!|>'"%@`]|:(\s|$)|\s#|\s$|^(---|\.\.\.)""")
_UNSAFE_IN_FLOW = re.compile(r"[,\[\]{}?]|^:")


class Quoted(str):
    """Text that would mean something else, such as a number, without its quotes."""


class Alias(str):
    """A YAML alias, `*name`, which refers to the value with the anchor `&name`."""

    meaning: Data = ""
    """That value, if it is a collection."""


@dataclass
class Entry:
    """An item of a collection. `head` is where its key and colon, or its dash, end."""

    start: int
    head: int
    end: int
    key: "Node | None"
    value: "Node"


@dataclass
class Node:
    """A value and its span. A block collection's span runs to the end of its last line."""

    data: Data
    start: int
    end: int
    block: bool = False
    quote: str = ""
    anchor: str = ""
    entries: list[Entry] = field(default_factory=list)


def outline(text: str) -> Node:
    """Parse a text of one YAML document into a tree of nodes."""
    events = yaml.parse(text, _PARSER)
    anchors: dict[str, Node] = {}
    try:
        roots = [
            _node(text, next(events), events, anchors, 0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except (yaml.YAMLError, UnicodeError) as error:
        cause = getattr(error, "problem", None) or "it holds a character that YAML forbids"
        raise InputError(f"this is not valid YAML: {cause}.") from None
    if len(roots) > 1:
        raise InputError("there is more than one YAML document. Remove the line '---'.")
    return roots[0] if roots else Node("", len(text), len(text))


def _node(
    text: str, event: Any, events: Iterator[Any], anchors: dict[str, Node], depth: int
) -> Node:
    start, end = event.start_mark.index, event.end_mark.index
    if isinstance(event, yaml.AliasEvent):
        alias = Alias(text[start:end])
        if anchored := anchors.get(str(event.anchor)):
            alias.meaning = anchored.data
        return Node(alias, start, end)
    anchor = f"&{event.anchor} " if event.anchor else ""
    if isinstance(event, yaml.ScalarEvent):
        quoted = event.style and _NOT_TEXT.fullmatch(event.value)
        data = Quoted(event.value) if quoted else event.value
        quote = event.style if event.style in ("'", '"') else ""
        return Node(data, start, start + len(text[start:end].rstrip()), False, quote, anchor)
    if depth > YAML_DEPTH:
        raise InputError(f"values are nested more than {YAML_DEPTH} deep. Flatten them.")

    is_mapping = isinstance(event, yaml.MappingStartEvent)
    node = Node({} if is_mapping else [], start, end, not event.flow_style, "", anchor)
    # The parser's mark for a sequence that is not indented lies after its first dash.
    reached = end - (node.block and not is_mapping and end > start and text[end - 1] == "-")
    while not isinstance(event := next(events), yaml.CollectionEndEvent):
        first = _node(text, event, events, anchors, depth + 1)
        if is_mapping:
            if not isinstance(first.data, str) or first.data in node.data:
                raise InputError(f"the key {spell(first.data)} is repeated or is no name.")
            value = _node(text, next(events), events, anchors, depth + 1)
            entry = Entry(first.start, _past_indicator(text, first.end), value.end, first, value)
            node.data[first.data] = value.data
        else:
            head = _past_indicator(text, reached) if node.block else first.start
            entry = Entry(head - node.block, head, first.end, None, first)
            node.data.append(first.data)
        if entry.value.start == entry.value.end:  # An absent value has no place of its own.
            entry.value.start = entry.value.end = entry.end = entry.head
        if node.block:
            entry.end = _line_end(text, entry.end)
        reached = entry.end
        node.entries.append(entry)
    if node.block:
        node.start, node.end = node.entries[0].start, reached
    else:
        node.end = event.end_mark.index  # type: ignore[union-attr]
    if anchor:
        anchors[anchor[1:-1]] = node
    return node


def entries_of(data: Data) -> dict[str, Data]:
    """A mapping's entries, with those that it takes from an alias or through `<<`."""
    data = data.meaning if isinstance(data, Alias) else data
    if not isinstance(data, dict):
        return {}
    bases = data.get(MERGE, [])
    entries = {key: value for key, value in data.items() if key != MERGE}
    for base in bases if isinstance(bases, list) else [bases]:
        entries = entries_of(base) | entries
    return entries


def _past_indicator(text: str, start: int) -> int:
    found = _INDICATOR.match(text, start)
    return found.end() if found and found[0].endswith((":", "-")) else start


def _line_end(text: str, start: int) -> int:
    end = text.find("\n", start)
    return len(text) if end < 0 else end


def spell(data: Data, in_flow: bool = False, quote: str = "") -> str:
    """Write data as one line of YAML, with quotes only where needed or asked for by `quote`."""
    if isinstance(data, dict):
        pairs = (f"{spell(key, True)}: {spell(value, True)}" for key, value in data.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(data, list):
        return "[" + ", ".join(spell(item, True) for item in data) + "]"
    if isinstance(data, Alias):
        return str(data)
    if not data.isprintable():
        return '"' + "".join(_escape(char) for char in data) + '"'
    unsafe = _UNSAFE.search(data) or (in_flow and _UNSAFE_IN_FLOW.search(data))
    if not (unsafe or isinstance(data, Quoted) or (quote and not _NOT_TEXT.fullmatch(data))):
        return str(data)
    if quote == "'":
        return "'" + str(data).replace("'", "''") + "'"
    return json.dumps(data, ensure_ascii=False)


def _escape(char: str) -> str:
    if char.isprintable() or char in "\n\t":
        return json.dumps(char, ensure_ascii=False)[1:-1]
    return f"\\U{ord(char):08x}"


def to_yaml_lines(data: Data) -> list[str]:
    """Write a collection in block style, one entry a line; anything else on one line."""
    if data and isinstance(data, dict):
        return [f"{spell(key)}: {spell(value)}" for key, value in data.items()]
    if data and isinstance(data, list):
        return [f"- {spell(item)}" for item in data]
    return [spell(data)]
