"""A parameter that has one value for all fields, or a mapping with one for each."""

from collections.abc import Mapping
from typing import Annotated, Any, get_args

from pydantic import GetCoreSchemaHandler, GetPydanticSchema, TypeAdapter, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from senseloop.engine.parameters.types import Vector


def _by_shape(union: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    mapping, single = get_args(union)

    def validate(value: Any, _: Any, info: ValidationInfo) -> Any:
        kind = mapping if isinstance(value, Mapping) else single
        return TypeAdapter(kind).validate_python(value, context=info.context)

    return core_schema.with_info_wrap_validator_function(validate, handler(union))


BY_FIELD = GetPydanticSchema(_by_shape)
"""Marks `dict[str, A] | B`, so that a fault is reported once, for the form that was written."""

ByChannel = Annotated[dict[str, Vector] | Vector, BY_FIELD]
"""One number for all channels, one for each, or a mapping by channel or field."""
