"""Finds the column of times, and the others that could be it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column, bare, find, is_time_name, quote, reference
from senseloop.tables.date_formats import COMPACT_DATE, date_format_of
from senseloop.tables.numbers import NumberReader, is_number

_TIME_WORD = re.compile(r"time|elapsed|duration|zeit|date", re.IGNORECASE)
_CERTAINLY_TIME = re.compile(r"t|(?i:time|date|zeit)")
_ELAPSED = re.compile(
    r"elaps|durat|durée|dauer|since|seit|laufzeit|relativ|cumul|(total|run|test|step|cycle|rel|up)time"
)
_TIME_OF_DAY = re.compile(
    r"(local|utc|gmt|clock)?(time(stamp|ofday)?|clock|hour|(uhr)?zeit|heure|h?ora|tijd)"
    r"(local|utc|gmt)?|column\d+"
)
_OVER_A_DAY = re.compile(r"^(2[5-9]|[3-9]\d|\d{3,}):|day", re.MULTILINE)


def time_columns(columns: Sequence[Column], name: str | None) -> list[Column]:
    """The column of times, if any; or a column of dates and its neighbour with the time of day."""
    column = _detect_time_column(columns) if name is None else find([name], columns)[0]
    if column is None:
        return []
    index = columns.index(column)
    for pair in (columns[max(index - 1, 0) : index + 1], columns[index : index + 2]):
        if len(pair) == 2 and {_has_date_and_clock(part) for part in pair} == {
            (True, False),
            (False, True),
        }:
            date, clock = sorted(pair, key=_has_date_and_clock, reverse=True)
            if not _is_elapsed(clock, date, is_asked=bool(name) and column is clock):
                return [date, clock]
    return [column]


def _is_elapsed(clock: Column, date: Column, *, is_asked: bool) -> bool:
    """`Run time` is elapsed time, except beside `Run date`. Unasked for, 25:00 may be a mistake."""
    name = bare(clock.name)
    if _ELAPSED.search(name) and name.replace("time", "date") != bare(date.name):
        return True
    return is_asked and _OVER_A_DAY.search(str(clock.content)) is not None


def _detect_time_column(columns: Sequence[Column]) -> Column | None:
    """After the first column, a name like 'hours' or 'year' is not enough: it may be data."""
    if is_time_name(columns[0].name):
        return columns[0]
    for column in columns:
        named = is_time_name(column.name) and _CERTAINLY_TIME.match(column.name)
        if named or _is_timestamp(column.first_cell):
            return column
    return None


def _is_timestamp(cell: str) -> bool:
    return date_format_of(cell) is not None and not is_number(cell)


def _has_date_and_clock(column: Column) -> tuple[bool, bool]:
    """Whether its first cell has a date, and whether a time of day."""
    cell = column.first_cell
    found = date_format_of(cell) if _is_timestamp(cell) or COMPACT_DATE.fullmatch(cell) else None
    return (found.has_date, found.has_clock) if found else (False, False)


def joined(parts: Sequence[Column]) -> Column:
    """One column of times, from the one or two that `time_columns` gives."""
    if len(parts) == 1:
        return parts[0]
    date, clock = parts
    rows = zip(str(date.content).split("\n"), str(clock.content).split("\n"), strict=True)
    text = "\n".join(map(" ".join, rows))
    if blank := re.search(r"^ | $", text, re.MULTILINE):
        lacking = date if blank.start() == 0 or text[blank.start() - 1] == "\n" else clock
        raise lacking.error(text.count("\n", 0, blank.start()), "is needed. Fill it in.")
    return replace(date, name=f"{date.name} {clock.name}", content=text)


def doubtful_clock(parts: Sequence[Column]) -> Iterator[InputError]:
    """A caution if what is joined to the dates may be elapsed time: it never starts again."""
    if len(parts) < 2:
        return
    date, clock = parts
    name = bare(clock.name)
    is_pair = name.replace("time", "date") == bare(date.name) and not _ELAPSED.search(name)
    if is_pair or _TIME_OF_DAY.fullmatch(name) or len(date.labels.names) < 2:
        return
    if all((len(one), one) < (len(other), other) for one, other in pairwise(clock.cells())):
        yield InputError(
            f"column {quote(clock.name)} is read as the time of day on {quote(date.name)}, but may "
            "be elapsed time. Rename it to 'Time' or to 'Elapsed time'."
        )


def may_be_time(column: Column, numbers: NumberReader) -> bool:
    """Whether it has date-times that change, or rising numbers under a name such as `Test time`."""
    if _is_timestamp(first := column.first_cell):
        return len(column.lines) == 1 or str(column.content).count(first) < len(column.lines)
    if _TIME_WORD.search(column.name) or is_time_name(column.name):
        with suppress(InputError):
            steps = np.diff(numbers.read(column))
            return bool(2 * (steps > 0).sum() > len(steps))
    return False


def other_times(
    taken: Column, others: Sequence[Column], columns: Sequence[Column], numbers: NumberReader
) -> Iterator[InputError]:
    """A caution if one of the `others` could be the time as well."""
    if other := next((column for column in others if may_be_time(column, numbers)), None):
        yield InputError(
            f"the times are taken from column {quote(reference(taken, columns))}, and not from "
            f"{quote(reference(other, columns))}. Set `time` to the one that you mean."
        )
