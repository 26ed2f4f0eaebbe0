"""A table of numbers, and the options that say how to read one."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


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
    """The first row's date and time, if the file gives them without ambiguity."""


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
        default="s", description="The unit that date-times become. Numeric times stay as they are."
    )
    repeated_times: Literal["refuse", "first", "last", "mean"] = Field(
        default="refuse", description="What to keep of rows that have the same time."
    )
    backward_times: Literal["refuse", "sort"] = Field(
        default="refuse", description="What to do with rows that are out of order."
    )

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_several(cls, markers: object) -> object:
        return (markers,) if isinstance(markers, str | int | float) else markers
