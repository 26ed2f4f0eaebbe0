"""Decides what each column is: the time, the tags of long form, a quality, a unit, or values."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, Self

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column, find, named_like, places_of, quote
from senseloop.tables.numbers import NumberReader, is_missing, is_number
from senseloop.tables.quality import is_quality
from senseloop.tables.table import Mask
from senseloop.tables.time_columns import doubtful_clock, joined, other_times, time_columns
from senseloop.tables.time_groups import filled_rows, foreign_values, twins_of

_TAG = re.compile(
    r"(tag|(data|pi)?point|item|signal|sensor|channel|variable|param(eter)?|metric|series|field"
    r"|var|device|measurement|instrument|analyte|attribute|quantity|entity|node|characteristic)"
    r"(name|id|path|code|no|key)?|name|key|messstelle|kanal"
)
_VAGUE = re.compile("name|key")  # These may also name a person or a sample.
_VALUE = re.compile(
    r"(pv|tag|var|num|numeric|float|raw|measured)?val(ue)?|reading|result|(mess)?wert"
)
_UNIT = re.compile(r"(eng|engineering)?units?|uom|einheit")
_INSTRUMENT = re.compile(r".*\b[A-Z]{1,2}[ITCE][-_]?\d{2,}.*")  # as in ISA 5.1: TI-101, FIC202


@dataclass(frozen=True)
class Roles:
    time: Column | None
    available: Column | None
    values: list[Column]
    others: list[Column]
    """All that may hold labels, values too."""
    quality: list[Column]
    """Those that mark whole rows as bad."""
    tag: Column | None = None
    tags: Sequence[str] | None = None
    """Those to read; all if None."""
    unit: Column | None = None
    prefixed: bool = False
    """Whether the name of a tag's channel starts with that of its column of values."""
    unasked: list[Column] = field(default_factory=list)
    """The `others` that no option names."""

    def take(self, rows: Mask) -> Self:
        """With only those rows in each column."""

        @cache  # A column with several roles stays one object.
        def part(column: Column) -> Column:
            return column.take(rows)

        def taken(entry: Any) -> Any:
            if isinstance(entry, list):
                return list(map(taken, entry))
            return part(entry) if isinstance(entry, Column) else entry

        return replace(self, **{one.name: taken(getattr(self, one.name)) for one in fields(self)})


def find_roles(
    columns: list[Column],
    time: str | None,
    available: str | None,
    names: Sequence[str] | None,
    numbers: NumberReader,
    cautions: list[InputError],
) -> Roles:
    options = numbers.options
    later = time_columns(columns, available) if available else []
    chosen = find(list(options.where or ()), columns)
    free = [column for column in columns if column not in (*later, *chosen)]
    parts = time_columns(free, None) if free and time is None else []
    if not parts or ":" in parts[0].first_cell[:3]:  # A time of day may need the chosen date.
        parts = time_columns([c for c in columns if time or c not in later] or columns, time)
    if options.period and parts and _is_empty(parts[0]):
        columns, parts = [column for column in columns if column not in parts], []
    quality = find([options.quality], columns) if options.quality else []
    rest = [column for column in columns if column not in (*parts, *later, *quality)]
    if not rest and names is None:
        raise InputError("there is no column besides the times. Check the `delimiter`.")
    twins = [twins_of(part, columns) for part in parts]
    copies = [c for part, own in zip(parts, twins, strict=True) for c in own if c.name == part.name]
    asked = {*chosen, *_found(names or (), columns)}
    unasked = [column for column in rest if column not in asked]
    roles = Roles(
        joined(parts) if parts else None,
        joined(later) if later else None,
        [],
        rest,
        quality,
        unasked=unasked,
    )
    cautions += doubtful_clock(parts)
    if roles.time and time is None:
        rivals = [column for column in unasked if not any(column in own for own in twins)]
        cautions += other_times(roles.time, rivals, columns, numbers)
    aside = [*chosen, *copies, *(column for column in columns[:1] if column.name == "#")]
    data = [column for column in rest if column not in aside]
    timed = bool(parts or options.period)
    if options.tag:
        tag: Column | None = find([options.tag], columns)[0]
    else:
        tag = _plain_tag(roles, data, numbers, cautions) if timed and options.tag is None else None
    if tag and options.quality is None:
        roles = replace(roles, quality=[c for c in data if c is not tag and is_quality(c)])
    data = [column for column in data if column not in roles.quality]
    if tag and (options.tag or len(tag.labels.names) > 1 or not _are_among(names or (), columns)):
        return _long_roles(roles, tag, [c for c in data if c is not tag], names, numbers)
    if options.value and not tag:
        raise InputError("`value` belongs to a table in long form. Set `tag`, or use `columns`.")
    is_explicit = bool(time and names)
    if names is None:
        names = options.value or [c.name for c in data if not numbers.is_text(c)]
    roles = replace(roles, values=find(names or [(data or rest)[0].name], columns))
    if not any(twins):
        return roles
    for part, own in zip(parts, twins, strict=True):
        if own and (error := next(foreign_values(part, own, roles.values, columns), None)):
            if not is_explicit:
                raise error
            cautions.append(error)
    filled = filled_rows([*parts, *roles.values])
    return roles.take(filled) if filled.any() else roles


def _long_roles(
    roles: Roles,
    tag: Column,
    data: list[Column],
    names: Sequence[str] | None,
    numbers: NumberReader,
) -> Roles:
    """`names` are columns of values if the file has them all, and tags otherwise."""
    are_columns = bool(names) and _are_among(names or (), data)
    units = named_like(_UNIT, data)
    if names and are_columns:
        values = find(names, data)
    elif numbers.options.value:
        values = find(numbers.options.value, roles.others)
    else:
        values = [c for c in named_like(_VALUE, data) if not _is_empty(c)][:1] or [
            column for column in data if column not in units and not numbers.is_text(column)
        ]
    if not values:
        raise InputError(f"no column plainly has the values of {quote(tag.name)}. Set `value`.")
    return replace(
        roles,
        values=values,
        others=[column for column in data if column not in values],
        tag=tag,
        tags=None if are_columns else names,
        unit=units[0] if units and len(values) == 1 else None,
        prefixed=are_columns or len(values) > 1,
    )


def _plain_tag(
    roles: Roles, data: list[Column], numbers: NumberReader, cautions: list[InputError]
) -> Column | None:
    """The column of tags, if the names or the labels leave no doubt. A doubt gets a caution."""
    rest, named = roles.others, named_like(_TAG, roles.others)
    has_value = bool(numbers.options.value or named_like(_VALUE, data))
    aside = [*named_like(_UNIT, rest), *named_like(_VALUE, rest), *filter(is_quality, rest)]
    labelled = [column for column in rest if column not in aside and _has_words(column)]
    is_single = sum(column not in (*aside, *labelled) for column in data) == 1

    def shares_times() -> bool:
        return roles.time is not None and len(roles.time.labels.names) < len(roles.time.lines)

    def holds_tags(column: Column) -> bool:
        if column not in labelled:  # numbers
            return has_value and column in named and (_recurs(column) or shares_times())
        if column not in named:
            return has_value and (_alternates(column) or _has_instruments(column))
        if named_like(_VAGUE, [column]):
            return _alternates(column) or shares_times() or (has_value and _recurs(column))
        return has_value or _alternates(column) or (is_single and _recurs(column))

    found = list(filter(holds_tags, rest))
    found = [column for column in found if column in named] or found
    if several := [column for column in found if len(column.labels.names) > 1]:
        best, *others = sorted(several, key=lambda column: is_number(column.first_cell))
        if rival := next((c for c in others if not _determines(best, c)), None):
            raise InputError(
                f"the tags may be in column {quote(best.name)} or in {quote(rival.name)}. "
                "Set `tag` to one, and `where` to keep one label of the other."
            )
        return best
    for column in filter(_alternates, labelled):
        cautions.append(
            InputError(
                f"the labels in column {quote(column.name)} alternate, but all rows are read as "
                "one series. Set `tag` to that column for a channel each, or to false."
            )
        )
    return found[0] if found else None


def _is_empty(column: Column) -> bool:
    return isinstance(column.content, str) and not column.first_cell


def _has_words(column: Column) -> bool:
    if not isinstance(column.content, str) or is_number(column.first_cell):
        return False
    return not all(map(_is_plain, column.labels.names[:100]))


def _is_plain(cell: str) -> bool:
    return is_missing(cell) or is_number(cell) or cell.casefold() in ("true", "false", "on", "off")


def _recurs(column: Column) -> bool:
    return 2 * len(column.labels.names) <= len(column.lines) and "" not in column.labels.names


def _alternates(column: Column) -> bool:
    changes = int(np.count_nonzero(np.diff(column.labels.codes)))
    return _recurs(column) and 2 * changes > len(column.lines)


def _has_instruments(column: Column) -> bool:
    return all(map(_INSTRUMENT.fullmatch, column.labels.names))


def _determines(column: Column, other: Column) -> bool:
    """Whether each label of the column goes with just one of the other, as a tag with its id."""
    own, theirs = column.labels, other.labels.codes
    return bool((theirs[own.first_rows()][own.codes] == theirs).all())


def _found(names: Sequence[str], columns: Sequence[Column]) -> list[Column]:
    """The columns of those names that have one."""
    with suppress(InputError):
        return find(names, columns)
    return [find([name], columns)[0] for name in names if _are_among([name], columns)]


def _are_among(names: Sequence[str], columns: Sequence[Column]) -> bool:
    def is_found(name: str) -> bool:
        try:
            return bool(places_of([name], [column.name for column in columns]))
        except InputError:
            return False

    return all(map(is_found, names))
