"""The palette and the parameter forms, from the blocks' own declarations."""

import inspect
import json
from typing import Any

from pydantic import BaseModel

from senseloop.engine.diagram import Library, Variant
from senseloop.reference.schema import Schema, alternatives, is_reference, schema_of, section_of
from senseloop.rewriting.outline import outline, spell

GROUPS = ("sources", "maths", "dynamics", "plants", "sensors", "observers", "filters", "scoring")
"""In the order of signal flow. Other groups follow."""
_PORTS = {
    "Input": "An input port of this diagram, for its use as a Subsystem.",
    "Output": "An output port of this diagram, for its use as a Subsystem.",
}


def palette(library: Library) -> list[dict[str, Any]]:
    """Every type but Variant, which is made by giving a block an alternative."""
    types = [_describe(name, kind) for name, kind in library.items() if kind is not Variant]
    types += [
        {"name": name, "group": "structure", "section": "ports", "summary": text, "parameters": []}
        for name, text in _PORTS.items()
        if name not in library
    ]
    return sorted(
        types,
        key=lambda one: ((*GROUPS, one["group"]).index(one["group"]), one["group"], one["name"]),
    )


def _describe(name: str, kind: type[BaseModel]) -> dict[str, Any]:
    summary, _, details = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")
    match kind.__module__.split("."):
        case ["senseloop", "blocks", group, *_]:
            pass
        case ["senseloop", *_]:
            group = "structure"
        case _:
            group = "yours"
    return {
        "name": name,
        "group": group,
        "section": section_of(kind),
        "summary": summary,
        "details": details,
        "parameters": form(kind),
    }


def form(kind: type[BaseModel]) -> list[dict[str, Any]]:
    """A field for each parameter: required ones first, and a class's own before inherited ones."""
    schema = schema_of(kind)
    required = schema.get("required", [])
    declared = [name for base in kind.__mro__ for name in inspect.get_annotations(base)]
    return [
        {
            "name": name,
            "help": parameter.get("description", ""),
            "hint": "" if parameter.get("default") is None else as_text(parameter["default"]),
            "required": name in required,
            "options": _options(parameter),
            "rows": _is_table(parameter),
            "names": all(map(is_reference, alternatives(parameter))),
        }
        for name, parameter in sorted(
            schema["properties"].items(),
            key=lambda item: (item[0] not in required, [*declared, item[0]].index(item[0])),
        )
    ]


def as_text(value: Any) -> str:
    """A value as it is written in a diagram file."""
    return spell(outline(json.dumps(value, ensure_ascii=False)).data)


def _is_table(parameter: Schema) -> bool:
    """Whether it maps the user's own names to values, and can be no number."""
    forms = alternatives(parameter)
    kinds = [one.get("type") for one in forms]
    free = any(isinstance(one.get("additionalProperties"), dict | bool) for one in forms)
    return free and all(kind in ("object", "array") for kind in kinds)


def _options(parameter: Schema) -> list[str] | None:
    """The values for a drop-down, if the parameter has no others."""
    options = []
    for one in alternatives(parameter):
        if "enum" not in one and one.get("type") != "boolean":
            return None
        options += one.get("enum", [True, False])
    return [as_text(option) for option in options]
