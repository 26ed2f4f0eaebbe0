"""Turns rows of text cells into named columns."""

from array import array
from collections.abc import Iterator

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column, default_name, is_time_name, quote
from senseloop.tables.header import Layout, Row, is_comment, is_separator_line, is_value, trimmed
from senseloop.tables.limits import check_shape
from senseloop.tables.numbers import is_missing

_BATCH_CELLS, _BATCH_ROWS = 20_000, 50  # Rows are joined in batches of this size, to save memory.


def to_columns(layout: Layout, *, spaced: bool = False, unterminated: bool = False) -> list[Column]:
    """The columns of a layout's data. A short row is filled with blanks, with two exceptions.

    If cells are `spaced` (separated by spaces), it is refused, as any cell may be the absent one.
    If it ends a file that is `unterminated` (no final newline), it is refused as cut off.
    """
    names = trimmed(layout.header[1]) if layout.header else []
    chunks: list[list[str]] = []
    lines = array("q")
    for batch in _batches(_data_rows(layout, spaced, unterminated), lines):
        check_shape(len(lines), len(batch[0]))
        chunks = chunks or [[] for _ in batch[0]]
        for chunk, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            text = "\n".join(map(str.strip, cells))
            if text.count("\n") >= len(cells):
                text = "\n".join(" ".join(cell.split()) for cell in cells)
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
            unit = " ".join(cell for note in layout.notes for cell in note[index : index + 1])
            columns.append(Column(name or default_name(index), text, numbers, unit))
    return columns


def _is_row_index(text: str) -> bool:
    """Whether this is the index that pandas and R write."""
    cells = text.split("\n")
    return cells[0] in ("0", "1") and all(
        cell == str(count) for count, cell in enumerate(cells, int(cells[0]))
    )


def _batches(rows: Iterator[Row], lines: "array[int]") -> Iterator[list[list[str]]]:
    batch = []
    for line, cells in rows:
        lines.append(line)
        batch.append(cells)
        if len(batch) > _BATCH_ROWS and len(batch) * len(cells) > _BATCH_CELLS:
            yield batch
            batch = []
    if batch:
        yield batch


def _data_rows(layout: Layout, spaced: bool, unterminated: bool) -> Iterator[Row]:
    """The rows that hold data, all of one width."""
    header_line, header = layout.header or (0, [])
    width = len(trimmed(header))
    labels = [trimmed(cells) for cells in (header, *layout.notes)]
    timed = bool(header) and is_time_name(header[0])
    footer: Row | None = None
    short: Row | None = None
    ragged = False
    for line, cells in layout.body:
        if short:
            ragged, short = True, None
        if footer or len(cells) != width or not cells or not cells[0].lstrip("-")[:1].isdigit():
            filled = trimmed(cells)
            if not filled or filled in labels or is_comment(filled) or is_separator_line(filled):
                continue
            if timed and all(map(is_missing, filled)):
                continue
            if footer is None and width > 1 and _is_footer(filled):
                footer = line, filled
            if footer and _is_footer(filled):
                continue
            if footer:
                raise InputError(
                    f"{quote(' '.join(footer[1]))} stands among the data. "
                    "Remove the line, or start it with #.",
                    line=footer[0],
                )
            if not width:
                header_line, width = line, len(cells)
            if len(filled) > width or (spaced and len(cells) < width):
                raise InputError(
                    f"this row has {len(filled)} cells, but line {header_line} has {width}. "
                    "Correct it, or set `delimiter` or `header`.",
                    line=line,
                )
            if len(cells) < width:
                short = line, cells
            cells = cells[:width] + [""] * (width - len(cells))
        yield line, cells
    if short and unterminated and not ragged:
        raise InputError(
            f"the file seems cut off: its last row has {len(short[1])} of {width} cells. "
            "Complete or remove the row.",
            line=short[0],
        )


def _is_footer(cells: list[str]) -> bool:
    """Whether a row is only words, like the last line of some exports."""
    return len(cells) == 1 and cells[0][0].isalpha() and not is_value(cells[0])
