"""Reads units from a column's name, or from the row below it."""

import re

from senseloop.tables.column import Column

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
TIME_UNITS = {"us": 1, "ms": 1000, "s": SECOND, "min": MINUTE, "h": HOUR, "d": DAY, "wk": 7 * DAY}
"""In microseconds."""

UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°º%].*|[\w³²^]{1,4}/[\w³²^]{1,4}|deg ?\w*|[hm]+:[ms:]+|yyyy.*|dd.mm.*"
    r"|m?s|sec|seconds|min|minutes|h|hr|hours|[kMh]?Pa|m?bar[ag]?|psi[ag]?|[mk]?[VWK]|m?A|k?g"
    r"|[cm]?m|rpm|ppm|Hz|-"
)
"""A cell that is surely a unit."""
_BRACKETED = re.compile(r"[(\[\uff08\uff3b]\s*([^\[\]]{1,20}?)\s*[)\]\uff09\uff3d]$")
_AFTER_COMMA = re.compile(r"[^(\[]*, ([^\s,]+)(?: \(.*\))?")
_TIME_SPELLINGS = {
    "us": r"[uµμ]s|microseconds?",
    "ms": r"ms|msecs?|millis(econds?)?",
    "s": r"s|secs?|seconds?|sek(unden)?",
    "min": r"mins?|minutes?|minuten",
    "h": r"h|hrs?|hours?|std|stunden",
    "d": r"d|days?|tage",
    "wk": r"wk|weeks?",
}


def unit_in(name: str) -> str:
    """The unit of `Flow [kg/h]` or `Temp, °C`, or an empty text."""
    if (found := _AFTER_COMMA.fullmatch(name)) and UNIT.fullmatch(found[1]):
        return found[1]
    return found[1] if (found := _BRACKETED.search(name)) else ""


def unit_of(column: Column) -> str:
    """A row below the header may hold descriptions too, so only short cells count."""
    if column.is_duration:
        return "s"
    notes = column.unit.split("\n")
    known = next((note for note in notes if UNIT.fullmatch(note) and len(note) <= 20), "")
    short = next((note for note in notes if 0 < len(note) <= 3), "")
    return unit_in(column.name) or (unit_in(known) or known or short).strip("-")


def time_unit_of(column: Column) -> str | None:
    """The key in `TIME_UNITS` that a header such as `Time (min)`, `t/s` or `hours` states."""
    if column.is_duration:
        return "s"
    for text in () if re.search(r"\w:\w", column.name) else (column.name, column.unit):
        *others, last = ["", *re.findall(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+", text)]
        for word in (last, *(word for word in others if len(word) > 2 and not unit_of(column))):
            for unit, spelling in _TIME_SPELLINGS.items():
                if re.fullmatch(spelling, word, re.IGNORECASE):
                    return unit
    return None
