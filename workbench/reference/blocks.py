"""Generates the block reference from the declarations of the blocks."""

import inspect
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import yaml

from senseloop.engine.core import Block, DesignStep, Port
from senseloop.engine.diagram import Library
from senseloop.engine.model import Model
from senseloop.engine.parameters import Component
from senseloop.reference.schema import Schema, alternatives, is_reference, schema_of

_ROLES = "sources maths dynamics plants sensors reduction placement observers filters scoring"
_STRUCTURE, _OWN = "structure", "plugins"
_INTRODUCTION = """\
# Blocks

Every `type` that a diagram may name. `senseloop blocks TYPE` shows the same for one of them, and
for [your own](own-blocks.md). To change this page, change the declarations and run
`python -m senseloop.reference > docs/blocks.md`.

A number may be an expression over the diagram's `parameters`. Where one number or a list will do,
one number serves every channel. A formula may also use time and the block's own variables. An
entry's name is that of another block, model or design step.
"""
HEADER = ("parameter", "value", "default", "meaning")


class Description(NamedTuple):
    """The documentation of one type. Names in its texts are in backquotes."""

    text: str
    ports: str
    tables: dict[str, list[tuple[str, str, str, str]]]
    """Rows under `HEADER`: for the type itself, then for each kind of mapping within it."""


def by_role(library: Library) -> dict[str, list[str]]:
    """The names of the types, under the sub-package that defines them."""
    roles: dict[str, list[str]] = {role: [] for role in _ROLES.split()}
    for name in sorted(library, key=str.casefold):
        match library[name].__module__.split("."):
            case ["senseloop", "blocks", *packages, _]:
                role = next(name for name in packages if name in roles)
            case ["senseloop", "engine", *_]:
                role = _STRUCTURE
            case _:
                role = _OWN
        roles.setdefault(role, []).append(name)
    return {role: names for role, names in roles.items() if names}


def headline(kind: type[Component]) -> str:
    """The first paragraph of its help, on one line."""
    return " ".join(_help(kind).split("\n\n")[0].split())


def describe(kind: type[Component]) -> Description:
    schema = schema_of(kind)
    tables = {
        name: list(_parameters(part))
        for name, part in {kind.__name__: schema, **schema.get("$defs", {})}.items()
        if part.get("properties")
    }
    if issubclass(kind, Block):
        ports = f"Inputs: {_ports(kind, 'input_ports')}. Outputs: {_ports(kind, 'output_ports')}."
    else:
        ports = "A design step: it goes under `design`." * issubclass(kind, DesignStep)
    return Description(_help(kind), ports, tables)


def manual(library: Library) -> str:
    """The whole reference, as Markdown."""
    roles = by_role(library)
    index = [
        (role, ", ".join(f"[{name}](#{name.lower()})" for name in names))
        for role, names in roles.items()
    ]
    parts = [_INTRODUCTION.rstrip(), _table(("role", "types"), index)]
    for role, names in roles.items():
        parts.append(f"## {role.capitalize()}")
        for name in names:
            text, ports, tables = describe(library[name])
            parts += [f"### {name}", text, ports]
            for owner, rows in tables.items():
                marked = [(f"`{parameter}`", *rest) for parameter, *rest in rows]
                parts += [f"Each {owner} has:" * (owner != name), _table(HEADER, marked)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _help(kind: type[Component]) -> str:
    return inspect.cleandoc(kind.__doc__ or "")


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '&#124;') for c in row)} |" for row in lines)


def _parameters(schema: Schema) -> Iterator[tuple[str, str, str, str]]:
    """The table rows of the parameters, with the required ones first."""
    required, declared = schema.get("required", []), schema["properties"]
    for name in sorted(declared, key=lambda name: name not in required):
        one = declared[name]
        default = "required" if name in required else _as_yaml(one.get("default"))
        yield name, _type_name(one), default, " ".join(one.get("description", "").split())


def _as_yaml(value: Any) -> str:
    if isinstance(value, dict):
        value = {key: item for key, item in value.items() if item is not None}
    if value is None or value in ({}, [], ""):
        return ""
    return f"`{yaml.safe_dump([value], default_flow_style=True, width=math.inf).strip()[1:-1]}`"


def _type_name(schema: Schema) -> str:
    return " or ".join(dict.fromkeys(map(_single_type_name, alternatives(schema)))) or "any"


def _single_type_name(schema: Schema) -> str:
    kinds = schema.get("type", [])
    first = kinds if isinstance(kinds, str) else next(iter(kinds), "any")
    if "anyOf" in schema:
        return _type_name(schema)
    if "$ref" in schema:
        return str(schema["$ref"].rpartition(".")[2])
    if "enum" in schema or "const" in schema:
        return ", ".join(map(_as_yaml, schema.get("enum", [schema.get("const")])))
    if is_reference(schema):
        return "entry's name"
    if schema.get("format") == "formula":
        return "formula"
    if first in ("array", "object"):
        inner = schema.get("items", schema.get("additionalProperties"))
        within = _type_name(inner) if isinstance(inner, dict) else ""
        if first == "array" and within.endswith("or list"):
            return "matrix"
        outer = "list" if first == "array" else "mapping"
        return f"{outer} of {within}" if within[:1].isupper() else outer
    return {"string": "text", "integer": "number", "boolean": "`true`, `false`"}.get(first, first)


def _example_block(kind: type[Block]) -> Block:
    """A block with its defaults, and with placeholders for the parameters that have none."""
    schema = schema_of(kind)
    with suppress(ValueError):
        return kind()
    placeholders: dict[str, Any] = {
        name: Model({}) if is_reference(schema["properties"][name]) else np.zeros((0, 0))
        for name in schema.get("required", [])
    }
    return kind.model_construct(**placeholders)


def _ports(kind: type[Block], side: str) -> str:
    """Describes the ports. They belong to an instance, so they are read from an example block."""
    method = getattr(kind, side)
    depends_on = ", ".join(f"`{x}`" for x in kind.model_fields if x in method.__code__.co_names)
    try:
        ports = [Port(one) if isinstance(one, str) else one for one in method(_example_block(kind))]
    except Exception:  # its ports need real parameter values
        return f"set by {depends_on or 'its parameters'}"
    names = ", ".join(
        f"`{port.name}`" + " (optional)" * (port.default is not None) for port in ports
    )
    if not depends_on:
        return names or "none"
    return f"{names}, depending on {depends_on}" if names else f"set by {depends_on}"
