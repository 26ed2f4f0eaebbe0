"""A table of numbers, and the options that say how to read one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, field_validator

from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Fixed

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Label = Annotated[
    str | bool | int | float,
    BeforeValidator(lambda label: label.item() if isinstance(label, np.generic) else label),
]


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of numbers, in order of time where there is one."""

    names: tuple[str, ...]
    values: Floats
    """Rows by columns; NaN is a missing value."""
    times: Floats | None
    """Strictly increasing. Date-times count from `origin`."""
    lines: Integers
    """Each row's line in the file, or its row in the sheet or array, from 1."""
    origin: datetime | None = None
    """The date and time of t = 0, if the file gives them without ambiguity."""
    units: tuple[str, ...] = ()
    """For each column, or an empty text."""
    time_name: str = ""
    """The column that the times were taken from."""
    time_unit: str = ""
    """The unit of `times`, if it is known."""
    meshes: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Of profiles in long form: each field's positions, in the order of the columns."""
    sampled: Mask | None = None
    """Of a table in long form: which values have a row in the file."""
    available: Floats | None = None
    """When each value became known, if that was asked for."""
    cautions: tuple[InputError, ...] = ()
    """Choices of the reader that the user should check."""


class TableOptions(BaseModel):
    """How to read a file that is ambiguous. The reader's error names the option that it needs."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    delimiter: str | None = Field(
        default=None,
        pattern=r'^([^"\r\n]|tab|space)$',
        description="What separates cells: one character, 'tab' or 'space'.",
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None, description="The decimal mark: 1,234 is 1234 with point, 1.234 with comma."
    )
    encoding: str | None = Field(
        default=None, description="The text's encoding, such as cp1251 or shift_jis."
    )
    header: int | None = Field(
        default=None, ge=0, description="The line that names the columns; 0 if none does."
    )
    sheet: str | None = Field(
        default=None,
        coerce_numbers_to_str=True,
        description="The sheet of a workbook, or the variable of an npz or MATLAB file.",
    )
    missing: tuple[float | str, ...] = Field(
        default=(), description="Further words or numbers that mean no value, such as Bad or -9999."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="The order of day, month and year in a date such as 01/02/2024."
    )
    time_zone: str | None = Field(
        default=None,
        description="The zone of local date-times, such as Europe/Berlin, for clock changes.",
    )
    time_unit: Literal["s", "min", "h", "d"] = Field(
        default="s",
        description="The unit for date-times and, if given, for times whose header has a unit.",
    )
    repeated_times: Literal["refuse", "first", "last", "mean"] = Field(
        default="refuse", description="What to keep of rows that have the same time."
    )
    backward_times: Literal["refuse", "sort"] = Field(
        default="refuse", description="What to do with rows that are out of order."
    )

    period: Annotated[Fixed, Field(gt=0)] | None = Field(
        default=None, description="The time between rows, for a file without times."
    )
    where: dict[str, Label | list[Label]] | None = Field(
        default=None, description="The rows to keep, such as {batch: B} or {well: [A1, A2]}."
    )
    tag: str | Literal[False] | None = Field(
        default=None,
        description="Long form: the column of tags or positions; found if plain, false for none.",
    )
    value: tuple[str, ...] = Field(
        default=(), description="Long form: the column or columns of values; found if absent."
    )
    quality: str | Literal[False] | None = Field(
        default=None,
        description="The column that marks bad rows; found if plain, false for none.",
    )
    good: tuple[Label, ...] = Field(
        default=(), description="The entries of `quality` that mean a good row."
    )

    _has_time_unit: bool = PrivateAttr(False)  # an attribute, so that cache keys cover it

    def model_post_init(self, context: object, /) -> None:
        self._has_time_unit = "time_unit" in self.model_fields_set

    @property
    def stated_time_unit(self) -> str:
        """`time_unit` if it was given, and else an empty text."""
        return self.time_unit if self._has_time_unit else ""

    @field_validator("missing", "value", "good", mode="before")
    @classmethod
    def _one_or_several(cls, markers: object) -> object:
        return (markers,) if isinstance(markers, str | int | float) else markers
