"""Parses numbers with either decimal mark, thousands separators, and words for a missing value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from senseloop.tables.column import Column, digit_pattern
from senseloop.tables.date_formats import date_format_of
from senseloop.tables.table import Floats, TableOptions

_MISSING = frozenset(
    {"", "nan", "-nan", "+nan", "nat", "na", "n/a", "n.a.", "<na>", "null", "none", "-", "--"}
    | {"---", "—", "#n/a", "#na", "#nv", "#n/d", "#n/b"}
)
_BOOLEANS = {"true": "1", "false": "0", "on": "1", "off": "0"}
_ASCII_FORMS = str.maketrans(
    "−–’\u00a0\u2009\u202f０１２３４５６７８９．，－", "--'   0123456789.,-"
)
_NUMBER_START = re.compile(r"\W*\d")
_MARKS = {"point": ".", "comma": ","}


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"0+|0{{1,3}}([{other} '])000(?:\1(?:000))*"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]0+)?|0+\.|[{mark}]0+)(?:[eEdD][+-]?0+)?")


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
# Neither 0,123 nor 1,234e5 has grouped thousands, though its digit pattern allows it.
_NEVER_GROUPED = {
    decimal: re.compile(rf"[{mark}](?:(?<=0.)(?<![\d.,' ]0.)|\d+[eEdD])")
    for decimal, mark in _MARKS.items()
}


def is_missing(cell: str) -> bool:
    return _to_ascii(cell).casefold() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_possible_decimals(digit_pattern(_to_ascii(cell))))


def _to_ascii(text: str) -> str:
    return text if text.isascii() else text.translate(_ASCII_FORMS)


def _possible_decimals(pattern: str) -> set[str]:
    """The decimal marks with which a digit pattern is a number."""
    if pattern.endswith(".") and "." in pattern[:-1]:
        return set()
    return {decimal for decimal, grammar in _GRAMMARS.items() if grammar.fullmatch(pattern)}


@dataclass(frozen=True)
class NumberReader:
    """Parses the columns of one file as numbers.

    A column's cells decide its decimal mark. If all are ambiguous, like 1,234, other columns do.
    """

    columns: Sequence[Column]
    options: TableOptions
    semicolons: bool
    """Whether semicolons separate the cells. A point is then often a thousands separator."""

    def read(self, column: Column) -> Floats:
        if isinstance(column.content, str):
            stored = values = self._parse(column, _to_ascii(column.content))
        else:
            stored, values = column.content, column.content.astype(np.float64)
        for marker in self.options.missing:
            if is_number(str(marker)) and "," not in str(marker):
                number = float(_to_python(_to_ascii(str(marker)), "point"))
                with np.errstate(over="ignore"):  # A float32 holds -999.9 as -999.90002.
                    rounded = stored.dtype.type(number) if stored.dtype.kind == "f" else number
                values[stored == rounded] = np.nan
        column.refuse(np.isinf(values), "is not finite. Correct or clear it.")
        return values

    def is_text(self, column: Column) -> bool:
        """Whether it holds remarks, labels or dates, and nothing that starts like a number."""
        if not isinstance(column.content, str) or is_number(column.first_cell):
            return False
        words = {_to_ascii(cell).casefold() for cell in column.labels.names}
        return bool(words - self._word_values.keys()) and not any(
            _NUMBER_START.match(word) and (is_number(word) or date_format_of(word) is None)
            for word in words
        )

    @cached_property
    def _word_values(self) -> dict[str, str]:
        markers = _MISSING | {_to_ascii(str(marker)).casefold() for marker in self.options.missing}
        return _BOOLEANS | dict.fromkeys(markers, "nan")

    def _parse(self, column: Column, text: str) -> Floats:
        patterns = set(digit_pattern(text).split("\n"))
        if words := {pattern for pattern in patterns if not _possible_decimals(pattern)}:
            text = self._replace_words(column, text, words)
        decimal = self._decimal(column, text, patterns - words)
        cells = _to_python(text, decimal).split("\n")
        return np.fromiter(map(float, cells), np.float64, len(cells))

    def _replace_words(self, column: Column, text: str, words: set[str]) -> str:
        cells = text.split("\n")
        for row, pattern in enumerate(digit_pattern(text).split("\n")):
            if pattern in words:
                if (value := self._word_values.get(cells[row].casefold())) is None:
                    raise column.error(
                        row,
                        "is not a number. Correct it, list it in `missing` if it means no value, "
                        "or choose other `columns`.",
                    )
                cells[row] = value
        return "\n".join(cells)

    def _decimal(self, column: Column, text: str, patterns: set[str]) -> str:
        if not any("." in pattern or "," in pattern for pattern in patterns):
            return "point"
        shown = _evidence(text, patterns)
        if chosen := self.options.decimal:
            if against := [row for decimal, row in shown.items() if decimal != chosen]:
                raise column.error(
                    against[0], f"has no decimal {chosen}. Correct it, or change `decimal`."
                )
            return chosen
        if len(shown) == 2:
            first, second = sorted(shown, key=shown.__getitem__)
            raise column.error(
                shown[second],
                f"has a decimal {second}, but line {column.lines[shown[first]]} has a decimal "
                f"{first}. Write them alike.",
            )
        marks = set(shown) or self._file_evidence
        if len(marks) == 1:
            return next(iter(marks))
        if "," not in text and not self.semicolons:
            return "point"
        raise column.error(
            text.count("\n", 0, text.index("," if "," in text else ".")),
            "is ambiguous: its mark may be a decimal one or group thousands. "
            "Set `decimal` to comma or point.",
        )

    @cached_property
    def _file_evidence(self) -> set[str]:
        shown: set[str] = set()
        for column in self.columns:
            if isinstance(column.content, str):
                text = _to_ascii(column.content)
                patterns = set(digit_pattern(text).split("\n"))
                if all(_possible_decimals(pattern) or is_missing(pattern) for pattern in patterns):
                    shown.update(_evidence(text, patterns))
        return shown


def _evidence(text: str, patterns: set[str]) -> dict[str, int]:
    """For each decimal mark, a row that can be read with that mark alone."""
    rows: dict[str, int] = {}
    readings = {pattern: _possible_decimals(pattern) for pattern in patterns}
    shapes = f"\n{digit_pattern(text)}\n"
    for decimal, mark in _MARKS.items():
        sure = [pattern for pattern, marks in readings.items() if marks == {decimal}]
        if sure:
            rows[decimal] = text.count("\n", 0, shapes.index(f"\n{min(sure)}\n"))
        elif any(mark in p for p in patterns) and (hit := _NEVER_GROUPED[decimal].search(text)):
            rows[decimal] = text.count("\n", 0, hit.start())
    return rows


def _to_python(text: str, decimal: str) -> str:
    for grouping in " '" + ("," if decimal == "point" else "."):
        text = text.replace(grouping, "")
    return text.replace(",", ".").replace("D", "e").replace("d", "e")
