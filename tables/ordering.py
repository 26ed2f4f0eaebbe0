"""Puts rows in order of time, and merges or refuses those that have the same time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables.column import Column, quote, readable
from senseloop.tables.table import Floats, Integers, TableOptions


@dataclass(frozen=True)
class Records:
    """Parsed rows. Each array has an entry for each."""

    rows: Integers
    """Their places in the columns."""
    times: Floats
    values: Floats
    available: Floats | None

    def take(self, index: Integers) -> Self:
        available = None if self.available is None else self.available[index]
        return type(self)(self.rows[index], self.times[index], self.values[index], available)


@dataclass(frozen=True)
class Ordering:
    time: Column
    others: Sequence[Column]
    """The columns whose labels may tell rows of one time apart."""
    options: TableOptions
    cautions: list[InputError]
    time_advice: Callable[[], str]
    """Names a column of times that would have fewer faults, if there is one."""

    def by_time(self, records: Records) -> Records:
        """With strictly increasing times. Rows that say when they became known have any order."""
        backward = np.diff(records.times) < 0
        if backward.any() and records.available is None:
            row = int(backward.argmax()) + 1
            cause = f"goes backwards: it is earlier than line {self.time.lines[row - 1]}. "
            advice = self._label_advice(records.times, np.flatnonzero(backward))
            if self.options.backward_times == "refuse":
                advice = self.time_advice() or advice or "Set `backward_times` to sort."
                raise self.time.error(row, cause + advice)
            if advice:
                advice = self.time_advice() or advice
                self.cautions.append(self.time.error(row, f"{cause}The rows are sorted. {advice}"))
        return self.distinct(records, records.times)

    def distinct(self, records: Records, keys: Floats | Integers) -> Records:
        """One record for each key, in the order of the keys."""
        if (np.diff(keys) > 0).all():
            return records
        order = np.argsort(keys, kind="stable")
        repeats = np.diff(keys[order]) == 0
        records, rule = records.take(order), self.options.repeated_times
        if not repeats.any():
            return records
        earlier, later = records.rows[repeats.argmax() :][:2]
        advice = self._label_advice(keys, np.zeros(0, np.int64))
        repeat = f"repeats the time of line {self.time.lines[earlier]}. "
        if rule == "refuse":
            advice = self.time_advice() or advice or "Set `repeated_times` to first, last or mean."
            raise self.time.error(later, repeat + advice)
        if advice:
            advice = self.time_advice() or advice
            self.cautions.append(self.time.error(later, f"{repeat}The two are merged. {advice}"))
        starts = np.flatnonzero(np.r_[True, ~repeats])
        kept = records.take(np.r_[starts[1:], len(keys)] - 1 if rule == "last" else starts)
        if rule != "mean":
            return kept
        known = records.available
        latest = None if known is None else np.maximum.reduceat(known, starts)
        return replace(kept, values=_means(records.values, starts), available=latest)

    def _label_advice(self, keys: Floats | Integers, steps_back: Integers) -> str:
        """Names a column that splits the rows into series, each without repeats or steps back."""
        distinct, key_codes = np.unique(keys, return_inverse=True)
        often = 4 * len(distinct) <= 3 * len(keys)
        for column in self.others:
            is_text = any(letter.isalpha() for letter in readable(column.first_cell))
            if not (is_text or often):
                continue
            names, codes = column.labels
            pairs = len(np.unique(key_codes * len(names) + codes))
            splits = pairs == len(keys) and (codes[steps_back] != codes[steps_back + 1]).all()
            few = len(names) < len(keys) if is_text else 2 * len(names) <= len(keys)
            if splits and few and "" not in names:
                return (
                    f"Column {quote(column.name)} tells such rows apart. Set `tag` to it for a "
                    f"channel each, or `where` to keep one label, such as {readable(names[0])}."
                )
        return ""


def count_faults(times: Floats, series: Sequence[Integers]) -> int:
    """The rows that repeat a time or go back. The rows of several `series` may have any order."""
    if series:
        return sum(len(rows) - len(np.unique(times[rows])) for rows in series)
    return int(np.count_nonzero(times[1:] <= np.maximum.accumulate(times)[:-1]))


def _means(values: Floats, starts: Integers) -> Floats:
    """The mean of the values that are present in each run of rows."""
    counts = np.add.reduceat(~np.isnan(values), starts, dtype=np.int64)
    sums: Floats = np.add.reduceat(np.nan_to_num(values), starts)
    return sums / np.where(counts > 0, counts, np.nan)
