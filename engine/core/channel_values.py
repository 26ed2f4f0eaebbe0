"""A parameter with a value for each channel of a signal, such as a bias or a noise level."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from senseloop.engine.core.signals import Signal
from senseloop.engine.errors import InputError, Key
from senseloop.engine.parameters import (
    NUMBER_SCHEMA,
    Limit,
    Vector,
    numbers,
    one_or_by_name,
    scope_of,
)


@dataclass(frozen=True)
class ChannelValues:
    """One number for all channels, a list with one for each, or a mapping by channel or field."""

    values: Mapping[str | None, Vector]
    """By name. Values that were given without a name are under None."""
    percent: Mapping[str | None, tuple[bool, ...]]
    """Which of them are percentages of the channel's nominal value."""

    @property
    def unnamed(self) -> np.ndarray | None:
        """The number or list, or None if a mapping was given."""
        return self.values.get(None)

    def on(self, signal: Signal, key: Key = (), *, default: float | None = 0.0) -> np.ndarray:
        """An array with the value of each channel. Call it on numbers, never in an equation.

        Channels that a mapping leaves out get `default`, or are refused if that is None. Errors
        are attributed to the parameter at `key`.
        """
        values = np.full(signal.size, np.nan if default is None else default)
        percent = np.zeros(signal.size, bool)
        for name, given in self.values.items():
            where = key if name is None else (*key, name)
            places = np.arange(signal.size) if name is None else list(signal.find(name, where))
            if len(given) not in (1, len(places)):
                raise InputError(
                    f"there are {len(given)} values for {len(places)} channel(s). "
                    "Give one value for all, or one for each.",
                    key=where,
                )
            values[places], percent[places] = given, self.percent.get(name, False)
        if default is None and len(missing := np.flatnonzero(np.isnan(values))):
            channel = signal.channels[missing[0]]
            raise InputError(f"there is no value for '{channel}'. Add one.", key=key)
        if not percent.any():
            return values
        nominal = np.abs(signal.nominal or np.zeros(signal.size))
        if len(unknown := np.flatnonzero(percent & (values > 0) & ~(nominal > 0))):
            raise InputError(
                f"a percentage is of the nominal value, and channel '{signal.channels[unknown[0]]}'"
                " has none, or zero. Give the value in the channel's own units.",
                key=key,
            )
        return np.where(percent, values * nominal / 100, values)


class _Sizes(NamedTuple):
    values: np.ndarray
    percent: tuple[bool, ...]


def _read_sizes(given: Any, info: ValidationInfo) -> _Sizes:
    values: list[float] = []
    percent: list[bool] = []
    for item in given if isinstance(given, list | tuple) else [given]:
        share = isinstance(item, str) and item.rstrip().endswith("%")
        found = numbers(item.rstrip()[:-1] if share else item, scope_of(info).parameters).ravel()
        if (found < 0).any():
            raise ValueError(f"expected a size of zero or more, not '{item}'.")
        values.extend(found)
        percent.extend([share] * len(found))
    return _Sizes(np.array(values), tuple(percent))


def _reader(entry: Any) -> PlainValidator:
    """Reads `ChannelValues` whose entries have the type `entry`."""
    validate = one_or_by_name(dict[str, entry], entry)

    def read(given: Any, info: ValidationInfo) -> ChannelValues:
        if isinstance(given, ChannelValues):
            return given
        found = validate(given, info)
        entries = found if isinstance(found, dict) else {None: found}
        sizes = {name: one for name, one in entries.items() if isinstance(one, _Sizes)}
        values = entries | {name: one.values for name, one in sizes.items()}
        return ChannelValues(values, {name: one.percent for name, one in sizes.items()})

    return PlainValidator(read)


_LIST = {"type": "array", "items": NUMBER_SCHEMA}
_MAPPING = {"type": "object", "additionalProperties": {"anyOf": [NUMBER_SCHEMA, _LIST]}}
_SCHEMA = WithJsonSchema({"anyOf": [NUMBER_SCHEMA, _LIST, _MAPPING]})

ChannelNumbers = Annotated[ChannelValues, _reader(Vector), _SCHEMA]
"""Any finite numbers."""
ChannelLimits = Annotated[ChannelValues, _reader(Limit), _SCHEMA]
"""Numbers that may be `inf` or `-inf`."""
ChannelSizes = Annotated[
    ChannelValues, _reader(Annotated[Any, PlainValidator(_read_sizes)]), _SCHEMA
]
"""Numbers of zero or more, or percentages such as `1%`."""
