"""Reads the columns of a Parquet file, through pyarrow."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from senseloop.engine.errors import InputError
from senseloop.tables import limits
from senseloop.tables.column import MAX_EXACT, Column, Content, quote

_UNNAMED_INDEX = "__index_level_"


def read_parquet(path: Path) -> list[Column]:
    """Columns of lists, structures or bytes are left out, and so are the row numbers of pandas."""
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
    for name, array in _named_arrays(table):
        if (content := _content(array)) is not None:
            is_duration = pyarrow.types.is_duration(array.type)
            columns.append(Column(name, content, lines, is_duration=is_duration))
    if not (columns and table.num_rows):
        raise InputError("there are no rows of numbers. Check that this is the right file.")
    return columns


def _named_arrays(table: Any) -> list[tuple[str, Any]]:
    """The index of pandas comes first. One of times or decimal numbers without a name is `time`."""
    import pyarrow
    from pyarrow import types

    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    first: list[tuple[str, Any]] = []
    rest: list[tuple[str, Any]] = []
    for level in index:
        if isinstance(level, dict) and level.get("name") not in (None, *table.column_names):
            steps = range(level["start"], level["stop"], level["step"])
            if len(steps) == table.num_rows:  # Other programs drop rows, but keep the metadata.
                values = np.arange(steps.start, steps.stop, steps.step)
                first.append((str(level["name"]), pyarrow.array(values)))
    for field, stored in zip(table.schema, table.columns, strict=True):
        name, array = field.name, _without_extension(field, stored)
        if not name.startswith(_UNNAMED_INDEX):
            (first if name in index else rest).append((name, array))
        elif types.is_temporal(array.type) or types.is_floating(array.type):
            if "time" not in table.column_names:
                first.append(("time", array))
        elif not types.is_integer(array.type):
            rest.append((name, array))
    return first + rest


def _without_extension(field: Any, array: Any) -> Any:
    """The array in a plain type. A period of pandas, stored as a count, becomes its start."""
    import pyarrow

    facts = field.metadata or {}
    kind = facts.get(b"ARROW:extension:name", b"").decode()
    details = facts.get(b"ARROW:extension:metadata")
    if isinstance(field.type, pyarrow.BaseExtensionType):  # once its package has registered it
        kind, array = field.type.extension_name, array.combine_chunks().storage
        details = field.type.__arrow_ext_serialize__() if kind == "pandas.period" else None
    if kind != "pandas.period":
        return array
    try:
        import pandas
    except ImportError:
        raise InputError(
            f"column {quote(field.name)} holds periods, which only pandas reads. "
            "Install pandas, or save the column as date-times."
        ) from None
    counts = array.fill_null(pandas.NaT.value).to_numpy()
    dtype = pandas.PeriodDtype(json.loads(details or "")["freq"])
    return pyarrow.array(pandas.arrays.PeriodArray(counts, dtype=dtype).to_timestamp())


def _content(array: Any) -> Content | None:
    import pyarrow
    from pyarrow import compute, types

    kind = array.type.value_type if types.is_dictionary(array.type) else array.type
    if types.is_nested(kind) or "binary" in str(kind):
        return None
    array = array.cast(kind)
    if types.is_duration(kind):
        return np.asarray(array.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s"))
    is_long = False
    if types.is_integer(kind) or types.is_floating(kind):
        numbers = np.asarray(array.to_numpy(zero_copy_only=False))
        # Integers with gaps arrive as floats, which would merge long labels.
        has_gaps = types.is_integer(kind) and array.null_count > 0
        is_long = has_gaps and bool((abs(numbers) >= MAX_EXACT).any())
        if not is_long:
            return numbers
    if is_long or types.is_temporal(kind) or "string" in str(kind):
        text = compute.replace_substring(array.cast(pyarrow.string()), "\n", " ")
        return "\n".join(compute.utf8_trim_whitespace(text).fill_null("").to_pylist())
    return np.asarray(array.cast(pyarrow.float64(), safe=False).to_numpy(), np.float64)
