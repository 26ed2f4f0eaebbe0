"""Local times, and the hour that repeats when daylight saving time ends."""

import zoneinfo
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column
from senseloop.tables.table import Integers, Mask
from senseloop.tables.units import DAY, HOUR, MINUTE

EPOCH = datetime(1970, 1, 1)
_SUNDAY = 3  # days after the epoch
_AUTUMN_MONTHS = (3, 4, 10, 11)  # of either hemisphere
_UNKNOWN_PASS = (
    "lies in the hour that repeats, and the order of the rows does not show in which pass."
)
_EXPORT_UTC = "Export the times in UTC, or with their offsets."

Cautions = tuple[InputError, ...]


def named(name: str) -> tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown `time_zone` '{name}'. Use a name such as Europe/Berlin or America/Chicago."
        ) from None


def to_utc(
    column: Column, local: Integers, series: Sequence[Integers], zone: tzinfo
) -> tuple[Integers, Cautions]:
    """In an hour that repeats, the order of each series' rows tells the two passes apart."""
    quarters, index = np.unique(local // (15 * MINUTE), return_inverse=True)
    moments = [EPOCH + timedelta(minutes=15 * int(count)) for count in quarters]
    first, second = (
        np.array([zone.utcoffset(m.replace(fold=fold)) for m in moments], "m8[us]").astype(np.int64)
        for fold in (0, 1)
    )
    utc, shift = local - first[index], (first - second)[index]
    cautions: Cautions = ()
    for given in series if (shift > 0).any() else ():
        rows = _oldest_first(given, local, shift > 0)
        times, repeated = local[rows], shift[rows] > 0
        later = np.zeros(len(rows), bool)
        for row in np.flatnonzero(repeated[1:] & repeated[:-1]) + 1:
            step = times[row] - times[row - 1]
            hourly = step == 0 and row > 1 and times[row - 1] - times[row - 2] >= HOUR
            later[row] = step < 0 or hourly or (step < HOUR and later[row - 1])
        utc[rows[later]] += shift[rows[later]]
        steps, inside = np.diff(utc[rows]), repeated[1:] & repeated[:-1]
        unordered = (steps < 0) & (repeated[1:] | repeated[:-1])
        if not (np.diff(times)[inside] < 0).any():  # Sorting has put the two passes side by side.
            unordered |= (steps == 0) & inside
        if unordered.any():
            row = rows[unordered.argmax() + int(repeated[unordered.argmax() + 1])]
            raise column.error(int(row), f"{_UNKNOWN_PASS} {_EXPORT_UTC}")
        if repeated.any() and not (later.any() or repeated[-1] or cautions):
            message = f"{_UNKNOWN_PASS} The first is taken. {_EXPORT_UTC}"
            cautions = (column.error(int(rows[repeated.argmax()]), message),)
    return utc, cautions


def check_clock_change(
    column: Column, local: Integers, series: Sequence[Integers], *, merges: bool
) -> Cautions:
    """Refuses a series that is in order, but for a step back such as clocks make in autumn.

    Sorting it would mix two hours. A time that occurs twice counts as a step back, but only gets a
    caution if the user `merges` such rows.
    """
    cautions: Cautions = ()
    night = (local - _SUNDAY * DAY - HOUR) % (7 * DAY) < 3 * HOUR
    if night.any():
        months = local[night].astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
        night[night] = np.isin(months % 12 + 1, _AUTUMN_MONTHS)
    for given in series if night.any() else ():
        rows = _oldest_first(given, local, night)
        steps = np.diff(local[rows])
        back = steps < 0 if (steps < 0).any() else steps == 0
        if back.any() and (night[rows[1:]] & (steps >= -HOUR))[back].all():
            error = column.error(
                int(rows[back.argmax() + 1]),
                "suggests that the clocks went back. Set `time_zone`, such as Europe/Berlin, "
                "or UTC if they never change.",
            )
            if not merges or (steps < 0).any():
                raise error
            cautions = cautions or (error,)
    return cautions


def _oldest_first(rows: Integers, local: Integers, doubtful: Mask) -> Integers:
    """The rows, reversed if time mostly falls. Steps between `doubtful` rows count the least."""
    weights = np.where(doubtful[rows[1:]] & doubtful[rows[:-1]], 1 / len(rows), 1)
    return rows[::-1] if np.sign(np.diff(local[rows])) @ weights < 0 else rows
