"""Tables in which each value has its own column of times, as in `Time,A,Time,B`."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column, bare, normalised, quote, reference
from senseloop.tables.table import Mask

_TIME_WORD = re.compile(r"(?i:time|date|zeit|datum)|^t(?![^\W\d_])")


def twins_of(time: Column, columns: Sequence[Column]) -> list[Column]:
    """The other columns that are named like the time, and have values between it and them."""
    place = columns.index(time)
    patterns = _patterns(place, columns)
    alike = [i for i in range(len(columns)) if i == place or patterns & _patterns(i, columns)]
    if len(alike) < 2 or np.diff(alike).min() == 1:
        return []
    return [columns[index] for index in alike if index != place]


def _patterns(place: int, columns: Sequence[Column]) -> set[str]:
    """The name without a closing number, as in `Time.1`, or its neighbour's, as in `Time A`."""
    name = normalised(columns[place].name)
    if not _TIME_WORD.search(columns[place].name):
        return set()
    is_short = re.fullmatch(r"t_?\d+", name)  # Beside t, t1 is more likely a temperature.
    patterns = {"t1" if is_short else re.sub(r"[\W_]*\d+\)?$", "", name)}
    for neighbour in columns[place + 1 : place + 2]:
        if (own := bare(neighbour.name).removesuffix("value")) and own != bare(name):
            rest = {bare(name).removeprefix(own), bare(name).removesuffix(own)} - {bare(name)}
            patterns |= {f"{word} of a value" for word in rest}
    return patterns


def foreign_values(
    time: Column, twins: Sequence[Column], values: Sequence[Column], columns: Sequence[Column]
) -> Iterator[InputError]:
    """An error for each of the `values` that belongs to a twin with other times."""
    heads = [column for column in columns if column is time or column in twins]
    trailing = heads[-1] is columns[-1] and heads[0] is not columns[0]  # as in A,Time,B,Time
    head = heads[-1 if trailing else 0]
    for column in reversed(columns) if trailing else columns:
        if column in heads:
            head = column
        elif column in values and head is not time:
            pairs = zip(head.cells(), time.cells(), strict=True)
            row = next((i for i, (own, read) in enumerate(pairs) if own and own != read), None)
            if row is not None:
                yield InputError(
                    f"column {quote(column.name)} has its own times, which differ from those in "
                    f"{quote(reference(time, columns))}. Read each group of columns on its own: "
                    f"for this one, set `time` to {quote(reference(head, columns))} and "
                    f"`columns` to {quote(reference(column, columns))}.",
                    line=int(head.lines[row]),
                )


def filled_rows(columns: Sequence[Column]) -> Mask:
    """A group that is shorter than the others ends in rows without a cell."""
    return np.asarray(np.any([list(map(bool, column.cells())) for column in columns], axis=0))
