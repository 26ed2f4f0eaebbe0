"""Reads a file into a `Table`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from senseloop.engine.core import rational
from senseloop.engine.errors import InputError
from senseloop.tables import formats
from senseloop.tables.column import (
    Column,
    Loaded,
    find,
    is_time_name,
    quote,
    reference,
    rows_by_code,
)
from senseloop.tables.long_form import pivot, tags_of
from senseloop.tables.numbers import NumberReader
from senseloop.tables.ordering import Ordering, Records, count_faults
from senseloop.tables.quality import good_by_column, good_rows, has_quality_name, may_be_quality
from senseloop.tables.roles import Roles, find_roles
from senseloop.tables.selection import kept_rows
from senseloop.tables.summaries import sample_rows
from senseloop.tables.table import Floats, Integers, Mask, Table, TableOptions
from senseloop.tables.time_columns import may_be_time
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
    _refuse_unreadable(loaded, find(list(options.where or ()), columns) if names else None)
    if options.where:
        kept, doubts = kept_rows(columns, options.where)
        columns = [column.take(kept) for column in columns]
        cautions += doubts
    roles = find_roles(columns, time, available, names, numbers, cautions)
    _refuse_unreadable(loaded, _needed(roles))
    if not roles.time:
        roles = roles.take(sample_rows(roles.others or roles.values, roles.tag, cautions))
    if options.period:
        every = loaded.columns[0].lines
        cautions += _skipped_lines(every[every <= roles.values[0].lines[-1]])
    if tags := roles.tag and tags_of(roles, roles.tag, numbers, sort=loaded.sorts_tags):
        roles = roles.take(tags.codes >= 0)
        tags = replace(tags, codes=tags.codes[tags.codes >= 0])
    series = rows_by_code(tags.codes) if tags else []
    times = _times(roles, numbers, series)
    values, lines = _values(roles, columns, numbers, cautions), roles.values[0].lines
    names = tuple(column.name for column in roles.values)
    units = tuple(map(unit_of, roles.values))
    if times is None:
        return Table(names, values, None, lines, units=units)
    cautions += times.cautions
    if roles.available and times.available is not None:
        unknown = np.isinf(times.available) & ~np.isnan(values).all(axis=1)
        roles.available.refuse(unknown, "does not say when the row became known. Fill it in.")
    records = Records(np.arange(len(lines)), times.values, values, times.available)
    ordering = Ordering(
        roles.time or Column("", times.values, lines),
        roles.others,
        options,
        cautions,
        lambda: _time_advice(times.values, roles.unasked, series, columns, numbers),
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


def _needed(roles: Roles) -> list[Column]:
    """The columns that are read, and those that might be if their cells were known."""
    single = (roles.time, roles.available, roles.tag, roles.unit)
    likely = [c for c in roles.others if is_time_name(c.name) or has_quality_name(c)]
    return [*filter(None, single), *roles.values, *roles.quality, *likely]


def _refuse_unreadable(loaded: Loaded, needed: Sequence[Column] | None) -> None:
    """None stands for all columns."""
    for name, error in loaded.unreadable.items():
        if needed is None or any(column.name == name for column in needed):
            raise error


def _time_advice(
    times: Floats,
    others: Sequence[Column],
    series: list[Integers],
    columns: Sequence[Column],
    numbers: NumberReader,
) -> str:
    """Names one of the `others` whose times have far fewer faults, if there is one."""
    for column in (column for column in others if may_be_time(column, numbers)):
        with suppress(InputError):
            own = read_times(column, None, numbers, numbers.options, series).values
            if 2 * count_faults(own, series) < count_faults(times, series):
                name = quote(reference(column, columns))
                return f"Column {name} has times that tell such rows apart. Set `time` to it."
    return ""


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


def _values(
    roles: Roles, columns: Sequence[Column], numbers: NumberReader, cautions: list[InputError]
) -> Floats:
    """A bad reading is missing, whatever its cell holds."""
    options, good = numbers.options, np.ones(len(roles.values[0].lines), bool)
    for quality in roles.quality:
        good &= good_rows(quality, options.good, cautions)
    own: dict[Column, Mask] = {}
    if options.quality is None:
        known = (roles.tag, roles.unit, *roles.quality)
        candidates = [c for c in roles.unasked if c not in known and may_be_quality(c)]
        if candidates:
            unread = [c for c in roles.others if not roles.tag and c not in roles.values]
            measured = roles.values + [
                c for c in unread if c.name != "#" and not numbers.is_text(c)
            ]
            measured = [column for column in measured if column not in candidates]
            own = good_by_column(candidates, measured, options.good, columns, cautions)
    values = np.full((len(good), len(roles.values)), np.nan)
    for index, column in enumerate(roles.values):
        if (rows := good & own[column] if column in own else good).any():
            values[slice(None) if rows.all() else rows, index] = numbers.read(column.take(rows))
    return values
