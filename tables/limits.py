"""How large a table may be."""

import zipfile
from pathlib import Path

from senseloop.engine.errors import InputError

MAX_BYTES = 1_000_000_000
"""Of a file, and of what it unpacks to."""
MAX_CELLS = 100_000_000
MAX_COLUMNS = 100_000
MAX_LINE = 10_000_000
"""Characters."""
MAX_PACKING = 200
"""How many times its own size a large workbook may unpack to. Real ones reach about 30."""


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"it holds more than {MAX_BYTES:,} bytes, the limit for a table. "
            "Export fewer rows or columns."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"a table may have {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells, and this has more. "
            "Export fewer rows or columns."
        )


def unpacked_size(path: Path) -> int:
    """The size that a zip archive declares, past which `zipfile` reads nothing."""
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())
