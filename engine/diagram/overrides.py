"""`--set path=value`: a changed copy of a document."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from senseloop.engine.core import Document
from senseloop.engine.diagram.variant import active_choice, is_variant
from senseloop.engine.errors import InputError, Key, suggest

SECTIONS = ("blocks", "design", "models")
_SETTINGS = ("parameters", "simulation")


def override(document: Document, values: Mapping[str, Any]) -> Document:
    """The document with each dotted path set to its value."""
    if not values or not isinstance(document.data, dict):
        return document
    data, places = document.data, dict(document.places)
    # Other paths may lead into the active choice, so that is settled first.
    for path in sorted(values, key=lambda path: not path.endswith(".active")):
        origin = f"{document.file} (set {path})"
        try:
            key = locate(data, path)
            data = _assign(data, key, _plain(values[path]))
        except ValueError as error:
            raise InputError(str(error), file=origin) from None
        if isinstance(values[path], Mapping | list | tuple):
            places = {other: place for other, place in places.items() if other[: len(key)] != key}
        places[key] = (origin, None)
    return replace(document, data=data, places=places)


def locate(data: Mapping[str, Any], path: str) -> Key:
    """The key in `data` that a dotted path stands for. It need not have a value yet."""
    head, *rest = path.split(".")
    sections = {name: section for section in SECTIONS for name in _mapping(data, section)}
    if head == "record" and not rest:
        return (head,)
    if head not in sections and head not in _SETTINGS:
        raise ValueError(f"there is no block '{head}'. {suggest(head, [*sections, *_SETTINGS])}")
    if not rest:
        raise ValueError(f"say what to set in '{head}', as in {head}.NAME=VALUE.")
    if head in sections:
        return (sections[head], head, *_within(data, data[sections[head]][head], rest))
    if head == "parameters" and rest[0] not in (known := _mapping(data, head)):
        raise ValueError(f"there is no parameter '{rest[0]}'. {suggest(rest[0], known)}")
    return (head, *rest)


def _within(data: Mapping[str, Any], spec: Any, words: list[str]) -> Key:
    if not words or not isinstance(spec, dict):
        return tuple(words)
    if is_variant(spec) and words[0] not in ("active", "follows"):
        choices = _mapping(spec, "choices")
        if words[0] == "choices" and len(words) > 1:
            choice, rest = words[1], words[2:]
        elif words[0] in choices and len(words) > 1:
            choice, rest = words[0], words[1:]
        else:
            choice, rest = active_choice(data, spec), words
        return ("choices", choice, *_within(data, choices.get(choice), rest))
    if spec.get("type") == "Subsystem" and words[0] not in ("type", "diagram", "parameters"):
        return ("set", ".".join(words))
    return tuple(words)


def _assign(node: Any, key: Key, value: Any) -> Any:
    if not key:
        return value
    word = str(key[0])
    if isinstance(node, list):
        if not word.isdecimal() or int(word) >= len(node):
            raise ValueError(f"'{word}' is no place in a list of {len(node)}. Count from 0.")
        index = int(word)
        return [*node[:index], _assign(node[index], key[1:], value), *node[index + 1 :]]
    if node is not None and not isinstance(node, dict):
        raise ValueError(f"the value {node!r} has no part '{word}'. Set the value as a whole.")
    entries = node or {}
    return {**entries, word: _assign(entries.get(word), key[1:], value)}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _mapping(data: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    value = data.get(key)
    return value if isinstance(value, dict) else {}
