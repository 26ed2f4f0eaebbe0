"""Parses a column of dates or clock times to microseconds."""

import re
import zoneinfo
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column, digit_pattern
from senseloop.tables.date_formats import DateFormat, date_format_of
from senseloop.tables.table import Floats, Integers, Mask, TableOptions

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_EPOCH = datetime(1970, 1, 1)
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

    def earliest(self) -> datetime | None:
        if not self.dated:
            return None
        moment = _EPOCH + timedelta(microseconds=int(self.microseconds.min()))
        return moment.replace(tzinfo=UTC).astimezone(self.zone) if self.zone else moment


def read_timestamps(column: Column, options: TableOptions) -> Timestamps:
    parts = _parts(column)
    for part, what in (("dated", "date"), ("zoned", "time zone")):
        column.refuse(
            parts[part] != parts[part][0],
            f"has {'no' if parts[part][0] else 'a'} {what}, unlike line {column.lines[0]}. "
            "Write the times alike.",
        )
    clock = _time_of_day(column, parts)
    offsets = parts["offset"] * MINUTE
    if not parts["dated"][0]:
        return Timestamps(_unwrap_midnight(clock, options) - offsets, dated=False)
    days, certain = _days(column, parts, options.date_order)
    local = days * DAY + clock
    if parts["zoned"][0]:
        column.refuse(np.abs(offsets) >= DAY, "has no valid time zone. Correct it.")
        first = timezone(timedelta(microseconds=int(offsets[0])))
        return Timestamps(local - offsets, certain, first)
    if options.time_zone:
        zone = _zone(options.time_zone)
        return Timestamps(local - _zone_offsets(local, zone), certain, zone)
    return Timestamps(local, certain)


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
    cells = text.split("\n")
    rows_of: defaultdict[str, list[int]] = defaultdict(list)
    for row, pattern in enumerate(digit_pattern(text).split("\n")):
        rows_of[pattern].append(row)
    parts: Parts = defaultdict(lambda: np.zeros(len(cells), np.int64))
    for pattern, rows in rows_of.items():
        if (date_format := date_format_of(pattern)) is None:
            raise column.error(rows[0], "is not a date or time. Correct it, or remove the line.")
        characters = "".join([cells[row] for row in rows]).encode("ascii", "replace")
        digits = np.frombuffer(characters, np.uint8).reshape(len(rows), -1) - ord("0")
        index = np.array(rows)
        for name, value in _read_parts(date_format, digits).items():
            parts[name][index] = value
    return parts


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


def _zone(name: str) -> tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown `time_zone` '{name}'. Use a name such as Europe/Berlin or America/Chicago."
        ) from None


def _zone_offsets(local: Integers, zone: tzinfo) -> Integers:
    """Offsets from UTC. In an hour that repeats, rows after the step back get the later one."""
    quarter = 15 * MINUTE
    quarters, index = np.unique(local // quarter, return_inverse=True)
    moments = [_EPOCH + timedelta(minutes=15 * int(count)) for count in quarters]
    before, after = (
        np.array([zone.utcoffset(m.replace(fold=fold)) for m in moments], "m8[us]").astype(np.int64)
        for fold in (0, 1)
    )
    offsets, repeated = before[index], (before > after)[index]
    for row in np.flatnonzero(repeated[1:] & repeated[:-1]) + 1:
        step = local[row] - local[row - 1]
        hourly = step == 0 and row > 1 and local[row - 1] - local[row - 2] >= HOUR
        if step < 0 or hourly or (step < HOUR and offsets[row - 1] == after[index[row]]):
            offsets[row] = after[index[row]]
    return offsets
