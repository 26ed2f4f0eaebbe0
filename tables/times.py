"""Parses the column of times."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables import dates
from senseloop.tables.column import Column, quote
from senseloop.tables.date_formats import COMPACT_DATE
from senseloop.tables.numbers import NumberReader, is_missing, is_number
from senseloop.tables.table import Floats, Integers, TableOptions
from senseloop.tables.units import SECOND, TIME_UNITS, time_unit_of, unit_of

_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIX_NAME = re.compile(r"epoch|unix|posix|stamp", re.IGNORECASE)


@dataclass(frozen=True)
class Times:
    """An entry for each row, in the file's order."""

    values: Floats
    unit: str = ""
    origin: datetime | None = None
    available: Floats | None = None
    """Infinite for a row that does not say when it became known."""
    cautions: tuple[InputError, ...] = ()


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
    compact = COMPACT_DATE.fullmatch(column.first_cell) and all(
        map(COMPACT_DATE.fullmatch, column.cells())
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
        timestamps = None if column.is_duration else dates.from_serial_days(times, column.name)
        timestamps = timestamps or _from_unix_time(times, column, options)
    if timestamps is None:
        return _converted(times, column, options)
    first = int(timestamps.microseconds[:count].min())
    elapsed = (timestamps.microseconds - first) / TIME_UNITS[options.time_unit]
    return Times(elapsed, options.time_unit, timestamps.moment(first), cautions=timestamps.cautions)


def _from_unix_time(
    times: Floats, column: Column, options: TableOptions
) -> dates.Timestamps | None:
    """Numbers without a unit are taken to be in `time_unit`, unless they are plainly Unix time."""
    asked = options.stated_time_unit
    if not asked or time_unit_of(column) or unit_of(column):
        return None
    for unit, per_second in _UNIX_UNITS.items():
        if unit != asked and times.min() >= 1e9 * per_second and times.max() < 4e9 * per_second:
            microseconds = (times * (SECOND / per_second)).round().astype(np.int64)
            message = (
                f"is read as Unix time, in {unit} since 1970. If it is not, add its unit to the "
                "column's name."
            )
            doubts = () if _UNIX_NAME.search(column.name) else (column.error(0, message),)
            return dates.Timestamps(microseconds, True, UTC, doubts)
    return None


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
