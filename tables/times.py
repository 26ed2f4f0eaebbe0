"""Finds and parses the column of times."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables import dates
from senseloop.tables.column import Column, find, is_time_name, quote
from senseloop.tables.date_formats import date_format_of
from senseloop.tables.numbers import NumberReader, is_missing, is_number
from senseloop.tables.table import Floats, Integers, TableOptions
from senseloop.tables.units import TIME_UNITS, time_unit_of, unit_of

_TIME_WORD = re.compile(r"time|elapsed|duration|zeit|date", re.IGNORECASE)
_CERTAINLY_TIME = re.compile(r"t|(?i:time|date|zeit)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")


@dataclass(frozen=True)
class Times:
    """An entry for each row, in the file's order."""

    values: Floats
    unit: str = ""
    origin: datetime | None = None
    available: Floats | None = None
    """Infinite for a row that does not say when it became known."""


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
            return sorted(pair, key=_has_date_and_clock, reverse=True)
    return [column]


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
    found = date_format_of(cell) if _is_timestamp(cell) or _COMPACT_DATE.fullmatch(cell) else None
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


def other_times(
    taken: Column, others: Sequence[Column], numbers: NumberReader
) -> Iterator[InputError]:
    """A caution if one of the `others` could be the time as well."""
    for column in others:
        rises = False
        if _TIME_WORD.search(column.name) or is_time_name(column.name):
            with suppress(InputError):
                steps = np.diff(numbers.read(column))
                rises = bool(2 * (steps > 0).sum() > len(steps))
        if rises or _is_timestamp(column.first_cell):
            yield InputError(
                f"the times are taken from column {quote(taken.name)}, and not from "
                f"{quote(column.name)}. Set `time` to the one that you mean."
            )
            return


def read_times(
    column: Column,
    available: Column | None,
    numbers: NumberReader,
    options: TableOptions,
    series: Sequence[Integers],
) -> Times:
    """Date-times count from the earliest. If there are several `series`, these are their rows."""
    count = len(column.lines)
    if available is None:
        return _parsed(column, numbers, options, series, count)
    names, codes = available.labels
    given = ~np.array([is_missing(name) for name in names])[codes]
    if not given.any():
        raise available.error(0, "is no time. Give `available` a column of times.")
    available = available.take(given)
    if _is_written_date(column) != _is_written_date(available):
        raise available.error(0, f"is not written like the times in {quote(column.name)}. Fix one.")
    if _is_written_date(column):  # As one column, so that both get one origin and order of dates.
        both = Column(
            f"{column.name} or {available.name}",
            f"{column.content}\n{available.content}",
            np.r_[column.lines, available.lines],
        )
        parts = [*(series or [np.arange(count)]), np.arange(count, len(both.lines))]
        times = _parsed(both, numbers, options, parts, count)
    else:
        own, other = time_unit_of(column), time_unit_of(available)
        later = numbers.read(available)
        if own and other:
            later = later * TIME_UNITS[other] / TIME_UNITS[own] if own != other else later
        values, lines = np.r_[numbers.read(column), later], np.r_[column.lines, available.lines]
        times = _parsed(replace(column, content=values, lines=lines), numbers, options, (), count)
    taken, known = times.values[:count], np.full(count, np.inf)
    known[given] = times.values[count:]
    available.refuse(
        (known < taken - 1e-12 * np.abs(taken))[given],
        f"is before the row's time in {quote(column.name)}. Correct it.",
    )
    return replace(times, values=taken, available=np.maximum(known, taken))


def _is_written_date(column: Column) -> bool:
    compact = _COMPACT_DATE.fullmatch(column.first_cell) and all(
        map(_COMPACT_DATE.fullmatch, column.cells())
    )
    return bool(
        compact or (re.search(r"\d", column.first_cell) and not is_number(column.first_cell))
    )


def _parsed(
    column: Column,
    numbers: NumberReader,
    options: TableOptions,
    series: Sequence[Integers],
    count: int,
) -> Times:
    """The origin is the earliest of the first `count` rows."""
    if _is_written_date(column):
        timestamps: dates.Timestamps | None = dates.read_timestamps(column, options, series)
    else:
        times = numbers.read(column)
        column.refuse(np.isnan(times), "is no time. Give one, or remove the row.")
        timestamps = dates.from_serial_days(times, column.name)
    if timestamps is None:
        return _converted(times, column, options)
    first = int(timestamps.microseconds[:count].min())
    elapsed = (timestamps.microseconds - first) / TIME_UNITS[options.time_unit]
    return Times(elapsed, options.time_unit, timestamps.moment(first))


def _converted(times: Floats, column: Column, options: TableOptions) -> Times:
    """Plain numbers change only if both the header and the options state a unit."""
    own, asked = time_unit_of(column), options.stated_time_unit
    if not asked:
        return Times(times, own or "")
    if own is None and (unit := unit_of(column)):
        raise InputError(
            f"the times in column {quote(column.name)} cannot be converted from {quote(unit)} "
            f"to {asked}. Remove `time_unit`."
        )
    old, new = TIME_UNITS[own or asked], TIME_UNITS[asked]
    return Times(times * (old // new) if old > new else times / (new // old), asked)
