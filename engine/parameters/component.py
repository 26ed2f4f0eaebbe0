"""What every entry of a diagram has in common, and the scope in which it is read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationInfo


class Component(BaseModel):
    """An immutable set of typed, described parameters: a block, a design step or a part of one."""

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


class AlreadyReported(ValueError):
    """Raised for a name whose own problem is on the list, so that it causes no second one."""


class Scope:
    """What parameter values may refer to. Outside a diagram that is only the current folder."""

    parameters: Mapping[str, float | np.ndarray] = {}

    def component(self, name: str) -> Any:
        """The block, model or design result of that name."""
        raise ValueError(f"outside a diagram there is no '{name}'. Pass the object itself.")

    def feeder(self, name: str) -> str:
        """Where the first wire to that block starts, as it is written; empty if there is none."""
        return ""

    def file(self, path: str) -> Path:
        return Path(path)

    def netlist(self, path: Path, values: Mapping[str, Any]) -> Any:
        """The netlist in another diagram file, with `values` set in it."""
        raise ValueError("only a diagram can name another diagram file.")


def scope_of(info: ValidationInfo) -> Scope:
    return info.context if isinstance(info.context, Scope) else Scope()
