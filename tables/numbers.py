"""Numbers as people spell them: either decimal mark, grouped thousands, words for no value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from senseloop.tables.column import Column, shape
from senseloop.tables.stamps import spelling_of
from senseloop.tables.table import Floats, TableOptions

_MISSING = frozenset(
    {"", "nan", "-nan", "+nan", "nat", "na", "n/a", "n.a.", "<na>", "null", "none", "-", "--"}
    | {"---", "—", "#n/a", "#na", "#nv", "#n/d", "#n/b"}
)
_SWITCHES = {"true": "1", "false": "0", "on": "1", "off": "0"}
_TYPOGRAPHY = str.maketrans(
    "−–’\u00a0\u2009\u202f０１２３４５６７８９．，－", "--'   0123456789.,-"
)
_NUMBER_START = re.compile(r"\W*\d")
_MARKS = {"point": ".", "comma": ","}


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"0+|0{{1,3}}([{other} '])000(?:\1(?:000))*"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}]0+)?|0+\.|[{mark}]0+)(?:[eEdD][+-]?0+)?")


_GRAMMARS = {"point": _grammar(".", ","), "comma": _grammar(",", ".")}
# Neither 0,123 nor 1,234e5 has grouped thousands, though its shape allows it.
_NEVER_GROUPED = {
    decimal: re.compile(rf"[{mark}](?:(?<=0.)(?<![\d.,' ]0.)|\d+[eEdD])")
    for decimal, mark in _MARKS.items()
}


def is_missing(cell: str) -> bool:
    return _plain(cell).casefold() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_decimals(shape(_plain(cell))))


def _plain(text: str) -> str:
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    return text


def _decimals(form: str) -> set[str]:
    """The decimal marks under which a shape is a number."""
    if form.endswith(".") and "." in form[:-1]:
        return set()
    return {decimal for decimal, grammar in _GRAMMARS.items() if grammar.fullmatch(form)}


@dataclass(frozen=True)
class NumberReader:
    """Reads the columns of one file.

    A column's own cells settle its decimal mark. If all are like 1,234, the other columns do.
    """

    columns: Sequence[Column]
    options: TableOptions
    semicolons: bool
    """Where cells are separated by semicolons, a point may well group thousands."""

    def read(self, column: Column) -> Floats:
        if isinstance(column.content, str):
            values = self._parse(column, _plain(column.content))
        else:
            values = column.content.copy()
        for marker in self.options.missing:
            if is_number(str(marker)) and "," not in str(marker):
                values[values == float(_to_python(_plain(str(marker)), "point"))] = np.nan
        if np.isinf(values).any():
            raise column.error(
                int(np.isinf(values).argmax()), "is not finite. Correct or clear it."
            )
        return values

    def is_text(self, column: Column) -> bool:
        """Whether it holds remarks, labels or dates, and nothing that starts like a number."""
        if not isinstance(column.content, str) or is_number(column.first_cell):
            return False
        words = {_plain(cell).casefold() for cell in set(column.content.split("\n"))}
        return bool(words - self._meanings.keys()) and not any(
            _NUMBER_START.match(word) and (is_number(word) or spelling_of(word) is None)
            for word in words
        )

    @cached_property
    def _meanings(self) -> dict[str, str]:
        markers = _MISSING | {_plain(str(marker)).casefold() for marker in self.options.missing}
        return _SWITCHES | dict.fromkeys(markers, "nan")

    def _parse(self, column: Column, text: str) -> Floats:
        forms = set(shape(text).split("\n"))
        if words := {form for form in forms if not _decimals(form)}:
            text = self._replace_words(column, text, words)
        decimal = self._decimal(column, text, forms - words)
        cells = _to_python(text, decimal).split("\n")
        return np.fromiter(map(float, cells), np.float64, len(cells))

    def _replace_words(self, column: Column, text: str, words: set[str]) -> str:
        cells = text.split("\n")
        for row, form in enumerate(shape(text).split("\n")):
            if form in words:
                if (meaning := self._meanings.get(cells[row].casefold())) is None:
                    raise column.error(
                        row,
                        "is not a number. Correct it, list it in `missing` if it means no value, "
                        "or choose other `columns`.",
                    )
                cells[row] = meaning
        return "\n".join(cells)

    def _decimal(self, column: Column, text: str, forms: set[str]) -> str:
        if not any("." in form or "," in form for form in forms):
            return "point"
        shown = _evidence(text, forms)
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
        settled = set(shown) or self._file_evidence
        if len(settled) == 1:
            return next(iter(settled))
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
                text = _plain(column.content)
                forms = set(shape(text).split("\n"))
                if all(_decimals(form) or is_missing(form) for form in forms):
                    shown.update(_evidence(text, forms))
        return shown


def _evidence(text: str, forms: set[str]) -> dict[str, int]:
    """For each decimal mark, a row that can be read with that mark alone."""
    rows: dict[str, int] = {}
    readings = {form: _decimals(form) for form in forms}
    shapes = f"\n{shape(text)}\n"
    for decimal, mark in _MARKS.items():
        sure = [form for form, marks in readings.items() if marks == {decimal}]
        if sure:
            rows[decimal] = text.count("\n", 0, shapes.index(f"\n{min(sure)}\n"))
        elif any(mark in form for form in forms) and (hit := _NEVER_GROUPED[decimal].search(text)):
            rows[decimal] = text.count("\n", 0, hit.start())
    return rows


def _to_python(text: str, decimal: str) -> str:
    for grouping in " '" + ("," if decimal == "point" else "."):
        text = text.replace(grouping, "")
    return text.replace(",", ".").replace("D", "e").replace("d", "e")
