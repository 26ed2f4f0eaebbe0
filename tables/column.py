"""A column of raw cells, before they are parsed as numbers or times, and look-up by name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import compress, count
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from senseloop.engine.errors import InputError, suggest
from senseloop.tables.table import Integers, Mask

Content = str | NDArray[Any]
MAX_EXACT = 2**53
"""Above this, a float cannot tell neighbouring integers apart."""

_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_TIME_NAME = re.compile(
    r"(t|(?i:(elapsed|local|utc|sim|run)?[ _]?time([ _]?stamp)?|date([ _/&-]*time)?|elapsed|epoch"
    r"|zeit(stempel)?|uhrzeit|datum([ /]zeit)?|tijd|tiempo|fecha|horodatage"
    r"|seconds|minutes|hours|days|year))"
    r"(?i:\s*[(\[].*[)\]]|[ _/,]+(in )?(m?s|secs?|seconds|mins?|minutes|hr?s?|hours|d|days|utc))?"
)


class Labels(NamedTuple):
    """A column as categories: its distinct cells in order of appearance, and each row's index."""

    names: list[str]
    codes: Integers

    def first_rows(self) -> Integers:
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.codes), prepend=-1))


def rows_by_code(codes: Integers) -> list[Integers]:
    """The rows that have the code 0, those that have 1, and so on."""
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes))[:-1])


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    content: Content
    """Numbers in their stored type, or trimmed cells joined by newlines, which saves memory."""
    lines: Integers
    unit: str = ""
    """This column's text in the rows between the header and the data."""
    is_duration: bool = False
    """Whether it was stored as durations. These are in seconds, whatever unit the name states."""

    def error(self, row: int, message: str) -> InputError:
        """The error for the cell in this row. `message` continues "'x' in column 'y' ..."."""
        cell = self.content.split("\n")[row] if isinstance(self.content, str) else self.content[row]
        subject = quote(readable(str(cell))) if cell != "" else "the empty cell"
        return InputError(
            f"{subject} in column {quote(self.name)} {message}", line=int(self.lines[row])
        )

    def refuse(self, invalid: Mask, message: str) -> None:
        """Raise the error for the first invalid row, if there is one."""
        if invalid.any():
            raise self.error(int(invalid.argmax()), message)

    @property
    def first_cell(self) -> str:
        """The first text that is not blank."""
        found = re.search(".+", self.content) if isinstance(self.content, str) else None
        return found[0] if found else ""

    @cached_property
    def labels(self) -> Labels:
        cells, rows = self._packed() or (self.cells(), slice(None))
        index: defaultdict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))
        return Labels(list(index), codes[rows])

    def _packed(self) -> tuple[list[str], Integers] | None:
        """Fewer cells, and each row's place among them, for numbers or cells of one width.

        In long form, a cell mostly equals that of the row above, or that of one scan earlier.
        """
        text, count = self.content, len(self.lines)
        if not isinstance(text, str):
            _, first, codes = np.unique(text, return_index=True, return_inverse=True)
            return list(map(number_text, text[np.sort(first)])), first.argsort().argsort()[codes]
        if not text.isascii():
            return None
        width = text.find("\n") + 1
        if width * count != len(text) + 1 or text[width - 1 :: width] != "\n" * (count - 1):
            return None
        cells = np.frombuffer(f"{text}\n".encode(), f"S{width}")
        scan = (text.find(f"\n{text[:width]}") + 1) // width
        if scan > 1 and np.array_equal(cells[scan:], cells[:-scan]):
            return text[: scan * width - 1].split("\n"), np.arange(count) % scan
        new = np.r_[True, cells[1:] != cells[:-1]]
        return cells[new].tobytes().decode()[:-1].split("\n"), np.cumsum(new) - 1

    def cells(self) -> list[str]:
        if isinstance(self.content, str):
            return self.content.split("\n")
        return list(map(number_text, self.content))

    def take(self, rows: Mask) -> Self:
        if rows.all():
            return self
        if isinstance(self.content, str):
            kept = "\n".join(compress(self.cells(), rows.tolist()))
            return replace(self, content=kept, lines=self.lines[rows])
        return replace(self, content=self.content[rows], lines=self.lines[rows])

    def distinct(self) -> Self:
        """The first row of each of the `labels`."""
        first = self.labels.first_rows()
        names = self.labels.names
        if isinstance(self.content, str):
            content: Content = "\n".join(names)
        else:  # Through the text, so that a float32 of 0.1 is 0.1.
            content = np.array([float(name or "nan") for name in names])
        return replace(self, content=content, lines=self.lines[first])


@dataclass(frozen=True)
class Loaded:
    """The columns of a file, and what its format says about them."""

    columns: list[Column]
    delimiter: str | None = None
    implied: Mapping[str, str] = field(default_factory=dict)
    """Values of `TableOptions`."""
    origin: datetime | None = None
    """The date and time from which numeric times count."""
    sorts_tags: bool = True
    """False if the order of the tags in the file has a meaning."""
    unreadable: Mapping[str, InputError] = field(default_factory=dict)
    """By a column's name, the error to raise if that column is needed."""


def number_text(value: float) -> str:
    """The shortest text that is exact in the value's type, without an exponent; empty for NaN."""
    if isinstance(value, int | np.integer):
        return str(value)
    return "" if value != value else np.format_float_positional(value, trim="-")


def digit_pattern(text: str) -> str:
    """The text with every digit replaced by 0. A million cells have only a few patterns."""
    return text.translate(_DIGITS_TO_ZERO)


def readable(cell: str) -> str:
    """A workbook's number, which `workbook.py` passes on as 205e-1, written as 20.5."""
    return repr(float(cell)) if re.fullmatch(r"-?\d+e-\d+", cell) else cell


def quote(cell: str) -> str:
    return f"'{cell}'" if len(cell) <= 40 else f"'{cell[:37]}...'"


def default_name(index: int) -> str:
    return f"column{index + 1}"


def is_time_name(name: str) -> bool:
    """Whether a column's name clearly means time. A capital T is a temperature."""
    return _TIME_NAME.fullmatch(name) is not None


def normalised(name: str) -> str:
    """A name for loose comparison: no case, no spaces, and Unicode normal form NFKC."""
    return "".join(unicodedata.normalize("NFKC", name.replace("º", "°")).casefold().split())


def without_unit(name: str) -> str:
    """The name up to its first bracket, of ordinary or full width."""
    return re.split(r"[(\[\uff08\uff3b]", name, maxsplit=1)[0]


def stem(name: str) -> str:
    """The name without a unit in brackets or after a comma."""
    return without_unit(name).partition(", ")[0].strip() or name


def find(wanted: Sequence[str], columns: Sequence[Column]) -> list[Column]:
    return [columns[place] for place in places_of(wanted, [column.name for column in columns])]


def reference(column: Column, columns: Sequence[Column]) -> str:
    """What to call the column in an option: its name, or its place if another has that name."""
    is_shared = column in columns and sum(other.name == column.name for other in columns) > 1
    return default_name(columns.index(column)) if is_shared else column.name


def places_of(wanted: Sequence[str], names: Sequence[str], noun: str = "column") -> list[int]:
    """The place of each name: by exact name, normalised name, name without unit, or number."""
    exact: dict[str, list[int]] = defaultdict(list)
    loose: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(4)]
    for index, name in enumerate(names):
        exact[name].append(index)
        keys = *map(normalised, (name, without_unit(name), stem(name))), default_name(index)
        for lookup, key in zip(loose, keys, strict=True):
            lookup[key].append(index)

    def one(name: str) -> int:
        key = normalised(name)
        found = exact.get(name) or next((lookup[key] for lookup in loose if key in lookup), None)
        if not found:
            raise InputError(f"there is no {noun} {quote(name)}. {suggest(name, names)}")
        if len(found) > 1:
            raise InputError(
                f"{len(found)} {noun}s are called {quote(name)}. Rename them, or ask for one by "
                f"its place in `columns`: {default_name(found[0])} or {default_name(found[1])}."
            )
        return found[0]

    return [one(name) for name in wanted]


def named_like(pattern: re.Pattern[str], columns: Sequence[Column]) -> list[Column]:
    """The columns whose `bare` name matches."""
    return [column for column in columns if pattern.fullmatch(bare(column.name))]


def bare(name: str) -> str:
    """The name without its case, unit, spaces and punctuation."""
    return re.sub(r"[\W_]", "", normalised(stem(name)))
