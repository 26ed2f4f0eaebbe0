"""A column of raw cells, before they are parsed as numbers or times, and look-up by name."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from senseloop.engine.errors import InputError, suggest
from senseloop.tables.table import Floats, Integers, Mask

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
    """Numbers, or trimmed cells joined by newlines, which takes far less memory than a list."""
    lines: Integers
    unit: str = ""
    """This column's text in the rows between the header and the data."""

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


def find(wanted: Sequence[str], columns: Sequence[Column]) -> list[Column]:
    """The column for each name: by exact name, normalised name, name without unit, or number."""
    exact: dict[str, list[int]] = defaultdict(list)
    loose: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
    for index, column in enumerate(columns):
        exact[column.name].append(index)
        keys = normalised(column.name), normalised(without_unit(column.name)), default_name(index)
        for lookup, key in zip(loose, keys, strict=True):
            lookup[key].append(index)

    def one(name: str) -> Column:
        key = normalised(name)
        found = exact.get(name) or next((lookup[key] for lookup in loose if key in lookup), None)
        if not found:
            names = (column.name for column in columns)
            raise InputError(f"there is no column {quote(name)}. {suggest(name, names)}")
        if len(found) > 1:
            raise InputError(
                f"{len(found)} columns are called {quote(name)}. Rename them, or ask for one by "
                f"its place in `columns`: {default_name(found[0])} or {default_name(found[1])}."
            )
        return columns[found[0]]

    return [one(name) for name in wanted]
