"""From a file to a table."""

import csv
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from senseloop.blocks.tables.table import Table, TableOptions
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.text import decode

_DEFAULTS = TableOptions()


def read_table(
    path: str | Path,
    *,
    time: str | None = None,
    columns: Sequence[str] | None = None,
    options: TableOptions = _DEFAULTS,
) -> Table:
    """Read delimited text that has a header on its first line."""
    text = decode(Path(path).read_bytes(), str(path), options.encoding).splitlines()
    reader = csv.reader(text, delimiter=max(",\t;", key=text[0].count))
    header = [name.strip() for name in next(reader)]
    rows = {reader.line_num: row for row in reader if any(row)}
    if time is None and header[0].casefold() in ("t", "time", "timestamp", "datetime", "year"):
        time = header[0]
    names = tuple(columns or (name for name in header if name != time))

    def cells(name: str) -> list[str]:
        if name not in header:
            raise InputError(f"no column '{name}'. {suggest(name, header)}", file=str(path))
        return [row[header.index(name)].replace("NA", "") or "nan" for row in rows.values()]

    times = origin = None
    if time is not None and ":" in cells(time)[0]:
        stamps = [datetime.fromisoformat(cell) for cell in cells(time)]
        origin = stamps[0]
        times = np.array([(stamp - origin).total_seconds() for stamp in stamps])
    elif time is not None:
        times = np.array(cells(time), dtype=float)
    values = np.array([cells(name) for name in names], dtype=float).T
    return Table(names, values, times, np.array(list(rows)), origin)
