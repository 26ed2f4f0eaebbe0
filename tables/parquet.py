"""Reads the columns of a Parquet file, through pyarrow."""

from pathlib import Path
from typing import Any

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables import limits
from senseloop.tables.column import Column
from senseloop.tables.table import Floats


def read_parquet(path: Path) -> list[Column]:
    """Columns of lists, structures or bytes are left out, and so is the row index of pandas."""
    try:
        import pyarrow.parquet  # type: ignore[import-untyped]
    except ImportError:
        raise InputError(
            "this is a Parquet file, which needs the extra `parquet`. "
            "Install it with `pip install 'senseloop[parquet]'`, or save the table as CSV."
        ) from None
    with pyarrow.parquet.ParquetFile(path) as file:
        facts = file.metadata
        limits.check_shape(facts.num_rows, facts.num_columns)
        groups = map(facts.row_group, range(facts.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        table = file.read()
    lines = np.arange(1, table.num_rows + 1)
    columns = []
    for name, array in zip(table.column_names, table.columns, strict=True):
        is_index = name.startswith("__index_level_") and pyarrow.types.is_integer(array.type)
        if not is_index and (content := _content(array)) is not None:
            unit = "s" if pyarrow.types.is_duration(array.type) else ""
            columns.append(Column(name, content, lines, unit))
    if not (columns and table.num_rows):
        raise InputError("there are no rows of numbers. Check that this is the right file.")
    return columns


def _content(array: Any) -> str | Floats | None:
    import pyarrow
    from pyarrow import compute, types

    kind = array.type.value_type if types.is_dictionary(array.type) else array.type
    if types.is_nested(kind) or "binary" in str(kind):
        return None
    array = array.cast(kind)
    if types.is_duration(kind):
        return np.asarray(array.to_numpy() / np.timedelta64(1, "s"))
    if types.is_temporal(kind) or "string" in str(kind):
        text = compute.replace_substring(array.cast(pyarrow.string()), "\n", " ")
        return "\n".join(compute.utf8_trim_whitespace(text).fill_null("").to_pylist())
    return np.asarray(array.cast(pyarrow.float64(), safe=False).to_numpy(), np.float64)
