"""Finds the columns that state the quality of readings, and the readings that they mark as bad."""

import re
from collections.abc import Sequence

import numpy as np

from senseloop.engine.errors import InputError, suggest
from senseloop.tables.column import Column, bare, normalised, quote, reference
from senseloop.tables.selection import label_number, label_text, matching
from senseloop.tables.table import Label, Mask

_QUALITY = r"(?:opc|data)?quality(?:code|flag)?|qualität|questionable|isgood|validity"
_STATUS = r"status(?:code)?"
_BOOLEAN = r"(?:is)?(?:good|valid|bad|invalid)"
_FLAG = r"(?:qa|qc|qaqc)(?:flag|code)?|flags?"
_ANY_NAME = re.compile(f"(.*?)({_QUALITY}|{_STATUS}|{_BOOLEAN}|{_FLAG})")
"""It may follow the name of the column that it belongs to, as in `TI-101 Quality`."""
_TRUE_IS_GOOD = re.compile(r"(is)?(good|valid)|validity")
_TRUE_IS_BAD = re.compile(r"(is)?(bad|invalid)|questionable")
_TRUTH = {"true": True, "1": True, "yes": True, "false": False, "0": False, "no": False}
_GOOD = re.compile(r"good.*|ok|gut|valid|normal|")
_BAD = re.compile(r"(bad|uncertain|questionable|invalid|suspect|schlecht).*")
_FAULT = re.compile(r"(err|fail|fault).*")  # In a `Status`, it may be the plant that has the fault.
_OPC_GOOD = range(192, 224)  # OPC DA: the two highest bits of the quality's low byte are set.
_REMEDY = "List the entries that are `good`, or set `quality` to false."

Verdicts = list[bool | None]
"""For each of a column's labels, whether it means a good row; None if that is unknown."""


def has_quality_name(column: Column) -> bool:
    return _ANY_NAME.fullmatch(bare(column.name)) is not None


def is_quality(column: Column) -> bool:
    """Whether it marks the bad rows of a table in long form."""
    name = bare(column.name)
    if re.fullmatch(f"{_BOOLEAN}|{_FLAG}", name):
        return None not in _verdicts(column, name)
    return re.fullmatch(f"{_QUALITY}|{_STATUS}", name) is not None


def good_rows(quality: Column, good: Sequence[Label], cautions: list[InputError]) -> Mask:
    """The rows of `good` quality. Without that list, the usual words and OPC codes are known."""
    (names, codes), kind = quality.labels, bare(quality.name)
    if good:
        if not (found := _listed(quality, good)).any():
            hint = suggest(label_text(good[0]), filter(None, names))
            raise InputError(f"no row has a `good` entry in column {quote(quality.name)}. {hint}")
        return np.asarray(found[codes])
    verdicts = _verdicts(quality, kind)
    if verdicts == [None]:
        message = f"is in every row, and may mean bad. All rows are read as good. {_REMEDY}"
        cautions.append(quality.error(0, message))
    elif None in verdicts:
        row = int(quality.labels.first_rows()[verdicts.index(None)])
        raise quality.error(row, f"may mean a good or a bad row. {_REMEDY}")
    return np.asarray(np.array([verdict is not False for verdict in verdicts])[codes])


def good_by_column(
    candidates: Sequence[Column],
    measured: Sequence[Column],
    good: Sequence[Label],
    columns: Sequence[Column],
    cautions: list[InputError],
) -> dict[Column, Mask]:
    """The good rows of those `measured` columns that have their quality among the `candidates`.

    A quality belongs to the column that it names, or else to the only one. A doubt gets a caution.
    """
    found: dict[Column, Mask] = {}
    for column in candidates:
        parts = _ANY_NAME.fullmatch(bare(column.name))
        prefix, kind = parts.groups() if parts else ("", "")
        owners = [c for c in measured if not prefix or bare(c.name) in (prefix, f"{prefix}value")]
        kind = kind if owners else ""
        listed = _listed(column, good)
        verdicts: Verdicts = listed.tolist() if listed.any() else _verdicts(column, kind)
        if all(verdicts) or not measured:
            continue
        words = list(map(normalised, column.labels.names))
        says_bad = any(map(_BAD.fullmatch, words))
        is_named = bool(re.fullmatch(f"{_QUALITY}|{_BOOLEAN}", kind))
        is_plain = kind and (is_named or says_bad or listed.any() or "192" in words)
        if is_plain and len(owners) == 1 and None not in verdicts:
            rows = np.array(verdicts)[column.labels.codes]
            found[owners[0]] = found.get(owners[0], True) & rows
        elif says_bad or (kind and (is_plain or False in verdicts or _is_own(owners, prefix))):
            row = column.labels.first_rows()[verdicts.index(False if False in verdicts else None)]
            message = (
                "may mark a bad reading, but the row is read as good. Set `quality` to "
                f"{quote(reference(column, columns))} to leave such rows out, or to false."
            )
            cautions.append(column.error(int(row), message))
    return found


def _is_own(owners: Sequence[Column], prefix: str) -> bool:
    """Whether a `Status` or `Flag` is that of a reading, and not that of the plant."""
    return len(owners) == 1 and (bool(prefix) or bare(owners[0].name).endswith("value"))


def may_be_quality(column: Column) -> bool:
    """A column of measurements may be called `Quality` too, but has more than a few codes."""
    word = normalised(column.first_cell)
    if word and (_GOOD.fullmatch(word) or _BAD.fullmatch(word)):
        return True
    if not has_quality_name(column):
        return False
    numbers = [n for n in map(label_number, column.labels.names[:100]) if n == n]
    return len(numbers) <= 16 and all(number % 1 == 0 for number in numbers)


def _listed(column: Column, good: Sequence[Label]) -> Mask:
    return np.asarray(np.any([matching(column.labels.names, label) for label in good], axis=0))


def _verdicts(column: Column, kind: str) -> Verdicts:
    """`kind` is the word of the column's name that says what its entries mean."""
    words = list(map(normalised, column.labels.names))
    is_opc = any(label_number(word) in _OPC_GOOD for word in words[:256])
    if words == ["0"] and re.fullmatch(f"{_STATUS}|{_FLAG}", kind):
        return [True]  # No flag is set. But a `Quality` of 0 is bad in OPC DA, and good elsewhere.

    def verdict(word: str) -> bool | None:
        if is_opc and label_number(word) in range(256):
            return label_number(word) in _OPC_GOOD
        if word in _TRUTH and (_TRUE_IS_GOOD.fullmatch(kind) or _TRUE_IS_BAD.fullmatch(kind)):
            return _TRUTH[word] == bool(_TRUE_IS_GOOD.fullmatch(kind))
        if _BAD.fullmatch(word) or _FAULT.fullmatch(word):
            return False
        return True if _GOOD.fullmatch(word) else None

    return list(map(verdict, words))
