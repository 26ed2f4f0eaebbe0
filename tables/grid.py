"""Turns rows of text cells into named columns."""

from array import array
from collections.abc import Iterator

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column, is_time_name, quote, unnamed
from senseloop.tables.layout import Layout, Row, is_comment, is_rule, is_value, trimmed
from senseloop.tables.limits import check_shape
from senseloop.tables.numbers import is_missing

_BATCH_CELLS = 20_000
_BATCH_ROWS = 50


def gather(layout: Layout, *, spaced: bool = False, open_ended: bool = False) -> list[Column]:
    """The columns of a layout's data.

    A short row is filled with blanks, unless cells are `spaced`, so that any may be the absent
    one, or the row ends a file that is `open_ended`, with no line end: that was cut off.
    """
    names = trimmed(layout.header[1]) if layout.header else []
    pieces: list[list[str]] = []
    lines = array("q")
    for batch in _batches(_data_rows(layout, spaced, open_ended), lines):
        check_shape(len(lines), len(batch[0]))
        pieces = pieces or [[] for _ in batch[0]]
        for piece, cells in zip(pieces, zip(*batch, strict=True), strict=True):
            text = "\n".join(map(str.strip, cells))
            if text.count("\n") >= len(cells):
                text = "\n".join(" ".join(cell.split()) for cell in cells)
            piece.append(text)
    if not lines:
        raise InputError("there are no rows of numbers under the header.")
    numbers = np.array(lines, np.int64)
    columns = []
    for index, piece in enumerate(pieces):
        name, text = "".join(names[index : index + 1]), "\n".join(piece)
        piece.clear()
        counter = index == 0 and names and not name and _counts_rows(text)
        if name or (text.strip() and not counter):
            unit = " ".join(cell for note in layout.notes for cell in note[index : index + 1])
            columns.append(Column(name or unnamed(index), text, numbers, unit))
    return columns


def _counts_rows(text: str) -> bool:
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


def _data_rows(layout: Layout, spaced: bool, open_ended: bool) -> Iterator[Row]:
    """The rows that hold data, all of one width."""
    header_line, header = layout.header or (0, [])
    width = len(trimmed(header))
    labels = [trimmed(cells) for cells in (header, *layout.notes)]
    timed = bool(header) and is_time_name(header[0])
    remark: Row | None = None
    short: Row | None = None
    ragged = False
    for line, cells in layout.body:
        if short:
            ragged, short = True, None
        if remark or len(cells) != width or not cells or not cells[0].lstrip("-")[:1].isdigit():
            filled = trimmed(cells)
            if not filled or filled in labels or is_comment(filled) or is_rule(filled):
                continue
            if timed and all(map(is_missing, filled)):
                continue
            if remark is None and width > 1 and _is_remark(filled):
                remark = line, filled
            if remark and _is_remark(filled):
                continue
            if remark:
                raise InputError(
                    f"{quote(' '.join(remark[1]))} stands among the data. "
                    "Remove the line, or start it with #.",
                    line=remark[0],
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
    if short and open_ended and not ragged:
        raise InputError(
            f"the file seems cut off: its last row has {len(short[1])} of {width} cells. "
            "Complete or remove the row.",
            line=short[0],
        )


def _is_remark(cells: list[str]) -> bool:
    """Words alone, as in a line that ends an export."""
    return len(cells) == 1 and cells[0][0].isalpha() and not is_value(cells[0])
