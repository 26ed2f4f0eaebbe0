"""A parameter that has one value for all fields, or a mapping with one for each."""

from collections.abc import Mapping
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import GetCoreSchemaHandler, GetPydanticSchema, TypeAdapter, ValidationInfo
from pydantic_core import CoreSchema, core_schema

from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Vector
from senseloop.engine.signals import Signal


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


def values_on(signal: Signal, given: Any, key: str, default: float) -> np.ndarray:
    """A parameter of that form, for each channel. Those it does not name have the `default`."""
    values = np.full(signal.size, default)
    for name, some in given.items() if isinstance(given, Mapping) else [(None, given)]:
        where = (key,) if name is None else (key, name)
        places = list(range(signal.size) if name is None else signal.find(name, where))
        if len(some) not in (1, len(places)):
            raise InputError(
                f"there are {len(some)} values for {len(places)} channel(s). "
                "Give one value for all, or one for each.",
                key=where,
            )
        values[places] = some
    return values
