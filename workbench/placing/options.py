"""Converts the command's flags to the parameters of design steps, and back in error messages."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Scope, validated
from senseloop.tables import TableOptions, formats
from senseloop.tables.numbers import NumberReader

_LISTS = ("candidates", "forbidden", "required", "columns", "missing", "value", "good")


def parameters_of(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters for the flags that were given, with lists and name=value pairs parsed."""
    given = {name: value for name, value in flags.items() if value not in (None, (), [])}
    for name in _LISTS & given.keys():
        given[name] = _items(given[name])
    for name in {"modes", "count"} & given.keys():
        if "=" in given[name]:
            given[name] = _pairs([given[name]], name)
    given |= {name: False for name in ("tag", "quality") if given.get(name) == "false"}
    if "where" in given:
        given["where"] = _labels(given["where"])
    costs: dict[str, Any] = {}
    for text in given.get("costs", ()):
        if "=" in text and not Path(text).is_file():
            costs |= _pairs([text], "costs")
        else:
            costs |= _read_costs(Path(text), given)
            given["all_priced"] = True
    return given | {"costs": costs}


@contextmanager
def errors_as_flags(names: Iterable[str]) -> Iterator[None]:
    """Rewrites error messages to name a flag (--time-limit) in place of its parameter."""
    parameter = re.compile(rf"(?:option '|`)({'|'.join(names)}|time)(?:\.[^']*')?['`]?(?!\w)")

    def reworded(message: str) -> str:
        return parameter.sub(lambda found: f"--{found[1].replace('_', '-')}", message)

    try:
        yield
    except InputError as error:
        problems = (replace(p, message=reworded(p.message)) for p in error.problems)
        raise InputError.of(problems) from None


def _items(texts: Iterable[str]) -> list[str]:
    """Split at commas. A name that contains a comma is written in double quotes."""
    rows = csv.reader(text.replace("\n", ",").replace("\r", "") for text in texts)
    return [item.strip() for row in rows for item in row if item.strip()]


def _pairs(texts: Iterable[str], flag: str) -> dict[str, str]:
    pairs = {}
    for item in _items(texts):
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not equals or name in pairs:
            raise InputError(f"`{flag}` takes distinct pairs such as C=3,T=5, and not '{item}'.")
        pairs[name] = value
    return pairs


def _labels(texts: Iterable[str]) -> dict[str, list[str]]:
    labels: dict[str, list[str]] = {}
    for text in texts:
        column, equals, given = text.partition("=")
        if not equals:
            raise InputError(f"`where` takes a column and labels, as in well=A1,A2, not '{text}'.")
        labels.setdefault(column.strip(), []).extend(_items([given]))
    return labels


def _read_costs(path: Path, given: Mapping[str, Any]) -> dict[str, float]:
    """A table of two columns: the place, and its cost."""
    options = validated(TableOptions, {"decimal": given.get("decimal")}, Scope(), "option")
    try:
        loaded = formats.load(path, options, None, [])
        columns, delimiter = loaded.columns, loaded.delimiter
        if len(columns) != 2 or not isinstance(columns[0].content, str):
            raise InputError("a table of costs has two columns: the place, and its cost.")
        places, prices = columns
        costs = NumberReader(columns, options, semicolons=delimiter == ";").read(prices)
        found: dict[str, float] = {}
        for row, name in enumerate(str(places.content).split("\n")[: len(costs)]):
            if name in found:
                raise places.error(row, "has a cost already. Keep one.")
            if np.isnan(costs[row]):
                raise prices.error(row, "is no cost. Give a number.")
            found[name] = float(costs[row])
    except InputError as error:
        raise InputError.of(replace(p, file=str(path)) for p in error.problems) from None
    return found
