"""Size limits, which keep a damaged or hostile file from using all memory."""

from senseloop.engine.errors import InputError

MAX_BYTES = 1_000_000_000
"""Of a file, and of what it unpacks to."""
MAX_CELLS = 100_000_000
MAX_COLUMNS = 100_000
MAX_LINE = 10_000_000
"""Characters."""
MAX_COMPRESSION = 200
"""The highest compression ratio of a large workbook. Real ones reach about 30."""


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
