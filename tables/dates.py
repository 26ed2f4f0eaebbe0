"""Parses a column of dates or clock times to microseconds."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from senseloop.engine.errors import InputError
from senseloop.tables import zones
from senseloop.tables.column import Column, digit_pattern
from senseloop.tables.date_formats import DateFormat, date_format_of
from senseloop.tables.table import Floats, Integers, Mask, TableOptions
from senseloop.tables.units import DAY, HOUR, MINUTE, SECOND

_SERIAL_1970, _SERIAL_2070 = 25_569, 62_094  # Excel's serial numbers for 1 January of these years.
_MIDNIGHT_GAP = 6 * HOUR
"""The longest step between times of day that is taken to cross midnight."""

Parts = dict[str, Integers]


@dataclass(frozen=True)
class Timestamps:
    microseconds: Integers
    """Since 1970, in UTC if there is a zone."""
    dated: bool
    zone: tzinfo | None = None
    cautions: tuple[InputError, ...] = ()

    def moment(self, microseconds: int) -> datetime | None:
        if not self.dated:
            return None
        moment = zones.EPOCH + timedelta(microseconds=microseconds)
        return moment.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else moment


def read_timestamps(
    column: Column, options: TableOptions, series: Sequence[Integers] = ()
) -> Timestamps:
    """If the column holds several `series`, such as tags, these are the rows of each."""
    # Tags often share their instants, which are then parsed once.
    cells, rows = (column.distinct(), column.labels.codes) if series else (column, slice(None))
    parts = _parts(cells)
    for part, what in (("dated", "date"), ("zoned", "time zone")):
        cells.refuse(
            parts[part] != parts[part][0],
            f"has {'no' if parts[part][0] else 'a'} {what}, unlike line {column.lines[0]}. "
            "Write the times alike.",
        )
    clock = _time_of_day(cells, parts)
    offsets = parts["offset"] * MINUTE
    if not parts["dated"][0]:
        unwrapped = _unwrap_midnight(clock[rows], options)
        if series and (unwrapped != clock[rows]).any():
            column.refuse(
                np.diff(unwrapped, prepend=unwrapped[0]) % DAY > DAY // 2,
                "has no date, and the log may pass midnight. Export the dates too.",
            )
        return Timestamps(unwrapped - offsets[rows], dated=False)
    days, certain = _days(cells, parts, options.date_order)
    local = days * DAY + clock
    if parts["zoned"][0]:
        cells.refuse(np.abs(offsets) >= DAY, "has no valid time zone. Correct it.")
        first = timezone(timedelta(microseconds=int(offsets[local.argmin()])))
        return Timestamps((local - offsets)[rows], certain, first)
    local, series = local[rows], series or [np.arange(len(column.lines))]
    if options.time_zone:
        zone = zones.named(options.time_zone)
        utc, cautions = zones.to_utc(column, local, series, zone)
        return Timestamps(utc, certain, zone, cautions)
    merges = options.repeated_times != "refuse"
    cautions = zones.check_clock_change(column, local, series, merges=merges)
    return Timestamps(local, certain, cautions=cautions)


def from_serial_days(days: Floats, name: str) -> Timestamps | None:
    """Excel's serial dates (days since 1900) as timestamps; None if these are ordinary numbers.

    Either the name says "date", or the days have many decimals and all give whole seconds.
    """
    if not ((days > _SERIAL_1970) & (days < _SERIAL_2070)).all():
        return None
    seconds = (days - _SERIAL_1970) * (DAY / SECOND)
    whole = np.abs(seconds - seconds.round()).max() < 0.005
    if not (re.search("(?i)date|datum", name) or (whole and (days != days.round(4)).any())):
        return None
    return Timestamps((seconds.round(0 if whole else 3) * SECOND).round().astype(np.int64), True)


def _parts(column: Column) -> Parts:
    """Year, hour and so on for each row, or 0 if absent. Rows of one format are read together."""
    text = str(column.content)
    parts: Parts = defaultdict(lambda: np.zeros(len(column.lines), np.int64))
    for pattern, rows, lines in _by_pattern(f"{text}\n", len(column.lines)):
        if (date_format := date_format_of(pattern)) is None:
            raise column.error(rows[0], "is not a date or time. Correct it, or remove the line.")
        characters = np.frombuffer(lines.encode("ascii", "replace"), np.uint8)
        digits = characters.reshape(len(rows), -1) - ord("0")
        index = slice(None) if len(rows) == len(column.lines) else np.array(rows)
        for name, value in _read_parts(date_format, digits).items():
            parts[name][index] = value
    return parts


def _by_pattern(text: str, count: int) -> list[tuple[str, Sequence[int], str]]:
    """Each digit pattern among the lines, the rows that have it, and their text."""
    patterns = digit_pattern(text)
    first = patterns[: patterns.index("\n") + 1]
    if len(first) * count == len(patterns) and patterns == first * count:
        return [(first[:-1], range(count), text)]
    rows_of: defaultdict[str, list[int]] = defaultdict(list)
    for row, pattern in enumerate(patterns[:-1].split("\n")):
        rows_of[pattern].append(row)
    cells = text.split("\n")
    return [(one, rows, "".join([cells[row] for row in rows])) for one, rows in rows_of.items()]


def _read_parts(date_format: DateFormat, digits: NDArray[np.uint8]) -> dict[str, Integers | int]:
    parts: dict[str, Integers | int] = {}
    for name, (start, stop) in date_format.spans.items():
        width = min(stop - start, 6)
        top = 6 if name == "fraction" else width
        parts[name] = digits[:, start : start + width] @ 10 ** np.arange(top)[::-1][:width]
        if name in ("year", "last") and width <= 2:
            parts["short_year"] = 1
    if date_format.month:
        parts["month"] = date_format.month
    if "year" in parts:
        parts.setdefault("day", 1)
    minutes = 60 * parts.pop("zone_hour", 0) + parts.pop("zone_minute", 0)
    flags = {
        "offset": 60 * (date_format.zone_hours or 0) + date_format.zone_sign * minutes,
        "zoned": date_format.zone_hours is not None,
        "dated": date_format.has_date,
        "unknown_order": "last" in parts,
        "undotted": "last" in parts and not date_format.dotted,
        "twelve_hour": date_format.am_pm is not None,
        "afternoon": date_format.am_pm == "p",
        "two_part": date_format.has_clock and "second" not in parts,
        "fractional": "fraction" in parts,
    }
    return parts | {name: flag for name, flag in flags.items() if np.any(flag)}


def _time_of_day(column: Column, parts: Parts) -> Integers:
    hour, minute, second = parts["hour"], parts["minute"], parts["second"]
    dated, twelve_hour, two_part = (
        parts[name] > 0 for name in ("dated", "twelve_hour", "two_part")
    )
    valid = (minute < 60) & (second <= 60) & (~twelve_hour | (hour <= 12))
    valid &= ~dated | ((hour * 60 + minute <= 24 * 60) & ~(two_part & (parts["fractional"] > 0)))
    column.refuse(~valid, "is not a time of day. Correct it.")
    hour = np.where(twelve_hour, hour % 12 + 12 * parts["afternoon"], hour)
    if not dated[0]:
        label = f"{column.name} {column.unit}".lower()
        if parts["fractional"][two_part].any() or re.search(r"(?<![hm:])m+:ss|min:s", label):
            hour, minute, second = np.where(
                two_part, (0 * hour, hour, minute), (hour, minute, second)
            )
        elif not re.search("h:m", label):
            column.refuse(
                two_part & (hour > 24),
                "may be hours and minutes, or minutes and seconds. "
                "Add (hh:mm) or (mm:ss) to the column's name.",
            )
    return parts["days"] * DAY + hour * HOUR + minute * MINUTE + second * SECOND + parts["fraction"]


def _unwrap_midnight(clock: Integers, options: TableOptions) -> Integers:
    """Add a day each time that the times of day pass midnight."""
    if clock.max() > DAY:
        return clock
    steps = np.diff(clock, prepend=clock[0])
    shortest = (steps + DAY // 2) % DAY - DAY // 2
    newest_first = options.backward_times == "sort" and np.sign(shortest).sum() < 0
    direction = -1 if newest_first else 1
    return clock + direction * DAY * np.cumsum(direction * steps <= _MIDNIGHT_GAP - DAY)


def _days(column: Column, parts: Parts, order: str | None) -> tuple[Integers, bool]:
    """Days since 1970, and whether the dates are certain or only their differences are."""
    if order:
        orders = [order]
    elif not parts["undotted"].any():
        orders = ["dmy"]  # Only those who put the day first write 01.02.2024.
    else:
        orders = ["dmy", "mdy", "ymd"] if parts["short_year"].any() else ["dmy", "mdy"]
    by_order = {order: _days_in_order(parts, order) for order in orders}
    possible = {order: days for order, (days, valid) in by_order.items() if valid.all()}
    if not possible:
        furthest = max(by_order, key=lambda order: by_order[order][1].argmin())
        remedy = ", or set `date_order` to dmy, mdy or ymd" if parts["unknown_order"].any() else ""
        how = f" in the order {furthest}" if remedy else ""
        raise column.error(
            int(by_order[furthest][1].argmin()), f"is not a date{how}. Correct it{remedy}."
        )
    if parts["short_year"].any():
        # If the day is taken for the year, the dates jump by a year at each midnight.
        plausible = {o: days for o, days in possible.items() if (np.abs(np.diff(days)) < 365).all()}
        possible = plausible or possible
    days, *others = possible.values()
    for other in others:
        column.refuse(
            days - days[0] != other - other[0],
            "is ambiguous: no date shows which part is the day and which the month. "
            f"Set `date_order` to {' or '.join(possible)}.",
        )
    return days, all(other[0] == days[0] for other in others)


def _days_in_order(parts: Parts, order: str) -> tuple[Integers, Mask]:
    written = dict(zip(order, (parts["first"], parts["middle"], parts["last"]), strict=True))
    year, month, day = (parts[name] + written[name[0]] for name in ("year", "month", "day"))
    # As in POSIX, the years 69 to 99 belong to the last century.
    year = year + parts["short_year"] * np.where(year < 69, 2000, 1900)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    start, stop = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    valid = (year > 1) & (year < 9999) & (month >= 1) & (month <= 12)
    return start + day - 1, valid & (day >= 1) & (day <= stop - start)
