"""Chooses rows by their labels, as `where` asks."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from senseloop.engine.errors import InputError, suggest
from senseloop.tables.column import (
    MAX_EXACT,
    Column,
    find,
    normalised,
    number_text,
    quote,
    readable,
)
from senseloop.tables.table import Label, Mask

_PLAIN_NUMBER = re.compile(r"-?\d{1,400}([.,]\d+|e-\d+)?")


def kept_rows(
    columns: Sequence[Column], where: Mapping[str, Label | list[Label]]
) -> tuple[Mask, list[InputError]]:
    """The rows that match all of `where`, and cautions about doubtful labels."""
    kept, cautions = np.ones(len(columns[0].lines), bool), list[InputError]()
    for column, given in zip(find(list(where), columns), where.values(), strict=True):
        names, codes = column.labels
        matches = np.zeros(len(names), bool)
        for label in given if isinstance(given, list) else [given]:
            matches |= _one_label(column, label, cautions)
        if "" in names and not matches[blank := names.index("")]:
            message = "matches no `where`, so its row is left out. Fill in every row's label."
            cautions.append(column.error(int((codes == blank).argmax()), message))
        kept &= matches[codes]
    if not kept.any():
        raise InputError("no row matches all of `where` at once. Leave out one of its entries.")
    return kept, cautions


def _one_label(column: Column, label: Label, cautions: list[InputError]) -> Mask:
    """Which of the column's labels is meant. 1.1 and 1.10 may be two batches."""
    names, text = list(map(readable, column.labels.names)), label_text(label)
    is_written = isinstance(column.content, str) or column.content.dtype.kind != "f"
    if isinstance(label, float) and abs(label) >= MAX_EXACT and is_written:
        raise InputError(
            f"the label for column {quote(column.name)} in `where` has too many digits for a "
            "number. Put it in quotes."
        )
    if not (is_written or isinstance(label, str | bool)):
        with np.errstate(over="ignore"):  # in the column's own precision
            label = number_text(np.asarray(column.content).dtype.type(label))
    if not (found := matching(names, label)).any():
        raise InputError(
            f"no row has {quote(text)} in column {quote(column.name)}, as `where` asks. "
            + suggest(text, filter(None, names))
        )
    first, *others = dict.fromkeys(compress(names, found))
    row = int((column.labels.codes == names.index(others[0] if others else first)).argmax())
    if others and not isinstance(label, bool):
        raise column.error(
            row,
            f"and {quote(first)} both match {text} in `where`. Write the label as the file does, "
            f'in quotes: "{others[0]}", or ["{first}", "{others[0]}"] for both.',
        )
    if isinstance(label, str) and is_written and normalised(first) != normalised(text):
        message = f"is taken for {quote(text)} in `where`. Write the label as the file does."
        cautions.append(column.error(row, message))
    return found


def matching(names: list[str], label: Label) -> Mask:
    """The equal texts if there are any; else those that differ in case, or are the same number."""
    text = label_text(label)
    if text in names and isinstance(label, str):
        return np.array([name == text for name in names])
    key, number = normalised(text), label_number(text)
    return np.array([normalised(name) == key or label_number(name) == number for name in names])


def label_text(label: Label) -> str:
    return str(label) if isinstance(label, str | bool) else number_text(label)


def label_number(text: str) -> float:
    """NaN for a word. An integer stays exact."""
    if not (found := _PLAIN_NUMBER.fullmatch(text)):
        return np.nan
    return float(text.replace(",", ".")) if found[1] else int(text)
