"""JSON Schema of diagram files, from the declarations of the blocks."""

import json
from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from senseloop.engine.core import DesignStep
from senseloop.engine.diagram import FORMAT, Library, Sections, Simulation, Variant
from senseloop.engine.parameters import names_with_defaults
from senseloop.output.files import jsonable

Schema = dict[str, Any]


class _Generator(GenerateJsonSchema):
    """Describes values as a diagram may write them."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def encode_default(self, dft: Any) -> Any:
        return jsonable(dft.model_dump() if isinstance(dft, BaseModel) else dft)

    def str_schema(self, schema: Any) -> Schema:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def function_before_schema(self, schema: Any) -> Schema:
        read = super().function_before_schema(schema)
        if schema["function"]["function"] is names_with_defaults:
            return {"anyOf": [read, {"type": "array", "items": {"type": "string"}}]}
        return read

    def handle_invalid_for_json_schema(self, schema: Any, error_info: str) -> Schema:
        return {}  # A plugin's own type: accept any value.


@cache
def _schema_json(kind: type[BaseModel]) -> str:
    template = f"#/definitions/{kind.__name__}.{{model}}"
    return json.dumps(kind.model_json_schema(ref_template=template, schema_generator=_Generator))


def schema_of(kind: type[BaseModel]) -> Schema:
    """The schema of one component's parameters, as a copy that the caller may change."""
    schema: Schema = json.loads(_schema_json(kind))
    return {"properties": {}} | schema


def alternatives(schema: Schema) -> list[Schema]:
    """The forms that a parameter's value may take, other than being absent."""
    return [one for one in schema.get("anyOf", [schema]) if one.get("type") != "null"]


def is_reference(schema: Schema) -> bool:
    """Whether a parameter names another entry of the diagram."""
    return any(one.get("format") == "reference" for one in alternatives(schema))


def section_of(kind: type[BaseModel]) -> str:
    return "design" if issubclass(kind, DesignStep) else "blocks"


def diagram_schema(library: Library) -> Schema:
    """The JSON Schema of a diagram file, in draft 7, which all common YAML editors support."""
    definitions: Schema = {}
    for name, kind in library.items():
        schema = definitions[name] = schema_of(kind)
        definitions |= {f"{name}.{part}": one for part, one in schema.pop("$defs", {}).items()}
        schema["properties"] = {"type": {"const": name}} | schema["properties"]
    variant = definitions.pop(Variant.__name__)
    for section in ("blocks", "design"):
        names = [name for name in library if section_of(library[name]) == section]
        cases = {name: _ref(name) for name in names if library[name] is not Variant}
        definitions[f"{section}.choice"] = _by_type(cases)
        choices = variant["properties"]["choices"] | {
            "additionalProperties": _ref(f"{section}.choice")
        }
        own = variant | {"properties": variant["properties"] | {"choices": choices}}
        definitions[section] = _by_type(cases | {Variant.__name__: own})

    diagram = schema_of(Sections)
    sections = diagram["properties"]
    sections["format"]["const"] = FORMAT
    for section, entry in (("blocks", "blocks"), ("models", "blocks"), ("design", "design")):
        sections[section]["additionalProperties"] = _ref(entry)
    sections["simulation"] = schema_of(Simulation)
    sections["wires"]["items"] = {"type": "string", "pattern": "->"}
    sections["inputs"]["type"] = ["object", "array"]
    return diagram | {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "senseloop diagram",
        "description": "A block diagram.",
        "definitions": definitions,
    }


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _by_type(cases: dict[str, Schema]) -> Schema:
    """A mapping whose `type` decides its other keys."""
    return {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"enum": sorted(cases)}},
        "allOf": [
            {"if": {"required": ["type"], "properties": {"type": {"const": name}}}, "then": case}
            for name, case in cases.items()
        ],
    }
