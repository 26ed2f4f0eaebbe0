"""Writes output files atomically. CSV cells are escaped against spreadsheet formulas."""

import csv
import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from senseloop.engine.cache import atomic_write
from senseloop.engine.diagram import plain_scalar
from senseloop.engine.errors import InputError


def located(path: Path) -> Path:
    """The file's name in its real folder, with links and `..` followed as the system does."""
    return Path(os.path.realpath(path.parent), path.name)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yields a temporary path, which replaces the file that `path` leads to once it is written."""
    with errors_of(path), atomic_write(Path(os.path.realpath(path))) as scratch:
        yield scratch


@contextmanager
def errors_of(path: Path) -> Iterator[None]:
    """Reports a failure to write as an InputError about `path`, not about a temporary file."""
    try:
        yield
    except OSError as error:
        raise write_error(error, path) from error
    except InputError as error:
        if isinstance(error.__cause__, OSError):
            raise write_error(error.__cause__, path) from None
        raise


def write_error(error: OSError, path: str | Path) -> InputError:
    cause = error.strerror or error
    return InputError(f"cannot write here: {cause}. Choose another place.", file=str(path))


def write_text(path: Path, text: str) -> None:
    with writing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json_text(value))


def json_text(value: Any) -> str:
    return json.dumps(jsonable(value), indent=1, ensure_ascii=False) + "\n"


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """A missing number is an empty cell."""
    with writing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        for row in rows:
            if isinstance(row, np.ndarray):
                file.write(",".join(map(repr, row.tolist())).replace("nan", "") + "\n")
            else:
                writer.writerow(map(_cell, row))


def plain_data(value: Any, number: Callable[[float], Any] = float) -> Any:
    """Converts to dictionaries, lists, strings and numbers. `number` converts each float."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain_data(item, number) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item, number) for item in value]
    if isinstance(value, float):
        return number(value)
    return value if value is None or isinstance(value, str | int) else str(value)


def jsonable(value: Any) -> Any:
    """Plain data that strict JSON can hold: NaN is null, and an infinity is the text `inf`."""
    return plain_data(value, lambda x: x if math.isfinite(x) else None if x != x else repr(x))


def yaml_text(value: Any) -> str:
    """YAML text that the diagram reader parses back to the same data."""
    return yaml.dump(
        plain_data(value),
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """Quotes strings such as `1e3` and `08`, which PyYAML (YAML 1.1) would leave unquoted."""

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> Any:
        if tag.endswith(":str") and plain_scalar(value) != value:
            style = "'"
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would take it for a formula
    return "" if isinstance(value, float) and math.isnan(value) else value
