"""Finds a table's header, its rows of units, and where its data start."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, takewhile

from senseloop.engine.errors import InputError
from senseloop.tables.cells import (
    COMMENT,
    Row,
    Rows,
    Stretch,
    is_comment,
    is_separator_line,
    is_value,
    trimmed,
)
from senseloop.tables.column import is_time_name, normalised, without_unit
from senseloop.tables.endings import SUMMARY, own_rows
from senseloop.tables.limits import check_shape
from senseloop.tables.numbers import is_missing, is_number
from senseloop.tables.units import UNIT

SAMPLE_ROWS = 200
"""How many rows are examined to find the layout."""
_SAMPLE_CELLS = 20_000  # Of a very wide table, fewer rows are examined.
_REMARKS = re.compile("(note|comment|remark|event|alarm|flag)s?|end of file", re.IGNORECASE)
_TIME_WORD = re.compile("time|date|zeit|datum", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    header: Row | None
    notes: list[list[str]]
    """The rows between the header and the data, such as units."""
    body: Iterator[Row | Stretch]
    key: int = 0
    """A column that has a number or a date in a typical row."""
    chosen: bool = False
    """Whether the user named the header, and so one of perhaps several tables."""


def find_layout(
    rows: Rows, header_line: int | None, wanted: Sequence[str], *, delimiter: str = ""
) -> Layout:
    """Split the rows into header, notes and data. The header likely has the `wanted` names."""
    blanks = delimiter.isspace()  # These also separate a comment from its mark.
    sample = _sample(row for row in rows if row[0] >= (header_line or 0))
    header, own = None, sample
    if header_line:
        if not sample or sample[0][0] != header_line:
            raise InputError("`header` names this line, but it is empty.", line=header_line)
        header, *sample = sample
        own = own_rows(sample, header)
    start, width, key = _first_data_row(own)
    data = [
        cells for _, cells in own[start:] if not is_comment(cells) and any(map(is_value, cells))
    ]
    if header_line is None:
        comments = [row for row in sample[:start] if is_comment(row[1])]
        # Among blanks, any remark may happen to have as many words as there are columns.
        is_tabbed = delimiter == "\t" and _counts_rows(data)
        expected = [row for row in comments[-1:] if is_tabbed or _is_expected(row[1], wanted)]
        near = expected if blanks else comments
        numbered = [row for row in near if _names_a_counter(row[1], data, blanks)]
        header = _choose_header(sample[:start], numbered, sample[start], width, wanted)
    elif header and COMMENT.match(header[1][0]):
        header = header if _names_a_counter(header[1], data, blanks) else _uncommented(header)
    below = [row for row in sample[:start] if header and row[0] > header[0]]
    notes = list(takewhile(lambda row: _is_note(row[1]), below))
    body = chain(below[len(notes) :], sample[start:], rows.rest())
    return Layout(header, [cells for _, cells in notes], body, key, bool(header_line))


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample: list[Row] = []
    counted = size = 0
    for line, raw in rows:
        if cells := trimmed(raw):
            check_shape(1, len(cells))
            sample.append((line, cells + [""] * (len(raw) - len(cells))))
            counted += not is_comment(cells)
            size += len(cells)
            if counted >= SAMPLE_ROWS or (size > _SAMPLE_CELLS and counted > 8):
                break
    return sample


def _is_note(cells: list[str]) -> bool:
    """Whether a row below the header is units or a comment. Its only number may be the unit 1."""
    values = {cell for cell in cells if is_value(cell)}
    time_unit = cells[0].strip("[]()") in ("s", "sec", "min", "h")
    return is_comment(cells) or not values or (time_unit and values == {"1"})


def _words(cells: list[str]) -> list[str]:
    return [cell for cell in cells if not (is_value(cell) or is_missing(cell))]


def _first_data_row(sample: list[Row]) -> tuple[int, int, int]:
    """The index of the row where the data start, how many columns they fill, and `Layout.key`."""
    counts = [0 if is_comment(cells) else sum(map(is_value, cells)) for _, cells in sample]
    if not any(counts):
        raise InputError(
            "there are no rows of numbers. Check that this is the right file, and its `delimiter`."
        )
    typical = sample[max(range(len(sample)), key=lambda index: (counts[index], index))][1]
    key = next(index for index, cell in enumerate(typical) if is_value(cell))

    def has_key(cells: list[str]) -> bool:
        return len(cells) > key and is_value(cells[key])

    enough = min(2, max(counts))
    start = next(i for i, (_, cells) in enumerate(sample) if counts[i] >= enough and has_key(cells))
    for index in reversed(range(start)):
        cells = sample[index][1]
        if is_comment(cells):
            continue
        if not has_key(cells) and (_words(cells) or is_separator_line(cells)):
            break
        start = index
    return start, len(trimmed(typical)), key


def _names_a_counter(cells: list[str], data: list[list[str]], blanks: bool) -> bool:
    """Whether the row starts with a # or % that is a column's name, and not a comment's mark."""
    names = trimmed(cells)
    if names[0] not in ("#", "%") or len(names) < 2:
        return False
    filled = max(len(trimmed(row)) for row in data)
    if filled >= len(names):
        is_numbered = all(row[0].isdecimal() or SUMMARY.fullmatch(row[0]) for row in data)
        return filled == len(names) and (not blanks or is_numbered)
    if not all(row[0].isdecimal() or not is_value(row[0]) for row in data):
        return False
    # The last column is empty, or the mark is not a column.
    dated = len(data[0]) > 1 and is_value(data[0][1]) and not is_number(data[0][1])
    aligned = dated and bool(_TIME_WORD.search(names[1]))
    has_room = len(data[0]) >= len(names) or any(map(_REMARKS.fullmatch, names[filled:]))
    return not blanks or aligned or (_counts_rows(data) and has_room)


def _counts_rows(data: list[list[str]]) -> bool:
    """Whether the first cells count up by one. Those of summary rows do not matter."""
    cells = [row[0] for row in data if not SUMMARY.fullmatch(row[0])]
    first = int(cells[0][:18]) if cells and cells[0].isdecimal() else 0
    return cells == [str(first + n) for n in range(len(cells))]


def _uncommented(row: Row) -> Row:
    line, (first, *rest) = row
    first = COMMENT.sub("", first, count=1).strip()
    return line, [first, *rest] if first else rest


def _choose_header(
    head: list[Row], numbered: list[Row], first: Row, width: int, wanted: Sequence[str]
) -> Row | None:
    """The most likely header among the rows `head`, above the `first` row of data.

    Those that are `numbered` only look like comments.
    """
    rows = [row for row in head if not is_separator_line(row[1])]
    plain = [row for row in rows if not is_comment(row[1])]
    candidates = [row for row in plain if len(trimmed(row[1])) >= width]
    if all(_is_units(cells) or line < numbered[0][0] for line, cells in candidates if numbered):
        candidates += numbered
    # numpy and gnuplot write the header as the last comment.
    for row in [row for row in rows if is_comment(row[1])][-2:] if not candidates else []:
        if len(trimmed(_uncommented(row)[1])) == width:
            candidates.append(_uncommented(row))
    candidates = candidates or [row for row in plain if len(trimmed(row[1])) > 1]
    if not candidates:
        # The names may be numbers: 0, 1, 2, or positions after an empty first cell.
        if not first[1][0] or (width > 2 and first[1] == [str(n) for n in range(width)]):
            raise InputError(
                f"this may be a header or data. Set `header` to {first[0]}, or to 0 for data.",
                line=first[0],
            )
        return None
    lines = {line for line, _ in head}
    block = first[0]
    while block - 1 in lines:
        block -= 1

    def rank(row: Row) -> tuple[int, ...]:
        line, cells = row
        filled = [cell for cell in cells if cell]
        return (
            not _is_units(cells),
            _count_wanted(cells, wanted),
            not filled[0].endswith((":", "=")),
            is_time_name(filled[0]),
            min(len(set(_words(cells))), width),
            2 * sum(bool(UNIT.fullmatch(cell)) for cell in filled) < len(filled),
            -abs(len(trimmed(cells)) - width),
            line >= block,
        )

    best, *others = sorted(candidates, key=rank, reverse=True)
    if others and rank(best) == rank(others[0]) and best[1] != others[0][1]:
        raise InputError(
            f"this line or line {others[0][0]} may name the columns. "
            "Set `header` to the one that does.",
            line=best[0],
        )
    return best


def _is_expected(cells: list[str], wanted: Sequence[str]) -> bool:
    timed = any(is_time_name(cell) or _TIME_WORD.match(cell) for cell in cells)
    return timed or _count_wanted(cells, wanted) > 0


def _is_units(cells: list[str]) -> bool:
    return all(UNIT.fullmatch(cell) for cell in cells if cell)


def _count_wanted(cells: list[str], wanted: Sequence[str]) -> int:
    names = {normalised(name) for cell in cells for name in (cell, without_unit(cell))}
    return sum(normalised(name) in names for name in wanted)
