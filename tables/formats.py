"""Detects a file's format from its first bytes, and loads its columns."""

import zipfile
from pathlib import Path

from senseloop.engine.errors import InputError, suggest
from senseloop.engine.text import decode
from senseloop.tables import arrays, delimited, labview, limits
from senseloop.tables.column import Loaded
from senseloop.tables.header import find_layout
from senseloop.tables.parquet import read_parquet
from senseloop.tables.rows import to_columns
from senseloop.tables.table import TableOptions
from senseloop.tables.workbook import read_workbook

_PARQUET = b"PAR1\x15"  # The last byte starts the first page, and is in no text.
_ZIP = b"PK\x03\x04"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or protected workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    _ZIP: "a zip archive, but neither xlsx nor npz",
}


def load(path: Path, options: TableOptions, time: str | None, wanted: list[str]) -> Loaded:
    start = _first_bytes(path)
    if start.startswith((_ZIP, _PARQUET, b"\x93NUMPY", b"MATLAB 5.0", b"MATLAB 7.3")) or (
        path.suffix.lower() == ".mat" and b"\0" in start[:4]
    ):
        try:
            if loaded := _load_binary(path, start, options, time, wanted):
                return loaded
        except InputError:
            raise
        except Exception as error:  # The parsers of these formats fail in undocumented ways.
            raise InputError(f"the file is damaged ({error}). Save it again.") from None
    for signature, kind in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"this is {kind}. Save the table as CSV or xlsx.")
    text = decode(path.read_bytes(), str(path), options.encoding)
    if text.startswith(labview.SIGNATURE) and options.header is None:
        return labview.read_labview(text)
    rows, delimiter = delimited.split(text, options)
    layout = find_layout(rows, options.header, wanted, delimiter=delimiter)
    columns = to_columns(layout, spaced=delimiter == " ", unterminated=text[-1:] != "\n")
    return Loaded(columns, delimiter)


def _first_bytes(path: Path) -> bytes:
    try:
        if not path.exists():
            others = sorted(p.name for p in path.parent.iterdir()) if path.parent.is_dir() else []
            hint = suggest(path.name, others) if others else "Check the path."
            raise InputError(f"there is no such file. {hint}")
        if not path.is_file():
            raise InputError("this is not a file. Give the path of a table.")
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            return stream.read(16)
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}.") from None


def _load_binary(
    path: Path, start: bytes, options: TableOptions, time: str | None, wanted: list[str]
) -> Loaded | None:
    if start.startswith(_PARQUET):
        return Loaded(read_parquet(path))
    if start.startswith(_ZIP):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
            # zipfile reads nothing past the declared sizes.
            size = sum(member.file_size for member in archive.infolist())
        if any(member.startswith("xl/workbook") for member in members):
            return read_workbook(path, size, options, wanted)
        if not any(member.endswith(".npy") for member in members):
            return None
        limits.check_bytes(size)
    read = arrays.load_numpy if start.startswith((_ZIP, b"\x93")) else arrays.load_matlab
    return Loaded(arrays.columns_of(read(path), options.sheet, time))
