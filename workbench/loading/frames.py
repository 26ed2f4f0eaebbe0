"""Lets a DataFrame, or a mapping of arrays, stand for the `path` of a table.

It is written to a temporary npz file, named by its content. So caches, studies and clusters treat
it like any other file.
"""

import hashlib
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.output import files
from senseloop.tables import limits
from senseloop.tables.arrays import save_numpy
from senseloop.tables.column import MAX_EXACT


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    """It is removed when Python exits."""
    return tempfile.TemporaryDirectory(prefix="senseloop-tables-")


def stored(data: Any, key: str = "") -> Any:
    """The nested data, with the path of a file in place of each table under a key `path`."""
    is_path = key.rpartition(".")[2] == "path"
    if is_path and hasattr(data, "reset_index"):
        return _write(_columns(data))
    if isinstance(data, Mapping):
        # A block or a state may be called `path` too.
        if is_path and data and not any(np.isscalar(one) for one in data.values()):
            return _write(data)
        return {name: stored(item, str(name)) for name, item in data.items()}
    if is_path and isinstance(data, list | tuple):
        return [stored(item, key) for item in data]
    return data


def is_stored(value: Any) -> bool:
    """Whether this is the path that `stored` gave to a table."""
    is_possible = isinstance(value, str) and _folder.cache_info().currsize > 0
    return is_possible and value.startswith(_folder().name)


def copied_beside(data: Any, diagram: Path) -> Any:
    """The data for a diagram that is saved. Its temporary tables are copied to its folder."""
    if isinstance(data, dict):
        return {key: copied_beside(item, diagram) for key, item in data.items()}
    if is_stored(data):
        if not (copy := diagram.with_name(Path(data).name)).exists():
            with files.writing(copy) as scratch:
                scratch.write_bytes(Path(data).read_bytes())
        return copy.name
    return data


def _columns(frame: Any) -> dict[Any, Any]:
    """An index that has a name, or holds times or decimal numbers, is a column too."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    if frame.index.name is None and (frame.index.dtype.kind in "mMf" or _is_period(frame.index)):
        frame = frame.rename_axis("time")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    if frame.columns.has_duplicates:
        raise InputError("two columns of the DataFrame have the same name. Rename one.")
    return dict(frame.items())


def _is_period(values: Any) -> bool:
    return str(getattr(values, "dtype", "")).startswith("period[")


def _write(columns: Mapping[Any, Any]) -> str:
    arrays = {str(name): _array(str(name), values) for name, values in columns.items()}
    lengths = {len(array) for array in arrays.values()}
    if len(lengths) != 1 or min(lengths) < 2:
        raise InputError(
            f"the columns of the table have {sorted(lengths)} rows. "
            "Give them all the same number, and at least 2."
        )
    limits.check_bytes(sum(array.nbytes for array in arrays.values()))
    digest = hashlib.sha256()
    for name, array in arrays.items():
        digest.update(repr((name, array.dtype.str, array.shape)).encode() + array.tobytes())
    path = Path(_folder().name, f"table-{digest.hexdigest()[:20]}.npz")
    if not path.exists():
        with files.writing(path) as scratch:
            save_numpy(scratch, arrays)
    return str(path)


def _array(name: str, values: Any) -> np.ndarray:
    """Numbers, dates or text, which need no pickle."""
    if _is_period(values):
        values = getattr(values, "array", values).to_timestamp()
    if getattr(getattr(values, "dtype", None), "tz", None):
        return np.array([moment.isoformat() for moment in values])
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.zeros(())
    if array.ndim not in (1, 2):
        raise InputError(f"'{name}' is no column. Give a value, or a row of values, for each time.")
    is_rounded = array.dtype.kind == "f" and getattr(values, "dtype", array.dtype).kind != "f"
    if is_rounded and (np.abs(array) >= MAX_EXACT).any():  # long integers with gaps
        array = np.asarray(values.astype(object))
    if array.dtype.kind in "OST":
        try:
            is_text = any(map(_needs_text, array.flat))
            return array.astype(str if is_text else float)
        except (TypeError, ValueError):  # dates, or the missing value of pandas
            return np.array([str(cell) for cell in array])
    return array


def _needs_text(cell: object) -> bool:
    return isinstance(cell, str | bytes) or (isinstance(cell, int) and abs(cell) >= MAX_EXACT)
