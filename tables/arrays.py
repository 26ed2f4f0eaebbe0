"""Columns from the arrays of numpy and MATLAB files."""

import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from senseloop.engine.errors import InputError, suggest
from senseloop.tables import limits
from senseloop.tables.column import Column, Content, is_time_name, normalised

Arrays = dict[str, NDArray[Any]]

_LABELS = ("names", "columns", "labels", "header")  # Variables that may name a matrix's columns.
_MAT_HEADER = 128  # Bytes, in the Level 5 MAT-file format.
_MAT_COMPRESSED = 15  # That format's data type miCOMPRESSED.


def load_numpy(path: Path) -> Arrays:
    with path.open("rb") as stream:
        try:
            stored = np.load(stream, allow_pickle=False)
            arrays = {path.stem: stored} if isinstance(stored, np.ndarray) else dict(stored)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InputError(
                "it holds Python objects, which could run code. Save plain arrays of numbers."
            ) from None
    return dict(_flatten(arrays))


def save_numpy(path: Path, arrays: Arrays) -> None:
    """Like `numpy.savez`, which takes some names for its own arguments."""
    with zipfile.ZipFile(path, "w") as npz:
        for name, array in arrays.items():
            with npz.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load_matlab(path: Path) -> Arrays:
    from scipy.io import loadmat, matlab

    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        version, _ = matlab.matfile_version(stream)
        if version == 2:
            raise InputError("MATLAB 7.3 files are not read. Use save(..., '-v7') or writetable.")
        if version == 1:
            _check_unpacked_size(path.read_bytes())
        stored = loadmat(stream, simplify_cells=True)
    if any(isinstance(value, matlab.MatlabOpaque) for value in stored.values()):
        raise InputError(
            "it holds a MATLAB object, such as a table or datetime, that only MATLAB reads. "
            "Save plain arrays, or use writetable."
        )
    return dict(_flatten({name: value for name, value in stored.items() if name[:2] != "__"}))


def _check_unpacked_size(data: bytes) -> None:
    """Each compressed variable begins with its unpacked size."""
    tag = struct.Struct("<II" if data[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else ">II")
    position, total = _MAT_HEADER, 0
    while position + tag.size <= len(data):
        kind, size = tag.unpack_from(data, position)
        position += tag.size
        if kind == _MAT_COMPRESSED:
            start = zlib.decompressobj().decompress(data[position : position + 1024], tag.size)
            total += tag.unpack(start)[1]
            limits.check_bytes(total)
        position += size


def _flatten(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """Every array, with the fields of a structure or record as name.field."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            alone = len(variables) == 1 and not prefix
            yield from _flatten(value, "" if alone else f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.size > 1:
            yield prefix + name, value.squeeze()


def columns_of(arrays: Arrays, variable: str | None, time: str | None) -> list[Column]:
    """A vector is a column; a matrix gives name.0, name.1 and so on. Time comes first."""
    labels = [
        arrays[name] for name in _LABELS if name in arrays and arrays[name].dtype.kind in "UO"
    ]
    words = {n: a for n, a in arrays.items() if a.dtype.kind == "U" and not _is_data(n, a)}
    arrays = {name: array for name, array in arrays.items() if _is_data(name, array)}
    time_names = [
        name
        for name, array in arrays.items()
        if array.ndim == 1 and (normalised(name) == normalised(time) if time else _is_time(name))
    ][:1]
    chosen = [name for name in arrays if variable in (None, name, name.split(".")[0])]
    if not chosen:
        hint = f" called '{variable}'. {suggest(variable, arrays)}" if variable else "."
        raise InputError(f"there is no vector or matrix of numbers{hint}")
    arrays = {name: arrays[name] for name in time_names + chosen}
    first = next(iter(arrays))
    lines = np.arange(1, len(arrays[first]) + 1)
    axes = 2 if time_names else 1  # Only times can show that a matrix is transposed.
    fitting = {name: array for name, array in arrays.items() if len(lines) in array.shape[:axes]}
    # Beside a time axis, a shorter vector is something else, such as a mesh.
    for name, array in arrays.items():
        if (name not in fitting and (not time_names or len(fitting) == 1)) or array.ndim > 2:
            raise InputError(
                f"'{name}' has the shape {array.shape}, not {len(lines)} rows of columns like "
                f"'{first}'. Set `sheet` to the variable to read."
            )
    limits.check_shape(len(lines), sum(array.size for array in fitting.values()) // len(lines))
    columns = []
    for name, array in fitting.items():
        matrix = (array if len(array) == len(lines) else array.T).reshape(len(lines), -1)
        names = [name] if array.ndim == 1 else [f"{name}.{n}" for n in range(matrix.shape[1])]
        if array.ndim == 2 and labels and labels[0].shape == (len(names),):
            names = [str(label).strip() for label in labels[0]]
        columns += [
            Column(n, _content(n, v), lines, is_duration=array.dtype.kind == "m")
            for n, v in zip(names, matrix.T, strict=True)
        ]
    return columns + [
        Column(name, _content(name, array), lines)
        for name, array in words.items()
        if array.shape == lines.shape and name not in _LABELS
    ]


def _is_data(name: str, array: NDArray[Any]) -> bool:
    return array.dtype.kind in "biufcmM" or (array.dtype.kind == "U" and _is_time(name))


def _is_time(name: str) -> bool:
    return name == "tout" or is_time_name(name.rpartition(".")[2])


def _content(name: str, vector: NDArray[Any]) -> Content:
    match vector.dtype.kind:
        case "c":
            raise InputError(f"'{name}' is complex. Save its real and imaginary parts apart.")
        case "M" | "U":
            return "\n".join(" ".join(cell.split()) for cell in vector.astype(str))
        case "m":
            vector = vector / np.timedelta64(1, "s")
        case "b":
            vector = vector.astype(np.uint8)
    return vector
