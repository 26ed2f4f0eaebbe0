"""Where the year, month, hour and so on stand in one spelling of a date or time."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from senseloop.tables.column import shape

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
    rf"(?: *(?P<half>[ap])\.? ?m\b\.?)?{_ZONE}"
)
_COMPACT = re.compile(
    r"(?P<year>0000)(?P<month>00)(?P<day>00)"
    rf"(?:[t_ -]?(?P<hour>00):?(?P<minute>00):?(?P<second>00)?(?:\.(?P<fraction>0+))?{_ZONE})?"
)
_ELAPSED_DAYS = re.compile(r"(?P<days>0{1,5}) days?,? ")
_LONGEST = 64


@dataclass
class Spelling:
    """A date whose order is open has the parts first, middle and last in place of their names."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    """Where the digits of each part are."""
    month: int | None = None
    """The month, if it is written as a word."""
    half: str | None = None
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


def spelling_of(cell: str) -> Spelling | None:
    """How a cell spells a date, a time of day or both; None if it is neither."""
    return _parse(shape(cell).lower()) if len(cell) <= _LONGEST else None


@lru_cache(maxsize=4096)
def _parse(form: str) -> Spelling | None:
    form = re.sub(r"\s", " ", form)
    spelling = Spelling()
    for match in (_ELAPSED_DAYS.match(form), _COMPACT.fullmatch(form) or _CLOCK.search(form)):
        if match:
            _take(match, spelling)
            form = form[: match.start()] + " " * len(match[0]) + form[match.end() :]
    if not form.strip():
        return spelling if spelling.has_date or spelling.has_clock else None
    return spelling if _take_date(form, spelling) else None


def _take(match: re.Match[str], spelling: Spelling) -> None:
    groups = {name: text for name, text in match.groupdict().items() if text}
    spelling.spans |= {name: match.span(name) for name, text in groups.items() if text[0] == "0"}
    spelling.half = groups.get("half")
    if "zone" in groups or "sign" in groups:
        spelling.zone_hours = _ZONE_HOURS[groups.get("zone", "utc")]
        spelling.zone_sign = -1 if groups.get("sign") == "-" else 1


def _take_date(form: str, spelling: Spelling) -> bool:
    if re.search(r"[^\w ./,-]", form):
        return False
    for word in re.findall(r"[^\W\d_]+", form):
        if word in _MONTHS and spelling.month is None:
            spelling.month = _MONTHS[word]
        elif not _FILLER.fullmatch(word):
            return False
    runs = [run.span() for run in re.finditer("0+", form)]
    widths = [stop - start for start, stop in runs]
    if not runs or not set(widths) <= {1, 2, 4} or widths.count(4) > 1:
        return False
    names: tuple[str, ...]
    if spelling.month:
        names = ("year", "day") if widths[0] == 4 else ("day", "year")
        names = ("year",) if widths == [4] else names
    elif form.strip() == "0000-00":
        names = ("year", "month")
    elif len(runs) >= 3 and re.fullmatch(r"0+([-/.]) ?0+\1 ?0+", form[runs[0][0] : runs[2][1]]):
        names = ("year", "month", "day") if widths[0] == 4 else ("first", "middle", "last")
        spelling.dotted = form[runs[0][1]] == "."
    else:
        return False
    if len(runs) - len(names) in (2, 3) and not spelling.has_clock and 4 in widths[: len(names)]:
        names += ("hour", "minute", "second")[: len(runs) - len(names)]  # as in 12.30.00
    spelling.spans |= dict(zip(names, runs, strict=False))
    return len(runs) == len(names)
