"""Finds and changes the parts of a diagram's data, as `outline` gives it."""

import copy
import itertools
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

from senseloop.engine.diagram import SECTIONS, Sections
from senseloop.engine.errors import InputError
from senseloop.rewriting.outline import MERGE, Alias, Data, entries_of

_SECTION_ORDER = list(Sections.model_fields)


def collection_at(data: Data, path: Iterable[str], kind: type = dict) -> Any:
    """The collection at a path, created if absent. A new section goes in the standard order."""
    for depth, key in enumerate(path):
        if not depth and key not in data and key in _SECTION_ORDER:
            _insert_section(data, key)
        if key not in data and key in entries_of(data):  # It comes through `<<`.
            data[key] = copy.deepcopy(entries_of(data)[key])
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


def items_of(collection: Data) -> list[tuple[Any, Data]]:
    if isinstance(collection, dict):
        return list(collection.items())
    return list(enumerate(collection)) if isinstance(collection, list) else []


def keys_of(collection: Data) -> list[Data]:
    """The keys of a mapping, or the items of a list of names."""
    return list(collection) if isinstance(collection, dict | list) else []


def entry_names(data: Data) -> list[str]:
    return [name for key in (*SECTIONS, "inputs", "outputs") for name in keys_of(data.get(key))]


def section_with(data: Data, name: str) -> str:
    for section in (*SECTIONS, "inputs"):
        if name in keys_of(data.get(section)):
            return section
    raise InputError(f"'{name}' is not written out in this text. Edit it in the YAML pane.")


def drop(data: Data, section: str, unwanted: Callable[[Data, Data], bool]) -> None:
    entries = data.get(section)
    if isinstance(entries, dict):
        data[section] = {key: value for key, value in entries.items() if not unwanted(key, value)}
    elif isinstance(entries, list):
        data[section] = [value for value in entries if not unwanted(value, value)]


def rename_key(data: Data, section: str, old: str, new: str) -> None:
    entries = data.get(section)
    if isinstance(entries, dict):
        data[section] = {new if key == old else key: value for key, value in entries.items()}
    elif isinstance(entries, list):
        data[section] = [new if value == old else value for value in entries]


def unique_name(kind: str, taken: Collection[str]) -> str:
    """`TransferFunction` gives `transfer_function`, then `transfer_function2`."""
    stem = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", kind).lower()
    names = itertools.chain([stem], (f"{stem}{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)
