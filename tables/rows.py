"""Turns rows of text cells into named columns."""

import re
from array import array
from collections.abc import Iterator

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.cells import COMMENT_STARTS, Row, Stretch, trimmed
from senseloop.tables.column import Column, default_name, is_time_name
from senseloop.tables.endings import Ending
from senseloop.tables.header import Layout
from senseloop.tables.limits import check_shape
from senseloop.tables.numbers import is_missing
from senseloop.tables.table import Integers

_BATCH_CELLS, _BATCH_ROWS = 20_000, 50  # Rows are joined in batches of this size, to save memory.
_NO_DIGIT = re.compile(r"\n(?!-?\d)")
_Batch = tuple[list[int] | Integers, list[str]]
"""Some rows' lines, and their cells joined column by column."""


def to_columns(layout: Layout, *, spaced: bool = False, unterminated: bool = False) -> list[Column]:
    """The columns of a layout's data. A short row is filled with blanks, with two exceptions.

    If cells are `spaced` (separated by spaces), it is refused, as any cell may be the absent one.
    If it ends a file that is `unterminated` (no final newline), it is refused as cut off.
    """
    names = trimmed(layout.header[1]) if layout.header else []
    chunks: list[list[str]] = []
    lines = array("q")
    for batch_lines, texts in _Body(layout, spaced, unterminated).batches():
        lines.frombytes(np.asarray(batch_lines, np.int64).tobytes())
        check_shape(len(lines), len(texts))
        chunks = chunks or [[] for _ in texts]
        for chunk, text in zip(chunks, texts, strict=True):
            chunk.append(text)
    if not lines:
        raise InputError("there are no rows of numbers under the header.")
    numbers = np.array(lines, np.int64)
    columns = []
    for index, chunk in enumerate(chunks):
        name, text = "".join(names[index : index + 1]), "\n".join(chunk)
        chunk.clear()
        is_index = index == 0 and names and not name and _is_row_index(text)
        if name or (text.strip() and not is_index):
            unit = "\n".join(
                cell for note in layout.notes for cell in note[index : index + 1] if cell
            )
            columns.append(Column(name or default_name(index), text, numbers, unit))
    return columns


def _is_row_index(text: str) -> bool:
    """Whether this is the index that pandas and R write."""
    cells = text.split("\n")
    return cells[0] in ("0", "1") and all(
        cell == str(count) for count, cell in enumerate(cells, int(cells[0]))
    )


class _Body:
    """Picks out the rows that hold data, and gives them all one width."""

    def __init__(self, layout: Layout, spaced: bool, unterminated: bool) -> None:
        self.layout, self.spaced, self.unterminated = layout, spaced, unterminated
        self.header_line, header = layout.header or (0, [])
        self.width = len(trimmed(header))
        self.timed = any(map(is_time_name, header))
        self.labels = [trimmed(cells) for cells in (header, *layout.notes)]
        dated = (i for i, name in enumerate(header) if re.match("(?i)date|time", name))
        self.key = next((i for i in dated if is_time_name(header[i])), layout.key)
        self.ending = Ending(self.labels, self.key)
        self.short: Row | None = None
        self.ragged = False

    def batches(self) -> Iterator[_Batch]:
        rows: list[Row] = []
        for piece in self.layout.body:
            whole = isinstance(piece, Stretch) and self._whole(piece)
            for row in () if whole else piece.rows() if isinstance(piece, Stretch) else [piece]:
                if cells := self._data(*row):
                    rows.append((row[0], cells))
            if rows and (whole or len(rows) > max(_BATCH_ROWS, _BATCH_CELLS // self.width)):
                yield _joined(rows)
                rows = []
            if whole:
                yield whole
            if self.ending.next_table:
                break
        if rows:
            yield _joined(rows)
        self._check_end()

    def _whole(self, stretch: Stretch) -> _Batch | None:
        """The stretch as a batch, if `_data` would keep each of its rows as it is."""
        if self.ending.pending or self.short or self.key >= self.width:
            return None
        if (texts := stretch.columns(self.width)) is None:
            return None
        first = f"\n{texts[0]}"
        if _NO_DIGIT.search(f"\n{texts[self.key]}") or any(
            mark in first and f"\n{mark}" in first for mark in COMMENT_STARTS
        ):
            return None
        self.ending.last_line = stretch.line + stretch.count - 1
        return np.arange(stretch.line, stretch.line + stretch.count), texts

    def _data(self, line: int, cells: list[str]) -> list[str] | None:
        """The row at the table's width, or None if it holds no data."""
        width, key = self.width, self.key
        if self.short:
            self.ragged, self.short = True, None
        if (
            key < len(cells) == width
            and cells[key].lstrip("-")[:1].isdigit()
            and not (self.ending.pending or cells[0].startswith(COMMENT_STARTS))
        ):
            self.ending.last_line = line
            return cells
        filled = trimmed(cells)
        if not filled or (self.timed and all(map(is_missing, filled))):
            return None
        if not self.ending.is_data((line, filled), width):
            return None
        if not width:
            self.header_line, self.width = line, (width := len(cells))
        if len(filled) > width or (self.spaced and len(cells) < width):
            raise InputError(
                f"this row has {len(filled)} cells, but line {self.header_line} has {width}. "
                "Correct it, or set `delimiter` or `header`.",
                line=line,
            )
        if len(cells) < width:
            self.short = line, cells
        return cells[:width] + [""] * (width - len(cells))

    def _check_end(self) -> None:
        if (other := self.ending.next_table) and not self.layout.chosen:
            raise InputError(
                "another table starts here. Set `header` to the line that names the columns to "
                f"read, such as {self.header_line or other} or {other}.",
                line=other,
            )
        if self.short and self.unterminated and not self.ragged:
            raise InputError(
                f"the file seems cut off: its last row has {len(self.short[1])} of {self.width} "
                "cells. Complete or remove the row.",
                line=self.short[0],
            )


def _joined(rows: list[Row]) -> _Batch:
    texts = []
    for cells in zip(*(cells for _, cells in rows), strict=True):
        text = "\n".join(map(str.strip, cells))
        if text.count("\n") >= len(cells):
            text = "\n".join(" ".join(cell.split()) for cell in cells)
        texts.append(text)
    return [line for line, _ in rows], texts
