"""A column as the file has it, before its cells are read as numbers or times."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from senseloop.engine.errors import InputError, suggest
from senseloop.tables.table import Floats, Integers

_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_TIME_NAME = re.compile(
    r"(t|(?i:(elapsed|local|utc|sim|run)?[ _]?time([ _]?stamp)?|date([ _/&-]*time)?|elapsed|epoch"
    r"|zeit(stempel)?|uhrzeit|datum([ /]zeit)?|tijd|tiempo|fecha|horodatage"
    r"|seconds|minutes|hours|days|year))"
    r"(?i:\s*[(\[].*[)\]]|[ _/,]+(in )?(m?s|secs?|seconds|mins?|minutes|hr?s?|hours|d|days|utc))?"
)


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    content: str | Floats
    """Numbers, or trimmed cells one to a line: one long string is far smaller than many short."""
    lines: Integers
    unit: str = ""
    """What the rows between the header and the data say about it."""

    def error(self, row: int, complaint: str) -> InputError:
        """The refusal of one cell."""
        cell = self.content.split("\n")[row] if isinstance(self.content, str) else self.content[row]
        subject = quote(readable(str(cell))) if cell != "" else "the empty cell"
        return InputError(
            f"{subject} in column {quote(self.name)} {complaint}", line=int(self.lines[row])
        )

    @property
    def first_cell(self) -> str:
        """The first text that is not blank."""
        found = re.search(".+", self.content) if isinstance(self.content, str) else None
        return found[0] if found else ""


def shape(text: str) -> str:
    """The text with every digit made 0. A million cells have only a few shapes to parse."""
    return text.translate(_DIGITS_TO_ZERO)


def readable(cell: str) -> str:
    """A workbook's number, which is carried as 205e-1, in its usual form."""
    return repr(float(cell)) if re.fullmatch(r"-?\d+e-\d+", cell) else cell


def quote(cell: str) -> str:
    return f"'{cell}'" if len(cell) <= 40 else f"'{cell[:37]}...'"


def unnamed(index: int) -> str:
    """What a column is called by its place."""
    return f"column{index + 1}"


def is_time_name(name: str) -> bool:
    """Whether a header plainly means time. A capital T is a temperature."""
    return _TIME_NAME.fullmatch(name) is not None


def fold(name: str) -> str:
    """A name without its case, its spacing and its choice among look-alike characters."""
    return "".join(unicodedata.normalize("NFKC", name.replace("º", "°")).casefold().split())


def without_unit(name: str) -> str:
    """Up to the first bracket, of ordinary or full width."""
    return re.split(r"[(\[\uff08\uff3b]", name, maxsplit=1)[0]


def find(wanted: Sequence[str], columns: Sequence[Column]) -> list[Column]:
    """The column for each name: spelt exactly, or else loosely, without its unit, or by place."""
    spellings: list[dict[str, list[int]]] = [{}, {}, {}, {}]
    for index, column in enumerate(columns):
        keys = (column.name, fold(column.name), fold(without_unit(column.name)), unnamed(index))
        for spelling, key in zip(spellings, keys, strict=True):
            spelling.setdefault(key, []).append(index)
    exact, *loose = spellings

    def one(name: str) -> Column:
        found = exact.get(name) or next((s[fold(name)] for s in loose if fold(name) in s), None)
        if not found:
            names = (column.name for column in columns)
            raise InputError(f"there is no column {quote(name)}. {suggest(name, names)}")
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns are called {quote(name)}. Rename them, or ask for one by "
                f"its place in `columns`: {unnamed(found[0])} or {unnamed(found[1])}."
            )
        return columns[found[0]]

    return [one(name) for name in wanted]
