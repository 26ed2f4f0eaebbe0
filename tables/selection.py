"""Chooses rows by their labels: `where`, and the quality that a historian gives each row."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from senseloop.engine.errors import InputError, suggest
from senseloop.tables.column import Column, find, normalised, number_text, quote, readable
from senseloop.tables.table import Label, Mask

_GOOD = re.compile(r"good.*|ok|gut|valid|normal|")
_BAD = re.compile(r"(bad|uncertain|questionable|invalid|suspect|schlecht|err|fail|fault).*")
_FLAGS = {"questionable": ("good", "bad"), "isgood": ("bad", "good"), "validity": ("bad", "good")}
"""What false and true mean in a column of that name."""
_PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d+|e-\d+)?")
_OPC_GOOD = range(192, 224)  # OPC DA: the two highest bits of the quality's low byte are set.


def kept_rows(
    columns: Sequence[Column], where: Mapping[str, Label | list[Label]]
) -> tuple[Mask, list[InputError]]:
    """The rows that match all of `where`, and cautions about rows without a label."""
    kept, cautions = np.ones(len(columns[0].lines), bool), []
    for column, given in zip(find(list(where), columns), where.values(), strict=True):
        names, codes = column.labels
        matches = np.zeros(len(names), bool)
        for label in given if isinstance(given, list) else [given]:
            if not (found := _matching(names, label)).any():
                hint = suggest(_text(label), map(readable, filter(None, names)))
                raise InputError(
                    f"no row has {quote(_text(label))} in column {quote(column.name)}, "
                    f"as `where` asks. {hint}"
                )
            matches |= found
        if "" in names and not matches[blank := names.index("")]:
            message = "matches no `where`, so its row is left out. Fill in every row's label."
            cautions.append(column.error(int((codes == blank).argmax()), message))
        kept &= matches[codes]
    if not kept.any():
        raise InputError("no row matches all of `where` at once. Leave out one of its entries.")
    return kept, cautions


def good_rows(quality: Column, good: Sequence[Label]) -> Mask:
    """The rows of `good` quality. Without that list, the usual words and OPC codes are known."""
    names, codes = quality.labels
    if good:
        found = np.any([_matching(names, label) for label in good], axis=0)
        if not found.any():
            hint = suggest(_text(good[0]), filter(None, names))
            raise InputError(f"no row has a `good` entry in column {quote(quality.name)}. {hint}")
        return np.asarray(found[codes])
    words = [normalised(name) for name in names]
    if flag := _FLAGS.get(normalised(quality.name)):
        words = [
            {"true": flag[1], "1": flag[1], "false": flag[0], "0": flag[0]}.get(w, w) for w in words
        ]
    is_opc = any(_number(word) in _OPC_GOOD for word in words)
    verdicts = []
    for word, row in zip(words, quality.labels.first_rows().tolist(), strict=True):
        if is_opc and _number(word) in range(256):
            verdicts.append(_number(word) in _OPC_GOOD)
        elif _GOOD.fullmatch(word) or _BAD.fullmatch(word) or len(words) == 1:
            verdicts.append(not _BAD.fullmatch(word))
        else:
            raise quality.error(
                row,
                "may mean a good or a bad row. List the entries that are `good`, "
                "or set `quality` to false.",
            )
    return np.asarray(np.array(verdicts)[codes])


def _matching(names: list[str], label: Label) -> Mask:
    """The equal texts if there are any; else those that differ in case, or are the same number."""
    text = _text(label)
    if text in names and isinstance(label, str):
        return np.array([name == text for name in names])
    key, number = normalised(text), _number(text)
    return np.array([normalised(name) == key or _number(name) == number for name in names])


def _text(label: Label) -> str:
    return str(label) if isinstance(label, str | bool) else number_text(label)


def _number(text: str) -> float:
    return float(text.replace(",", ".")) if _PLAIN_NUMBER.fullmatch(text) else np.nan
