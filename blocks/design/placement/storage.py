"""Writes a layout and its basis as JSON, and reads and checks such a file."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic import FiniteFloat as Finite
from pydantic import NonNegativeFloat as NonNegative
from pydantic import PositiveFloat as Positive

from senseloop.blocks.design.placement.criteria import CriterionName
from senseloop.blocks.design.placement.layout import Layout
from senseloop.blocks.design.reduction.basis import Basis
from senseloop.blocks.grid import Floats, Grid
from senseloop.engine.errors import InputError

FORMAT = 1
MAX_BYTES = 200_000_000


class _Stored(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class _Grid(_Stored):
    names: list[str] = Field(min_length=1)
    fields: list[str]
    positions: list[Finite | None]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _same_length(len(set(self.names)), self, "names", "fields", "positions")
        return self

    def build(self) -> Grid:
        return Grid(tuple(self.names), tuple(self.fields), np.array(self.positions, dtype=float))


class _Basis(_Stored):
    grid: _Grid
    places: _Grid
    modes: list[list[Finite]]
    mean: list[Finite]
    scale: list[Positive]
    weights: list[Positive]
    residual: list[NonNegative]
    owners: list[str] = Field(min_length=1)
    spectra: dict[str, list[Positive]]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _same_length(len(self.grid.names), self, "modes", "mean", "scale", "weights", "residual")
        owners = [
            o for o, spectrum in self.spectra.items() for _ in spectrum[: self.owners.count(o)]
        ]
        if owners != self.owners or any(len(row) != len(owners) for row in self.modes):
            raise ValueError("modes, owners and spectra disagree on the number of modes")
        return self

    def build(self) -> Basis:
        arrays = ("modes", "mean", "scale", "weights", "residual")
        return Basis(
            grid=self.grid.build(),
            places=self.places.build(),
            owners=tuple(self.owners),
            spectra={owner: np.array(spectrum) for owner, spectrum in self.spectra.items()},
            **{name: np.array(getattr(self, name)) for name in arrays},
        )


class _Layout(_Stored):
    format: Literal[1]
    basis: _Basis
    sensors: _Grid
    places: _Grid
    weights: list[Positive]
    noise_std: NonNegative
    criterion: CriterionName
    value: float
    bound: float
    proven: bool
    timed_out: bool
    cost: float
    eigenvalues: list[float]
    history: list[list[float]] = Field(min_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _same_length(len(self.places.names), self, "weights")
        _same_length(len(self.basis.owners), self, "eigenvalues")
        if any(len(row) != 4 + len(self.eigenvalues) for row in self.history):
            raise ValueError("the history does not match the number of modes")
        if unknown := set(self.places.names) - set(self.basis.places.names):
            raise ValueError(f"the basis has no place '{min(unknown)}'")
        return self

    def build(self) -> Layout:
        parts = {part.name: getattr(self, part.name) for part in fields(Layout)}
        parts |= {name: parts[name].build() for name in ("basis", "sensors", "places")}
        parts |= {name: np.array(parts[name]) for name in ("weights", "eigenvalues", "history")}
        return Layout(**parts)


def layout_json(layout: Layout) -> str:
    return json.dumps({"format": FORMAT, **asdict(layout)}, default=_array_as_list) + "\n"


def load_layout(path: Path) -> Layout:
    """Read a file that `layout_json` wrote. The layout includes its basis."""
    try:
        with path.open("rb") as file:
            text = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", file=str(path)) from None
    if len(text) > MAX_BYTES:
        raise InputError(f"is larger than {MAX_BYTES // 10**6} MB, the limit.", file=str(path))
    try:
        return _Layout.model_validate_json(text).build()
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        if where == "format" and fault["type"] == "literal_error":
            message = f"has format {fault['input']!r}, not {FORMAT}. Upgrade senseloop to read it."
        else:
            cause = f"{where}: {fault['msg']}" if where else fault["msg"]
            message = f"is not a saved layout ({cause}). Make one with 'senseloop place --out DIR'."
        raise InputError(message, file=str(path)) from None


def _same_length(length: int, stored: _Stored, *names: str) -> None:
    for name in names:
        if len(getattr(stored, name)) != length:
            raise ValueError(f"'{name}' should have {length} entries")


def _array_as_list(array: Floats) -> Any:
    """JSON has no NaN, so it becomes null."""
    return np.where(np.isnan(array), np.array(None), array).tolist()
