"""Rows of text cells, and what kind of thing a cell or a row holds."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from senseloop.tables.date_formats import date_format_of
from senseloop.tables.numbers import is_missing, is_number

Row = tuple[int, list[str]]
"""A line's number and its cells."""

COMMENT = re.compile(r"#+|%+|//|```")
COMMENT_STARTS = ("#", "%", "//", "```")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|###+")
_SEPARATOR_LINE = re.compile(r"[-=_+:]{2,}")


@dataclass(frozen=True)
class Stretch:
    """Consecutive lines without quotes, which can be split all at once."""

    line: int
    count: int
    text: str
    delimiter: str

    def rows(self) -> Iterator[Row]:
        for number, line in enumerate(self.text[:-1].split("\n"), self.line):
            yield number, [cell.lstrip(" ") for cell in line.split(self.delimiter)]

    def columns(self, width: int) -> list[str] | None:
        """Each column's trimmed cells, joined by newlines; None unless all rows have that width."""
        cells = self.text.replace("\n", "\n" + self.delimiter).split(self.delimiter)
        last = "".join(cells[width - 1 :: width])
        if len(cells) != self.count * width + 1 or last.count("\n") != self.count:
            return None
        texts = ["\n".join(cells[place:-1:width]) for place in range(width - 1)]
        return [_stripped(text) for text in (*texts, last[:-1])]


def _stripped(text: str) -> str:
    if text.isascii():
        letters = np.frombuffer(f"\n{text}\n".encode(), np.uint8)
        blank, end = letters <= ord(" "), letters == ord("\n")
        blank ^= end
        if not ((blank[1:] & end[:-1]) | (blank[:-1] & end[1:])).any():
            return text
    return "\n".join(map(str.strip, text.split("\n")))


class Rows(Iterator[Row]):
    """A file's rows one by one. What is left of them may be taken in stretches."""

    def __init__(self, pieces: Iterator[Row | Stretch]) -> None:
        self._pieces = pieces
        self._opened: Iterator[Row] = iter(())

    def __next__(self) -> Row:
        while (row := next(self._opened, None)) is None:
            if not isinstance(piece := next(self._pieces), Stretch):
                return piece
            self._opened = piece.rows()
        return row

    def rest(self) -> Iterator[Row | Stretch]:
        return chain(self._opened, self._pieces)


def is_value(cell: str) -> bool:
    return is_number(cell) or date_format_of(cell) is not None


def is_comment(cells: list[str]) -> bool:
    first = cells[0]
    if not COMMENT.match(first) or is_missing(first):
        return False
    return not (_SPREADSHEET_ERROR.fullmatch(first) and any(map(is_value, cells[1:])))


def is_separator_line(cells: list[str]) -> bool:
    return all(_SEPARATOR_LINE.fullmatch(cell) for cell in cells if cell)


def trimmed(cells: list[str]) -> list[str]:
    """The cells without padding, up to the last that is filled."""
    cells = [" ".join(cell.split()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
