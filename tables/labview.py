"""Reads LabVIEW's text format (.lvm) into long form, since each channel may have its own times."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables import limits
from senseloop.tables.cells import Row, trimmed
from senseloop.tables.column import Column, Loaded
from senseloop.tables.numbers import NumberReader, is_missing, is_number
from senseloop.tables.table import Floats, TableOptions

SIGNATURE = "LabVIEW Measurement"
_X = "X_Value"
_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
_ABSOLUTE = 1e9  # Seconds. Files that prefer absolute times may still count from 0.


@dataclass
class _Segment:
    """A header with a value for each channel, and the rows below it."""

    facts: dict[str, Row] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)

    def fact(self, name: str, place: int) -> str:
        cells = self.facts.get(name, (0, []))[1]
        return "".join(cells[place : place + 1])

    def column(self, name: str, place: int, rows: list[Row]) -> Column:
        text = "\n".join("".join(cells[place : place + 1]) for _, cells in rows)
        return Column(name, text, np.array([line for line, _ in rows], np.int64))

    def began(self, place: int) -> datetime | None:
        text = f"{self.fact('Date', place).replace('/', '-')} {self.fact('Time', place)}"
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        return None


def read_labview(text: str) -> Loaded:
    delimiter = "," if text[len(SIGNATURE) :].startswith(",") else "\t"
    has_comma = re.search(r"^Decimal_Separator\t,", text, re.MULTILINE)
    options = TableOptions(decimal="comma" if has_comma else "point")
    numbers = NumberReader((), options, semicolons=False)
    is_absolute = re.search(r"^Time_Pref[\t,]Absolute", text, re.MULTILINE)
    channels: dict[str, list[tuple[Floats, Column, str]]] = {}
    origin: datetime | None = None
    zero: float | None = None  # The origin in seconds since 1904, if the times are absolute.
    for segment in _segments(text, delimiter):
        for name, place, start, offsets, values in _channels(segment, numbers):
            earlier, began = channels.setdefault(name, []), segment.began(place)
            origin, times = origin or began, start + offsets
            if is_absolute and start > _ABSOLUTE:
                zero = zero or start
                origin = origin or _EPOCH + timedelta(seconds=zero)
                times = round(start - zero, 6) + offsets
            # Times that do not go on from the last segment count from this segment's own start.
            elif origin and began and not (earlier and times[0] > earlier[-1][0][-1]):
                times = times + (began - origin).total_seconds()
            earlier.append((times, values, segment.fact("Y_Unit_Label", place)))
    parts = [(name, *part) for name, found in channels.items() for part in found]
    if not parts:
        raise InputError(f"there are no rows of numbers under a line that starts with {_X}.")
    lines = np.concatenate([values.lines for _, _, values, _ in parts])
    limits.check_shape(len(lines), 2)
    columns = [
        Column(_X, np.concatenate([times for _, times, _, _ in parts]), lines, "s"),
        Column("Channel", "\n".join(name for name, times, _, _ in parts for _ in times), lines),
        Column("Value", "\n".join(str(values.content) for _, _, values, _ in parts), lines),
        Column("Unit", "\n".join(unit for _, times, _, unit in parts for _ in times), lines),
    ]
    implied = {"tag": "Channel", "decimal": str(options.decimal)}
    return Loaded(columns, delimiter, implied, origin, sorts_tags=False)


def _segments(text: str, delimiter: str) -> Iterator[_Segment]:
    segment, special = _Segment(), False
    empty: list[Row] = []  # Rows of empty cells are samples, if another sample follows them.
    for line, content in enumerate(text.split("\n"), 1):
        if not (cells := trimmed(content.split(delimiter))):
            names = segment.facts.get(_X, (0, []))[1]
            if not special and content.count(delimiter) >= len(names) - 1 - ("Comment" in names):
                empty.append((line, []))
            continue
        if cells[0] == "Channels" and segment.rows:
            yield segment
            segment = _Segment({_X: segment.facts[_X]})
        if cells[0].endswith("_Special***") or special:
            special = cells[0] != "***End_Special***"
        elif _X in segment.facts and (not cells[0] or is_number(cells[0])):
            segment.rows += [*empty, (line, cells)]
        elif segment.rows and cells[0] != _X:
            raise InputError(f"'{cells[0][:40]}' is no time. Correct or remove it.", line=line)
        else:
            segment.facts[cells[0]] = line, cells
        empty = []
    if segment.rows:
        yield segment


def _channels(
    segment: _Segment, numbers: NumberReader
) -> Iterator[tuple[str, int, float, Floats, Column]]:
    """Each channel's name, its place in a row, its start, its times since then and its values."""
    _, names = segment.facts[_X]
    x_place = 0
    for place, name in enumerate(names):
        if name == _X:
            x_place = place
        elif name != "Comment":
            # A channel that is shorter than the others ends in blanks.
            filled = [i for i, (_, row) in enumerate(segment.rows) if any(row[place : place + 1])]
            if not filled:
                continue
            rows = segment.rows[: filled[-1] + 1]
            if any(row[x_place] for _, row in rows if len(row) > x_place):
                rows = [row for row in rows if row[1]]
                start, offsets = _written_times(segment.column(_X, x_place, rows), numbers)
            else:
                start, offsets = _even_times(segment, place, rows, numbers)
            unique = name if name and names.count(name) == 1 else f"column{place + 1}"
            yield unique, place, start, offsets, segment.column(name, place, rows)


def _written_times(x: Column, numbers: NumberReader) -> tuple[float, Floats]:
    times = numbers.read(x)
    x.refuse(np.isnan(times), "is no time. Give one, or remove the row.")
    if times[0] > _ABSOLUTE:  # A float resolves no more than a microsecond of these.
        return float(times[0]), (times - times[0]).round(6)
    return 0.0, times


def _even_times(
    segment: _Segment, place: int, rows: list[Row], numbers: NumberReader
) -> tuple[float, Floats]:
    if is_missing(segment.fact("Delta_X", place)):
        message = f"the column {_X} is empty, and no Delta_X is given above. Add one of them."
        raise InputError(message, line=rows[0][0])
    step, start = (
        numbers.read(segment.column(name, place, [segment.facts.get(name, (0, []))]))[0]
        for name in ("Delta_X", "X0")
    )
    return float(np.nan_to_num(start)), np.asarray(step * np.arange(len(rows)))
