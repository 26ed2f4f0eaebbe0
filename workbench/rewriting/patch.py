"""Rewrites a YAML text to hold new data, with the smallest change to the text."""

import difflib
import re
from collections.abc import Iterator
from itertools import zip_longest

from senseloop.engine.errors import InputError
from senseloop.rewriting.outline import Data, Entry, Node, outline, spell, to_yaml_lines

_COMMA = re.compile(r"\A((?:\s|#.*\n)*),")


def patch(text: str, data: dict[str, Data]) -> str:
    """The text, rewritten to hold `data`. Comments, order, spacing and spelling are kept.

    A comment on the line of a removed entry goes with it. The result is read back, and refused
    unless it holds exactly `data`.
    """
    root = outline(text)
    if _same(root.data, data):
        return text
    if not isinstance(root.data, dict):
        kept = text[: root.start].rstrip("\n")
        sections = (_new_entry(key, value, 0) for key, value in data.items())
        patched = "\n".join([kept] * bool(kept) + [*sections, ""])
    else:
        ending = "" if text.endswith("\n") else "\n"
        body = _edit_collection(text, root, data, 0)
        patched = text[: root.start] + body + text[root.end :] + ending
    try:
        if _same(outline(patched).data or {}, data):
            return patched
    except InputError:
        pass
    raise InputError("the YAML here is too unusual to edit safely. Make this change in the text.")


def _same(old: Data, new: Data) -> bool:
    return spell(old) == spell(new)


def _align(node: Node, data: Data) -> Iterator[tuple[int | None, tuple[str | None, Data] | None]]:
    """A diff of a collection: the index of each old entry, with the new key and value for it.

    Either is None for an entry that is added or removed. A key replaced in place is renamed.
    """
    is_mapping = isinstance(data, dict)
    items = list(data.items()) if is_mapping else [(None, item) for item in data]
    labels = [list(each) if is_mapping else list(map(spell, each)) for each in (node.data, data)]
    matcher = difflib.SequenceMatcher(None, labels[0], labels[1])
    for _, old, old_end, new, new_end in matcher.get_opcodes():
        yield from zip_longest(range(old, old_end), items[new:new_end])


def _edit_collection(text: str, node: Node, data: Data, depth: int) -> str:
    return (_edit_block if node.block else _edit_flow)(text, node, data, depth)


def _edit_block(text: str, node: Node, data: Data, depth: int) -> str:
    newline = _newline(text, node.start)
    parts = []
    for index, item in _align(node, data):
        if index:  # The blank lines and comments above an entry stay, even if it goes.
            gap = text[node.entries[index - 1].end : node.entries[index].start]
            parts.append(gap[: gap.rfind("\n")])
        if item and index is None:
            parts += [newline, _new_entry(*item, depth).replace("\n", newline)]
        elif item and index is not None:
            parts += [newline, _edit_entry(text, node, node.entries[index], *item, depth)]
    return "".join(parts).lstrip()


def _edit_flow(text: str, node: Node, data: Data, depth: int) -> str:
    if not node.entries or text[node.end - 1] not in "]}":
        return node.anchor + spell(data)
    parts = [text[node.start : node.entries[0].start]]
    comma = ""
    for index, item in _align(node, data):
        gap = " "
        if index:
            gap = text[node.entries[index - 1].end : node.entries[index].start]
            gap = _COMMA.sub(r"\1", gap)
        if item:
            parts.append(comma)
        if "#" in gap or (item and comma):
            parts.append(gap)
        if item and index is None:
            key, value = item
            parts.append(spell([value] if key is None else {key: value})[1:-1])
        elif item and index is not None:
            parts.append(_edit_entry(text, node, node.entries[index], *item, depth))
        comma = "," if item else comma
    closing = text[node.entries[-1].end : node.end]
    return "".join(parts) + (closing if comma else _COMMA.sub(r"\1", closing))


def _new_entry(key: str | None, value: Data, depth: int) -> str:
    if key is None:
        return f"- {spell(value)}"
    return f"{spell(key)}:{_new_value(value, depth == 0)}"


def _new_value(value: Data, is_section: bool, moved: tuple[Data, str] | None = None) -> str:
    """What follows a key. A section, or a table of mappings, gets a line for each entry.

    `moved` is a value that has a text already, which is reused wherever that value occurs.
    """
    if moved and _same(value, moved[0]):
        return moved[1]
    if isinstance(value, str) or not value or not (is_section or _has_table(value)):
        return f" {spell(value)}"
    lines = to_yaml_lines(value)
    if isinstance(value, dict):
        lines = [f"{spell(key)}:{_new_value(item, False, moved)}" for key, item in value.items()]
    return "".join(f"\n{line}" for line in lines).replace("\n", "\n  ")


def _has_table(value: Data) -> bool:
    inner = value.values() if isinstance(value, dict) else ()
    return bool(inner) and (all(isinstance(x, dict) for x in inner) or any(map(_has_table, inner)))


def _nests(value: Data, part: Data) -> bool:
    """Whether `part` is a value in this mapping, at any depth."""
    inner = value.values() if isinstance(value, dict) else ()
    return any(item == part or _nests(item, part) for item in inner)


def _newline(text: str, start: int) -> str:
    """A line break, and the indentation that reaches the column of `start`."""
    return "\n" + " " * (start - text.rfind("\n", 0, start) - 1)


def _edit_entry(
    text: str, parent: Node, entry: Entry, key: str | None, data: Data, depth: int
) -> str:
    old = entry.value
    head = text[entry.start : entry.head]
    if entry.key and key != entry.key.data:
        head = spell(key, not parent.block, entry.key.quote) + text[entry.key.end : entry.head]
    gap, tail = text[entry.head : old.start], text[old.end : entry.end]
    if _same(old.data, data):
        return head + gap + text[old.start : old.end] + tail
    newline = _newline(text, entry.start)
    if parent.block and entry.key and old.entries and _has_table(data) and _nests(data, old.data):
        moved = old.data, text[entry.head : entry.end].replace(newline, "\n")
        return head + _new_value(data, False, moved).replace("\n", newline)
    if old.entries and type(data) is type(old.data):
        body = _edit_collection(text, old, data, depth + 1)
        if data or not old.block:
            return head + gap + body + tail
        return f"{head} {spell(data)}{(gap + body).rstrip()}"
    if old.block:
        return f"{head} {spell(data)}{gap.rstrip()}"
    if depth == 0 and parent.block and data and not isinstance(data, str) and not gap.strip():
        return head + tail + _new_value(data, True).replace("\n", newline)
    space = gap or " " * bool(head)
    return head + space + old.anchor + spell(data, not parent.block, old.quote) + tail
