"""A parameter that is either one value, or a mapping with a value for each name."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, get_args

from pydantic import GetCoreSchemaHandler, GetPydanticSchema, TypeAdapter, ValidationInfo
from pydantic_core import CoreSchema, core_schema


def one_or_by_name(mapping: Any, single: Any) -> Callable[[Any, ValidationInfo], Any]:
    """A validator for `mapping | single` that reports only the faults of the form that is used."""

    @cache
    def adapter(named: bool) -> TypeAdapter[Any]:
        return TypeAdapter(mapping if named else single)

    def validate(value: Any, info: ValidationInfo) -> Any:
        return adapter(isinstance(value, Mapping)).validate_python(value, context=info.context)

    return validate


def _schema(union: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
    validate = one_or_by_name(*get_args(union))
    return core_schema.with_info_wrap_validator_function(
        lambda value, _, info: validate(value, info), handler(union)
    )


BY_FIELD = GetPydanticSchema(_schema)
"""Marks a type `dict[str, A] | B` to be validated by `one_or_by_name`."""
