"""Finds rows such as `Total` and `Average` in a table without times, by their labels alone."""

import re
from collections.abc import Sequence

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column
from senseloop.tables.endings import SUMMARY
from senseloop.tables.table import Mask


def sample_rows(columns: Sequence[Column], tag: Column | None, cautions: list[InputError]) -> Mask:
    """All but the summary rows at the end. One among the samples gets a caution."""
    count = end = len(columns[0].lines)
    marked = {}
    for column in columns:
        if isinstance(column.content, str) and re.search(r"(?m)^[^\W\d]", column.content):
            names, codes = column.labels
            is_summary = np.array([bool(SUMMARY.fullmatch(name)) for name in names])[codes]
            if is_summary.any() and not is_summary[0]:
                marked[column] = is_summary
    for column, is_summary in marked.items():
        start = int(np.flatnonzero(~is_summary)[-1]) + 1
        earlier = column.labels.codes[:start].max()
        if (column.labels.codes[start:] > earlier).all():  # A label that recurs names a series.
            end = min(end, start)
    for column, is_summary in marked.items():
        if column is not tag and is_summary[:end].any():
            message = (
                "may label a summary, but its row is read as data. If it does, remove the row."
            )
            cautions.append(column.error(int(is_summary.argmax()), message))
    return np.arange(count) < end
