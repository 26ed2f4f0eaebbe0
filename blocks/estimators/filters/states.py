"""The names of a model's own states, and values given for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import GenericAlias
from typing import Annotated, Any, Self

import casadi
import numpy as np
from casadi import SX
from pydantic import PlainValidator, TypeAdapter, ValidationInfo, WithJsonSchema

from senseloop.blocks.design.reduction.probing import Probe, state_signal
from senseloop.blocks.plants.plant import Plant
from senseloop.engine.core import Block, Signal, values_on
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import NUMBER_SCHEMA, TUNABLE, Limit, Vector


def _in_order_or_by_name(kind: Any) -> PlainValidator:
    """Unlike a union, it reports only the faults of the form that was meant."""

    @cache
    def adapter(named: bool) -> TypeAdapter[Any]:
        form: Any = GenericAlias(dict, (str, kind)) if named else kind
        return TypeAdapter(form)

    def validate(value: Any, info: ValidationInfo) -> Any:
        return adapter(isinstance(value, Mapping)).validate_python(value, context=info.context)

    return PlainValidator(validate)


_LIST = {"type": "array", "items": NUMBER_SCHEMA}
_MAPPING = {"type": "object", "additionalProperties": {"anyOf": [NUMBER_SCHEMA, _LIST]}}
_SCHEMA = WithJsonSchema({"anyOf": [NUMBER_SCHEMA, _LIST, _MAPPING]})
StateValues = Annotated[Any, _in_order_or_by_name(Vector), _SCHEMA, TUNABLE]
"""One number for all states, one for each, or a mapping by channel or field."""
StateLimits = Annotated[Any, _in_order_or_by_name(Limit), _SCHEMA, TUNABLE]


@dataclass(frozen=True)
class Bounds:
    lower: Limit
    upper: Limit
    places: tuple[int, ...]
    """The states that have one."""

    def clipped(self, points: SX) -> SX:
        """Each column within the bounds. NaN stays NaN."""
        points = SX(points)
        for place in self.places:
            row, lower, upper = points[place, :], self.lower[place], self.upper[place]
            capped = casadi.if_else(row > upper, upper, row)
            points[place, :] = casadi.if_else(row < lower, lower, capped)
        return points


@dataclass(frozen=True)
class States:
    model: Block
    signal: Signal
    places: np.ndarray | None
    """Where the plant's state has each; None if it only derives from them, as from modes."""

    @classmethod
    def of(cls, model: Block) -> Self:
        size = model.state_column().numel()
        if not size or not model.outgoing:
            raise InputError(
                "its model has no state to estimate. Name a block that has one.", key=("model",)
            )
        shown = state_signal(model)
        if isinstance(model, Plant) and shown.size == size:
            return cls(model, shown, np.arange(size))
        probe = Probe(model)
        value, slope = probe.plant_state()
        places = np.abs(slope).argmax(axis=0)
        if np.array_equal(slope[places], np.eye(size)) and np.allclose(value[places], probe.start):
            return cls(model, shown.pick(places.tolist()), places)
        return cls(model, Signal.of_size(size).with_nominal(probe.start), None)

    @property
    def direct(self) -> bool:
        return self.places is not None

    def start(self, given: Any) -> np.ndarray:
        """The first estimate, NaN where it is the model's own. A plant's state is projected."""
        shown, size = state_signal(self.model), self.signal.size
        if given is None:
            return np.full(size, np.nan)
        if not isinstance(given, Mapping) and len(given) == size and shown.size != size:
            return np.array(given)
        wanted = values_on(shown, given, "initial", np.nan)
        if self.places is not None:
            return np.array(wanted[self.places])
        probe = Probe(self.model)
        value, slope = probe.plant_state()
        return np.array(probe.start + np.linalg.lstsq(slope, np.nan_to_num(wanted - value))[0])

    def bounds(self, lower: Any, upper: Any, extras: Sequence[str]) -> Bounds:
        """Only a mapping reaches the `extras`, which follow the model's states."""

        def side(given: Any, key: str, none: float) -> np.ndarray:
            if isinstance(given, Mapping):
                return values_on(Signal((*self.signal.channels, *extras)), given, key, none)
            return np.append(values_on(self.signal, given, key, none), [none] * len(extras))

        low, high = side(lower, "lower", -np.inf), side(upper, "upper", np.inf)
        if (low > high).any():
            raise InputError("`lower` is above `upper`. Swap them.", key=("lower",))
        return Bounds(
            low, high, tuple(np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist())
        )
