"""Pivots a table in long form, with a row for each tag and time, to a column for each tag."""

import re
from dataclasses import dataclass

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables import limits
from senseloop.tables.column import Column, number_text, places_of, rows_by_code, stem
from senseloop.tables.numbers import NumberReader, is_number
from senseloop.tables.ordering import Ordering, Records
from senseloop.tables.roles import Roles
from senseloop.tables.table import Floats, Integers, Table
from senseloop.tables.units import unit_in, unit_of

_NO_NUMBERS = str.maketrans("", "", "0123456789.,+-eE\n")
_SERIAL_NUMBER = re.compile(r"\d{16,}")  # No position, and too long for a float.


@dataclass(frozen=True)
class Tags:
    names: list[str]
    """In the order of the channels."""
    codes: Integers
    """Each row's place in `names`, or -1 if its tag is not read."""
    positions: Floats | None
    """The tags as numbers, if they all are."""


def tags_of(roles: Roles, tag: Column, numbers: NumberReader, *, sort: bool) -> Tags:
    names, codes = tag.labels
    if "" in names:
        raise tag.error(int((codes == names.index("")).argmax()), "is no tag. Fill it in.")
    positions = None
    if all(map(is_number, names)) and not any(map(_SERIAL_NUMBER.fullmatch, names)):
        positions, merged = np.unique(numbers.read(tag.distinct()), return_inverse=True)
        names, codes = list(map(number_text, positions)), merged[codes]
    if roles.tags is not None:
        chosen = places_of(roles.tags, names, "tag")
    else:
        chosen = _with_numbers(codes, len(names), roles.values[0], numbers)
        if sort:
            chosen.sort(key=lambda place: _natural(names[place]))
    if positions is not None:
        chosen.sort()
    if len(set(chosen)) < len(chosen):
        raise InputError("`columns` names one tag twice. Remove one.")
    places = np.full(len(names), -1)
    places[chosen] = np.arange(len(chosen))
    kept = None if positions is None else positions[chosen]
    return Tags([names[place] for place in chosen], places[codes], kept)


def _with_numbers(codes: Integers, count: int, values: Column, numbers: NumberReader) -> list[int]:
    """The tags, except those whose values are all words, as a wide table's text is left out."""
    if not isinstance(values.content, str) or not values.content.translate(_NO_NUMBERS):
        return list(range(count))
    cells = np.array(values.cells(), object)
    own = (cells[rows].tolist() for rows in rows_by_code(codes))
    texts = (Column("", "\n".join(one), values.lines[: len(one)]) for one in own)
    return [place for place, text in enumerate(texts) if not numbers.is_text(text)] or [0]


def _natural(name: str) -> list[str]:
    """A key that puts T2 before T10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name]


def pivot(records: Records, tags: Tags, roles: Roles, ordering: Ordering) -> Table:
    """The rows may have any order. The columns go by column of values, and then by tag."""
    times, instants = np.unique(records.times, return_inverse=True)
    count, fields = len(tags.names), len(roles.values)
    if len(times) * count * fields > limits.MAX_CELLS or count * fields > limits.MAX_COLUMNS:
        raise InputError(
            f"its {count:,} tags at {len(times):,} different times are over the limit of "
            f"{limits.MAX_CELLS:,} cells or {limits.MAX_COLUMNS:,} columns. "
            "List the tags that you need in `columns`."
        )
    sampled, codes = np.zeros((len(times), count), bool), tags.codes
    sampled[instants, codes] = True
    if np.count_nonzero(sampled) < len(codes):
        records = ordering.distinct(records, instants * count + codes)
        instants, codes = instants[records.rows], codes[records.rows]

    def spread(values: Floats) -> Floats:
        wide = np.full((len(times), fields, count), np.nan)
        wide[instants, :, codes] = values
        return wide.reshape(len(times), -1)

    lines = np.zeros(len(times), np.int64)
    lines[instants[::-1]] = ordering.time.lines[records.rows[::-1]]
    mesh = () if tags.positions is None else tuple(tags.positions.tolist())
    stems = [stem(column.name) for column in roles.values]
    names = [
        f"{field}@{name}" if mesh else f"{field}.{name}" if roles.prefixed else name
        for field in stems
        for name in (tags.names if mesh else roles.tags or tags.names)
    ]
    return Table(
        tuple(names),
        spread(records.values),
        times,
        lines,
        units=_units(tags, roles),
        meshes=dict.fromkeys(stems, mesh) if mesh else {},
        sampled=np.tile(sampled, fields),
        available=None if records.available is None else spread(records.available[:, None]),
    )


def _units(tags: Tags, roles: Roles) -> tuple[str, ...]:
    own = list(map(unit_in, tags.names))
    if roles.unit is not None:
        names, codes = roles.unit.labels
        given = np.flatnonzero(np.array([bool(name) for name in names])[codes])
        first = np.full(len(own), -1)
        first[tags.codes[given[::-1]]] = codes[given[::-1]]
        changed = np.zeros(len(codes), bool)
        changed[given] = codes[given] != first[tags.codes[given]]
        roles.unit.refuse(changed, "differs from the tag's earlier unit. Convert the values.")
        own = [names[code] if code >= 0 else unit for code, unit in zip(first, own, strict=True)]
    return tuple(unit or unit_of(column) for column in roles.values for unit in own)
