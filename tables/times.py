"""Finds and parses the column of times, and puts the rows in order of time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from senseloop.tables import dates
from senseloop.tables.column import Column, find, is_time_name
from senseloop.tables.date_formats import date_format_of
from senseloop.tables.numbers import NumberReader, is_number
from senseloop.tables.table import Floats, Integers, Table, TableOptions

UNITS = {"s": dates.SECOND, "min": dates.MINUTE, "h": dates.HOUR, "d": dates.DAY}
_CERTAINLY_TIME = re.compile(r"t|(?i:time|date|zeit)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")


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


def read_times(
    column: Column, numbers: NumberReader, options: TableOptions
) -> tuple[Floats, datetime | None]:
    """The times and their origin. Date-times count from the earliest; numbers have no origin."""
    compact = _COMPACT_DATE.fullmatch(column.first_cell) and all(
        map(_COMPACT_DATE.fullmatch, str(column.content).split("\n"))
    )
    if compact or (re.search(r"\d", column.first_cell) and not is_number(column.first_cell)):
        timestamps: dates.Timestamps | None = dates.read_timestamps(column, options)
    else:
        times = numbers.read(column)
        column.refuse(np.isnan(times), "is no time. Give one, or remove the row.")
        timestamps = dates.from_serial_days(times, column.name)
    if timestamps is None:
        return times, None
    elapsed = timestamps.microseconds - timestamps.microseconds.min()
    return elapsed / UNITS[options.time_unit], timestamps.earliest()


def in_order(table: Table, times: Floats, column: Column, options: TableOptions) -> Table:
    """The table with strictly increasing times, by the rules that the options give."""
    order = np.arange(len(times))
    if (backward := np.diff(times) < 0).any():
        if options.backward_times == "refuse":
            row = int(backward.argmax()) + 1
            clocks = ", or `time_zone` if the clocks went back" if table.origin else ""
            raise column.error(
                row,
                f"goes backwards: it is earlier than line {table.lines[row - 1]}. "
                f"Set `backward_times` to sort{clocks}.",
            )
        order = np.argsort(times, kind="stable")
        table = replace(table, values=table.values[order], lines=table.lines[order])
        times = times[order]
    repeats = np.diff(times) == 0
    if not repeats.any():
        return replace(table, times=times)
    if options.repeated_times == "refuse":
        row = int(repeats.argmax())
        raise column.error(
            order[row + 1],
            f"repeats the time of line {table.lines[row]}. "
            "Set `repeated_times` to first, last or mean.",
        )
    starts = np.flatnonzero(np.r_[True, ~repeats])
    kept = np.r_[starts[1:], len(times)] - 1 if options.repeated_times == "last" else starts
    values = (
        _means(table.values, starts) if options.repeated_times == "mean" else table.values[kept]
    )
    return replace(table, times=times[kept], values=values, lines=table.lines[kept])


def _means(values: Floats, starts: Integers) -> Floats:
    """The mean of the values that are present in each run of rows."""
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.int64)
    sums: Floats = np.add.reduceat(np.nan_to_num(values), starts)
    return sums / np.where(counts > 0, counts, np.nan)
