"""What every entry of a diagram has in common, and the scope in which it is read."""

from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationInfo

_Owner = TypeVar("_Owner", bound="Component")
_Value = TypeVar("_Value")


class Component(BaseModel):
    """An immutable set of typed, described parameters: a block, a design step or a part of one."""

    __slots__ = ("__memo__",)  # a slot, so that copies and pickles leave it out

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        validate_default=True,
        arbitrary_types_allowed=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        protected_namespaces=(),
        defer_build=True,
    )

    tunable: ClassVar[bool] = True
    """Whether its equations accept symbols in place of its `Number`s, `Vector`s and `Matrix`es."""


def memo_of(component: Component) -> dict[str, Any]:
    """The component's own cache, for values derived from its parameters."""
    try:
        memo: dict[str, Any] = object.__getattribute__(component, "__memo__")
    except AttributeError:
        object.__setattr__(component, "__memo__", memo := {})
    return memo


def memoised(function: Callable[[_Owner], _Value]) -> Callable[[_Owner], _Value]:
    """Calls a function of a component once for each component. Do not change its result."""

    @wraps(function)
    def cached(component: _Owner) -> _Value:
        memo = memo_of(component)
        if function.__qualname__ not in memo:
            memo[function.__qualname__] = function(component)
        value: _Value = memo[function.__qualname__]
        return value

    return cached


class AlreadyReported(ValueError):
    """A name has no value, because of a problem already reported or a design step not yet run."""


class Scope:
    """What parameter values may refer to. Outside a diagram that is only the current folder."""

    parameters: Mapping[str, float | np.ndarray] = {}

    def component(self, name: str) -> Any:
        """The block, model or design result of that name."""
        raise ValueError(f"outside a diagram there is no '{name}'. Pass the object itself.")

    def file(self, path: str) -> Path:
        return Path(path)

    def netlist(self, path: Path, values: Mapping[str, Any]) -> Any:
        """The netlist in another diagram file, with `values` set in it."""
        raise ValueError("only a diagram can name another diagram file.")


def scope_of(info: ValidationInfo) -> Scope:
    return info.context if isinstance(info.context, Scope) else Scope()
