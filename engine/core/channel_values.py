"""A size for each channel of a signal, such as a noise level, in its units or as a percentage."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from senseloop.engine.core.signals import Signal
from senseloop.engine.errors import InputError, Key
from senseloop.engine.parameters import NUMBER_SCHEMA, Parsed, Vector, numbers


@dataclass(frozen=True)
class Spread(Parsed):
    """`0.1`, `1%`, a list of such with one for each channel, or a mapping by channel or field."""

    amounts: Vector
    relative: tuple[bool, ...]
    names: tuple[str, ...] | None = None

    def on(self, signal: Signal, key: Key = (), *, default: float | None = 0.0) -> np.ndarray:
        """The size for each channel. Call it in `prepare` or `table`, never in an equation.

        Channels that a mapping leaves out get `default`, or are refused if that is None.
        """
        if self.names is None:
            if len(self.amounts) not in (1, signal.size):
                raise InputError(
                    f"there are {len(self.amounts)} values for {signal.size} channels. "
                    "Give one value for all, or one for each.",
                    key=key,
                )
            amounts = np.broadcast_to(self.amounts, signal.size).copy()
            relative = np.broadcast_to(self.relative, signal.size)
        else:
            amounts = np.full(signal.size, np.nan if default is None else default)
            relative = np.zeros(signal.size, bool)
            for name, amount, share in zip(self.names, self.amounts, self.relative, strict=True):
                index = list(signal.find(name, (*key, name)))
                amounts[index], relative[index] = amount, share
            if len(missing := np.flatnonzero(np.isnan(amounts))):
                channel = signal.channels[missing[0]]
                raise InputError(f"there is no value for '{channel}'. Add one.", key=key)
        nominal = np.abs(signal.nominal or np.zeros(signal.size))
        if len(unknown := np.flatnonzero(relative & (amounts > 0) & ~(nominal > 0))):
            raise InputError(
                f"a percentage is of the nominal value, and channel '{signal.channels[unknown[0]]}'"
                " has none, or zero. Give the value in the channel's own units.",
                key=key,
            )
        return np.where(relative, amounts * nominal / 100, amounts)

    @classmethod
    def read(cls, value: Any, parameters: Mapping[str, Any]) -> Self:
        if isinstance(value, cls):
            return value
        names = tuple(map(str, value)) if isinstance(value, Mapping) else None
        given = list(value.values()) if isinstance(value, Mapping) else value
        amounts: list[float] = []
        relative: list[bool] = []
        for item in given if isinstance(given, list | tuple) else [given]:
            share = isinstance(item, str) and item.rstrip().endswith("%")
            found = numbers(item.rstrip()[:-1] if share else item, parameters).ravel()
            if (found < 0).any() or (names and len(found) != 1):
                raise ValueError(f"expected a size of zero or more, not '{item}'.")
            amounts.extend(found)
            relative.extend([share] * len(found))
        return cls(np.array(amounts), tuple(relative), names)

    @classmethod
    def __get_pydantic_json_schema__(cls, *_: Any) -> dict[str, Any]:
        each = {"type": "array", "items": NUMBER_SCHEMA}
        named = {"type": "object", "additionalProperties": NUMBER_SCHEMA}
        return {"anyOf": [dict(NUMBER_SCHEMA), each, named]}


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
