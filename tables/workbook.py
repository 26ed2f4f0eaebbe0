"""Reads the columns of one sheet of an Excel workbook."""

import datetime
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

from senseloop.engine.errors import InputError, suggest
from senseloop.tables import limits
from senseloop.tables.cells import Row, Rows, is_value, trimmed
from senseloop.tables.column import Loaded, default_name, is_time_name, normalised, quote, readable
from senseloop.tables.endings import SUMMARY
from senseloop.tables.header import find_layout
from senseloop.tables.rows import to_columns
from senseloop.tables.table import TableOptions

_SMALL_BYTES = 10_000_000
"""Up to this unpacked size, any compression ratio is accepted."""
_MAX_ROWS = 1_048_576  # Excel's own limit.
_FORMULA = re.compile(rb"<(\w+:)?f[ />]")


def read_workbook(path: Path, size: int, options: TableOptions, wanted: list[str]) -> Loaded:
    """`size` is the unpacked size in bytes. `wanted` are names that help to find the header."""
    import openpyxl

    limits.check_bytes(size)
    if size > max(_SMALL_BYTES, limits.MAX_COMPRESSION * path.stat().st_size):
        raise InputError(
            f"the workbook unpacks to over {limits.MAX_COMPRESSION} times its size, which is the "
            "limit. Save the sheet as CSV."
        )
    with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheet = _choose_sheet(book.worksheets, options.sheet)
        uncalculated = _uncalculated_cells(book, sheet)
        totals: set[int] = set()
        read: set[int] = set()
        last = header = 0

        def rows() -> Iterator[Row]:
            nonlocal last
            for last, cells in _rows(sheet):
                if uncalculated and any(map(SUMMARY.fullmatch, cells)):
                    totals.add(last)
                yield last, cells

        try:
            layout = find_layout(Rows(rows()), options.header, wanted)
            header = layout.header[0] if layout.header else 0
            columns = to_columns(layout)
            read = set(columns[0].lines.tolist())
        finally:  # Cells that look blank may hide a row, or be the cause of another error.
            for line, _ in uncalculated:
                if header < line <= last and line not in totals and line not in read:
                    raise _no_result(line)
    names = trimmed(layout.header[1]) if layout.header else []
    unreadable: dict[str, InputError] = {}
    for line, place in uncalculated:
        name = readable("".join(names[place : place + 1])) or default_name(place)
        if line in read and name not in unreadable:
            alternative = "" if is_time_name(name) else f", or leave {quote(name)} out of `columns`"
            unreadable[name] = _no_result(line, alternative)
    return Loaded([replace(c, name=readable(c.name)) for c in columns], unreadable=unreadable)


def _no_result(line: int, alternative: str = "") -> InputError:
    return InputError(
        "a formula has no stored result. "
        f"Open the workbook in a spreadsheet and save it{alternative}.",
        line=line,
    )


def _choose_sheet(sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if normalised(sheet.title) == normalised(name):
                return sheet
        raise InputError(f"there is no sheet '{name}'. {suggest(name, (s.title for s in sheets))}")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    filled = [sheet for sheet in visible if _has_data(sheet)] if len(visible) > 1 else visible
    if len(filled) > 1:
        titles = ", ".join(sheet.title for sheet in filled)
        raise InputError(f"several sheets hold numbers. Set `sheet` to one of: {titles}.")
    return (filled or visible)[0]


def _has_data(sheet: Any) -> bool:
    rows = (cells for _, cells in _rows(sheet) if any(map(is_value, cells)))
    return next(rows, None) is not None and next(rows, None) is not None


def _cells(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # Some programs declare a wrong size.
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values)
        limits.check_shape(count, 1)
        if line > _MAX_ROWS:
            raise InputError(f"a sheet may have {_MAX_ROWS:,} rows. Save it as CSV.")
        yield line, values


def _rows(sheet: Any) -> Iterator[Row]:
    return ((line, [_text(value) for value in values]) for line, values in _cells(sheet))


def _uncalculated_cells(book: Any, sheet: Any) -> list[tuple[int, int]]:
    """Line and place of each formula that a script wrote. It has no result, or 0 like all others.

    openpyxl cannot tell such a cell from one whose result is an empty text, so this reads the XML.
    """
    from openpyxl.utils import coordinate_to_tuple

    with sheet._get_source() as source:
        if not _FORMULA.search(source.read()):
            return []
    blank, zero, calculated, line = [], [], False, 0
    with sheet._get_source() as source:
        for _, row in iterparse(source):
            if row.tag.endswith("}row"):
                line = int(row.get("r", line + 1))
                place = -1
                for cell in row:
                    place = (
                        coordinate_to_tuple(name)[1] - 1 if (name := cell.get("r")) else place + 1
                    )
                    if cell.find("{*}f") is None:
                        continue
                    result = cell.findtext("{*}v")
                    if result is None or (not result and cell.get("t") != "str"):
                        blank.append((line, place))
                    elif result == "0":
                        zero.append((line, place))
                    else:
                        calculated = True
                row.clear()
    if calculated or not zero:
        return blank
    # openpyxl reports this flag as set where it is absent.
    is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', book._archive.read("xl/workbook.xml"))
    return sorted(blank + zero) if is_stale else blank


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case float() if not value.is_integer():
            # 20.5 becomes 205e-1, which no choice of decimal mark for text cells can alter.
            mantissa, _, exponent = repr(value).partition("e")
            whole, _, fraction = mantissa.partition(".")
            return f"{whole}{fraction}e{int(exponent or 0) - len(fraction)}"
        case float():
            return str(int(value))
        case datetime.datetime():
            return value.isoformat().removesuffix("T00:00:00")
        case datetime.timedelta():
            return f"{value.days} days {datetime.timedelta(0, value.seconds, value.microseconds)}"
    return str(value)
