"""Finds a table's header, its rows of units, and where its data start."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, takewhile

from senseloop.engine.errors import InputError
from senseloop.tables.column import is_time_name, normalised, without_unit
from senseloop.tables.date_formats import date_format_of
from senseloop.tables.limits import check_shape
from senseloop.tables.numbers import is_missing, is_number

Row = tuple[int, list[str]]
"""A line's number and its cells."""

SAMPLE_ROWS = 200
"""How many rows are examined to find the layout."""
_SAMPLE_CELLS = 20_000  # Of a very wide table, fewer rows are examined.
_COMMENT = re.compile(r"#+|%+|//|```")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|###+")
_SEPARATOR_LINE = re.compile(r"[-=_+:]{2,}")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°º%].*|[\w³²^]{1,4}/[\w³²^]{1,4}|deg ?\w*|[hm]+:[ms:]+|yyyy.*|dd.mm.*"
    r"|m?s|sec|seconds|min|minutes|h|hr|hours|[kMh]?Pa|m?bar[ag]?|psi[ag]?|[mk]?[VWK]|m?A|k?g"
    r"|[cm]?m|rpm|ppm|Hz|-"
)


@dataclass(frozen=True)
class Layout:
    header: Row | None
    notes: list[list[str]]
    """The rows between the header and the data, such as units."""
    body: Iterator[Row]


def is_value(cell: str) -> bool:
    return is_number(cell) or date_format_of(cell) is not None


def is_comment(cells: list[str]) -> bool:
    first = cells[0]
    if not _COMMENT.match(first) or is_missing(first):
        return False
    return not (_SPREADSHEET_ERROR.fullmatch(first) and any(map(is_value, cells[1:])))


def trimmed(cells: list[str]) -> list[str]:
    """The cells without padding, up to the last that is filled."""
    cells = [" ".join(cell.split()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(rows: Iterator[Row], header_line: int | None, wanted: Sequence[str]) -> Layout:
    """Split the rows into header, notes and data. The header likely has the `wanted` names."""
    if header_line:
        rows = (row for row in rows if row[0] >= header_line)
    sample = _sample(rows)
    header = None
    if header_line:
        if not sample or sample[0][0] != header_line:
            raise InputError("`header` names this line, but it is empty.", line=header_line)
        header, *sample = sample
        if _COMMENT.match(header[1][0]):
            header = _uncommented(header)
    start, width = _first_data_row(sample)
    if header_line is None:
        header = _choose_header(sample[:start], sample[start], width, wanted)
    below = [row for row in sample[:start] if header and row[0] > header[0]]
    notes = list(takewhile(lambda row: _is_note(row[1]), below))
    body = chain(below[len(notes) :], sample[start:], rows)
    return Layout(header, [cells for _, cells in notes], body)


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


def _first_data_row(sample: list[Row]) -> tuple[int, int]:
    """The index of the row where the data start, and how many columns they fill."""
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
    return start, len(trimmed(typical))


def is_separator_line(cells: list[str]) -> bool:
    return all(_SEPARATOR_LINE.fullmatch(cell) for cell in cells if cell)


def _uncommented(row: Row) -> Row:
    line, (first, *rest) = row
    first = _COMMENT.sub("", first, count=1).strip()
    return line, [first, *rest] if first else rest


def _choose_header(head: list[Row], first: Row, width: int, wanted: Sequence[str]) -> Row | None:
    """The most likely header among the rows `head`, above the `first` row of data."""
    rows = [row for row in head if not is_separator_line(row[1])]
    plain = [row for row in rows if not is_comment(row[1])]
    candidates = [row for row in plain if len(trimmed(row[1])) >= width]
    # numpy and gnuplot write the header as the last comment; a counter may be headed '#'.
    for row in [row for row in rows if is_comment(row[1])][-2:] if not candidates else []:
        if len(trimmed(_uncommented(row)[1])) == width:
            candidates.append(_uncommented(row))
        elif len(trimmed(row[1])) == width and row[1][0] == "#" and _count_wanted(row[1], wanted):
            candidates.append(row)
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
            sum(bool(_UNIT.fullmatch(cell)) for cell in filled) < len(filled),
            _count_wanted(cells, wanted),
            not filled[0].endswith((":", "=")),
            is_time_name(filled[0]),
            min(len(set(_words(cells))), width),
            2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) < len(filled),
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


def _count_wanted(cells: list[str], wanted: Sequence[str]) -> int:
    names = {normalised(name) for cell in cells for name in (cell, without_unit(cell))}
    return sum(normalised(name) in names for name in wanted)
