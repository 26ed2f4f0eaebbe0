"""Edits of parameters and other values."""

from contextlib import suppress
from typing import Literal

from pydantic import Field

from senseloop.editor.buffer import TextBuffer
from senseloop.editor.edits.base import BaseEdit
from senseloop.editor.edits.tree import collection_at, items_of
from senseloop.engine.errors import InputError
from senseloop.rewriting.outline import MERGE, Data, Quoted, entries_of, outline


class Set(BaseEdit):
    """Sets a value as it was typed; an empty one is removed, which gives the default."""

    do: Literal["set"]
    path: list[str] = Field(min_length=1)
    value: str
    verbatim: bool = False
    """Whether it is prose, and not YAML."""

    def change(self, data: Data, buffer: TextBuffer) -> None:
        owner, name = collection_at(data, self.path[:-1]), self.path[-1]
        if not self.value.strip():
            owner.pop(name, None)
        else:
            owner[name] = Quoted(self.value) if self.verbatim else _parse_value(self.value)


class SetRow(BaseEdit):
    """Adds, changes, renames or removes one entry of the mapping at `path`, such as an equation."""

    do: Literal["row"]
    path: list[str] = Field(min_length=1)
    was: str | None = None
    """The entry's name until now; None for a new one."""
    name: str | None = None
    """None removes it."""
    value: str | None = None
    """None keeps it. It needs no quotes, and is YAML only if it is a list or a mapping."""

    def change(self, data: Data, buffer: TextBuffer) -> None:
        owner, key = collection_at(data, self.path[:-1]), self.path[-1]
        if is_name_list(names := entries_of(owner).get(key, "")):
            owner[key] = dict.fromkeys(names, "")
        rows = collection_at(data, self.path)
        name = None if self.name is None else self.name.strip()
        if name == "":
            raise InputError("this row has no name. Give it one.")
        if name != self.was:
            if name in entries_of(rows):
                raise InputError(f"there already is a '{name}'. Choose another name.")
            if self.was is not None:
                kept = [(name if n == self.was else n, v) for n, v in entries_of(rows).items()]
                rows = owner[key] = {n: value for n, value in kept if n is not None}
        if name is not None and (self.value is not None or self.was is None):
            rows[name] = _parse_formula((self.value or "").strip())
        if not rows and key not in entries_of({MERGE: owner.get(MERGE, [])}):
            del owner[key]


def is_name_list(value: Data) -> bool:
    """Whether it is a list of names, which `inputs` takes in place of a mapping."""
    return isinstance(value, list) and all(isinstance(name, str) for name in value)


def _parse_value(text: str) -> Data:
    """Parses typed text as YAML. Bare signs such as `-` or `*/` are taken as strings."""
    return outline(text).data if text.strip(" +-*/") else text.strip()


def _parse_formula(text: str) -> Data:
    if text.startswith(("{", '"', "'", "*")):
        return outline(text).data
    if text.startswith("["):
        with suppress(InputError):  # `[a, b] * 2` is a formula.
            if not _splits_a_call(items := outline(text).data):
                return items
    return text


def _splits_a_call(value: Data) -> bool:
    """Whether YAML has cut a formula such as `max(q, 0)` at its comma."""
    if isinstance(value, str):
        return value.count("(") != value.count(")")
    return any(_splits_a_call(item) for _, item in items_of(value))
