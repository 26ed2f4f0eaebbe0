"""Reads a file into a `Table`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from senseloop.engine.core import rational
from senseloop.engine.errors import InputError
from senseloop.tables import formats
from senseloop.tables.column import Column, quote, rows_by_code
from senseloop.tables.endings import TOTAL
from senseloop.tables.long_form import pivot, tags_of
from senseloop.tables.numbers import NumberReader
from senseloop.tables.ordering import Ordering, Records
from senseloop.tables.roles import Roles, find_roles
from senseloop.tables.selection import good_rows, kept_rows
from senseloop.tables.table import Floats, Integers, Table, TableOptions
from senseloop.tables.times import Times, read_times
from senseloop.tables.units import unit_of

_DEFAULTS = TableOptions()


def read_table(
    path: str | Path,
    *,
    time: str | None = None,
    columns: Sequence[str] | None = None,
    available: str | None = None,
    options: TableOptions = _DEFAULTS,
) -> Table:
    """Read text, an xlsx workbook, a Parquet file, or the arrays of a numpy or MATLAB file.

    `time` names the column of times; by default it is detected, if there is one.
    `columns` names the columns or tags to read; by default all others that are not just text.
    `available` names the column that says when each row became known. An ambiguous
    file raises `InputError`, which names the line and the option to set.
    """

    def located(error: InputError) -> InputError:
        return InputError.of(replace(problem, file=str(path)) for problem in error.problems)

    cautions: list[InputError] = []
    try:
        table = _read(Path(path), time, columns, available, options, cautions)
    except InputError as error:
        raise located(error) from None
    return replace(table, cautions=tuple(map(located, cautions)))


def _read(
    path: Path,
    time: str | None,
    names: Sequence[str] | None,
    available: str | None,
    options: TableOptions,
    cautions: list[InputError],
) -> Table:
    given = (time, available, options.tag, *(names or ()), *options.value, *(options.where or ()))
    loaded = formats.load(path, options, time, [name for name in given if name])
    options, columns = options.model_copy(update=loaded.implied), loaded.columns
    time = time or (columns[0].name if loaded.implied else None)
    numbers = NumberReader(columns, options, semicolons=loaded.delimiter == ";")
    if options.period:
        cautions += _skipped_lines(columns[0].lines)
    if options.where:
        kept, unlabelled = kept_rows(columns, options.where)
        columns = [column.take(kept) for column in columns]
        cautions += unlabelled
    roles = _without_totals(find_roles(columns, time, available, names, numbers, cautions))
    if tags := roles.tag and tags_of(roles, roles.tag, numbers):
        roles = roles.take(tags.codes >= 0)
        tags = replace(tags, codes=tags.codes[tags.codes >= 0])
    times = _times(roles, numbers, rows_by_code(tags.codes) if tags else [])
    values, lines = _values(roles, numbers), roles.values[0].lines
    names = tuple(column.name for column in roles.values)
    units = tuple(map(unit_of, roles.values))
    if times is None:
        return Table(names, values, None, lines, units=units)
    if roles.available and times.available is not None:
        unknown = np.isinf(times.available) & ~np.isnan(values).all(axis=1)
        roles.available.refuse(unknown, "does not say when the row became known. Fill it in.")
    records = Records(np.arange(len(lines)), times.values, values, times.available)
    ordering = Ordering(
        roles.time or Column("", times.values, lines), roles.others, options, cautions
    )
    if tags:
        table = pivot(records, tags, roles, ordering)
    else:
        records = ordering.by_time(records)
        table = Table(names, records.values, records.times, lines[records.rows], units=units)
        if (known := records.available) is not None:
            table = replace(table, available=np.broadcast_to(known[:, None], table.values.shape))
    origin = times.origin or loaded.origin
    return replace(table, origin=origin, time_name=ordering.time.name, time_unit=times.unit)


def _skipped_lines(lines: Integers) -> list[InputError]:
    steps = np.diff(lines)
    if not (uneven := steps > steps.min(initial=2**62)).any():
        return []
    message = (
        "this line has no data, and takes no `period`. If a sample is missing here, write NaN."
    )
    return [InputError(message, line=int(lines[uneven.argmax()]) + 1)]


def _without_totals(roles: Roles) -> Roles:
    """Where a row has no time to lack, only its label shows that it is a total."""
    count = len(roles.values[0].lines)
    texts = (column.content for column in roles.others if isinstance(column.content, str))
    if roles.time or count < 2 or not any(TOTAL.fullmatch(t[t.rfind("\n") + 1 :]) for t in texts):
        return roles
    return roles.take(np.arange(count) < count - 1)


def _times(roles: Roles, numbers: NumberReader, series: list[Integers]) -> Times | None:
    options = numbers.options
    if roles.time and options.period:
        raise InputError(
            f"the file has times, in column {quote(roles.time.name)}. Remove `period`."
        )
    if roles.time:
        return read_times(roles.time, roles.available, numbers, options, series)
    if roles.available or (roles.tag and not options.period):
        raise InputError("no column is plainly the time. Set `time` to its name.")
    if not options.period:
        return None
    counts, period = np.arange(len(roles.values[0].lines), dtype=float), rational(options.period)
    for rows in series:
        counts[rows] = np.arange(len(rows))
    times = counts * float(period.numerator) / float(period.denominator)
    return Times(times, options.stated_time_unit)


def _values(roles: Roles, numbers: NumberReader) -> Floats:
    """A bad row is missing, whatever its cells hold."""
    good = np.ones(len(roles.values[0].lines), bool)
    for quality in roles.quality:
        good &= good_rows(quality, numbers.options.good)
    values = np.full((len(good), len(roles.values)), np.nan)
    for index, column in enumerate(roles.values if good.any() else ()):
        values[slice(None) if good.all() else good, index] = numbers.read(column.take(good))
    return values
