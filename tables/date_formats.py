"""Infers the format of a date or time: where in the text its year, month, hour and so on are."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from senseloop.tables.column import digit_pattern

_MONTH_NAMES = (
    "january januar janvier enero januari",
    "february februar février febrero februari",
    "march märz mrz mars marzo maart mrt",
    "april avril abril",
    "may mai mayo mei",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto augustus",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(r"t|at|of|st|nd|rd|th|uhr|(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}")
_ZONE_HOURS = (
    {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
    | {"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4}
    | {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
)
_ZONE = (
    rf" *(?P<zone>(?:{'|'.join(_ZONE_HOURS)})\b)?"
    r" *(?:(?P<sign>[+-])(?P<zone_hour>00?):?(?P<zone_minute>00)?)?"
)
_CLOCK = re.compile(
    r"(?<!0)(?P<hour>0{1,6}):(?P<minute>00?)(?::(?P<second>00?))?(?:[.,](?P<fraction>0+))?(?!0)"
    rf"(?: *(?P<am_pm>[ap])\.? ?m\b\.?)?{_ZONE}"
)
_COMPACT = re.compile(
    r"(?P<year>0000)(?P<month>00)(?P<day>00)"
    rf"(?:[t_ -]?(?P<hour>00):?(?P<minute>00):?(?P<second>00)?(?:\.(?P<fraction>0+))?{_ZONE})?"
)
COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?")
_ELAPSED_DAYS = re.compile(r"(?P<days>0{1,5}) days?,? ")
_MAX_LENGTH = 64  # Characters. No date is longer, and a long cell is slow to parse.


@dataclass
class DateFormat:
    """If the order of day, month and year is unknown, the parts are first, middle and last."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    """Where the digits of each part are."""
    month: int | None = None
    """The month, if it is written as a word."""
    am_pm: str | None = None
    """The a or p of a 12-hour clock."""
    zone_hours: int | None = None
    """The offset of a named zone; 0 if the zone is given in digits alone."""
    zone_sign: int = 1
    dotted: bool = False

    @property
    def has_date(self) -> bool:
        return "year" in self.spans or "last" in self.spans

    @property
    def has_clock(self) -> bool:
        return "hour" in self.spans


def date_format_of(cell: str) -> DateFormat | None:
    """The format of a date, a time of day or both; None if the cell is neither."""
    return _parse(digit_pattern(cell).lower()) if len(cell) <= _MAX_LENGTH else None


@lru_cache(maxsize=4096)
def _parse(pattern: str) -> DateFormat | None:
    pattern = re.sub(r"\s", " ", pattern)
    found = DateFormat()
    clock = _COMPACT.fullmatch(pattern) or _CLOCK.search(pattern)
    for match in (_ELAPSED_DAYS.match(pattern), clock):
        if match:
            _add_groups(match, found)
            pattern = pattern[: match.start()] + " " * len(match[0]) + pattern[match.end() :]
    if not pattern.strip():
        return found if found.has_date or found.has_clock else None
    return found if _add_date(pattern, found) else None


def _add_groups(match: re.Match[str], found: DateFormat) -> None:
    groups = {name: text for name, text in match.groupdict().items() if text}
    found.spans |= {name: match.span(name) for name, text in groups.items() if text[0] == "0"}
    found.am_pm = groups.get("am_pm")
    if "zone" in groups or "sign" in groups:
        found.zone_hours = _ZONE_HOURS[groups.get("zone", "utc")]
        found.zone_sign = -1 if groups.get("sign") == "-" else 1


def _add_date(pattern: str, found: DateFormat) -> bool:
    """Add the parts of the date in `pattern` to `found`. False if it is not a date."""
    if re.search(r"[^\w ./,-]", pattern):
        return False
    for word in re.findall(r"[^\W\d_]+", pattern):
        if word in _MONTHS and found.month is None:
            found.month = _MONTHS[word]
        elif not _FILLER.fullmatch(word):
            return False
    runs = [run.span() for run in re.finditer("0+", pattern)]
    widths = [stop - start for start, stop in runs]
    if not runs or not set(widths) <= {1, 2, 4} or widths.count(4) > 1:
        return False
    names: tuple[str, ...]
    if found.month:
        names = ("year", "day") if widths[0] == 4 else ("day", "year")
        names = ("year",) if widths == [4] else names
    elif pattern.strip() == "0000-00":
        names = ("year", "month")
    elif len(runs) >= 3 and re.fullmatch(r"0+([-/.]) ?0+\1 ?0+", pattern[runs[0][0] : runs[2][1]]):
        names = ("year", "month", "day") if widths[0] == 4 else ("first", "middle", "last")
        found.dotted = pattern[runs[0][1]] == "."
    else:
        return False
    if len(runs) - len(names) in (2, 3) and not found.has_clock and 4 in widths[: len(names)]:
        names += ("hour", "minute", "second")[: len(runs) - len(names)]  # as in 12.30.00
    found.spans |= dict(zip(names, runs, strict=False))
    return len(runs) == len(names)
