"""Reads a file into a `Table`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables import formats
from senseloop.tables.column import find
from senseloop.tables.numbers import NumberReader
from senseloop.tables.table import Table, TableOptions
from senseloop.tables.times import in_order, joined, read_times, time_columns

_DEFAULTS = TableOptions()


def read_table(
    path: str | Path,
    *,
    time: str | None = None,
    columns: Sequence[str] | None = None,
    options: TableOptions = _DEFAULTS,
) -> Table:
    """Read delimited text, an xlsx workbook, or the arrays of a numpy or MATLAB file.

    `time` names the column of times; by default it is detected, if there is one.
    `columns` names those to read; by default all others that are not just text. An ambiguous
    file raises `InputError`, which names the line and the option to set.
    """
    try:
        return _read(Path(path), time, columns, options)
    except InputError as error:
        raise InputError.of(replace(p, file=str(path)) for p in error.problems) from None


def _read(
    path: Path, time: str | None, names: Sequence[str] | None, options: TableOptions
) -> Table:
    wanted = [name for name in (time, *(names or ())) if name is not None]
    found, delimiter = formats.load(path, options, time, wanted)
    time_parts = time_columns(found, time)
    numbers = NumberReader(found, options, semicolons=delimiter == ";")
    if names is None:
        others = [column for column in found if column not in time_parts]
        if not others:
            raise InputError("there is no column besides the times. Check the `delimiter`.")
        names = [c.name for c in others if not numbers.is_text(c)] or [others[0].name]
    chosen = find(names, found)
    time_column = joined(time_parts) if time_parts else None
    times, origin = read_times(time_column, numbers, options) if time_column else (None, None)
    lines = found[0].lines
    values = np.empty((len(lines), len(chosen)))
    for index, column in enumerate(chosen):
        values[:, index] = numbers.read(column)
    table = Table(tuple(column.name for column in chosen), values, None, lines, origin)
    if time_column is None or times is None:
        return table
    return in_order(table, times, time_column, options)
