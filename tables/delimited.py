"""Splits delimited text into rows of cells, and detects the delimiter."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from senseloop.engine.errors import InputError
from senseloop.tables.cells import Row, Rows, Stretch, is_comment, is_value
from senseloop.tables.header import SAMPLE_ROWS
from senseloop.tables.limits import MAX_COLUMNS, MAX_LINE, check_shape
from senseloop.tables.numbers import is_missing, is_number
from senseloop.tables.table import TableOptions

_NAMED = {"tab": "\t", "space": " "}
_SEP_LINE = re.compile(r'"?sep=(.)"?[ ,;\t]*$', re.IGNORECASE | re.MULTILINE)
_DATE = r"\d{1,4}[-/.]\w{1,4}[-/.]\d{1,4}"
_CLOCK = r"\d+:\d\S*(?: [AaPp][Mm]\b)?"
_WORD = r"\S+(?: ?[(\[][^()\[\]]{0,20}[)\]](?!\S))?"
_CELL = re.compile(rf'"([^"]*)"|({_CLOCK}|{_WORD})')
_CELL_OR_TIMESTAMP = re.compile(rf'"([^"]*)"|((?:{_DATE} +)?{_CLOCK}|{_WORD})')
_DATE_THEN_TIME = re.compile(r"\b(date|datum) +(time|zeit|uhrzeit)\b", re.IGNORECASE)
_COMMENTED_PAIR = re.compile(r"^# ?[^\s,]+,[^\s,]+\s*\Z", re.MULTILINE)
"""A header of two columns, as numpy's `savetxt` writes it."""
_GAP = re.compile(r"\s{2,}|\t")
_QUOTED_LINE = re.compile(r'^"([^"\n]*(?:""[^"\n]*)*)"[ ,;\t]*$', re.MULTILINE)
_CHUNK = 1 << 17  # Characters that are split at one time.


def split(text: str, options: TableOptions) -> tuple[Rows, str]:
    """The rows of a text, and their delimiter."""
    delimiter = _NAMED.get(options.delimiter or "", options.delimiter)
    if hint := _SEP_LINE.match(text):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    if _has_quoted_lines(text, delimiter):
        text = _QUOTED_LINE.sub(lambda line: line[1].replace('""', '"'), text)
    delimiter = delimiter or _detect_delimiter(text, options)
    return Rows(_spaced_rows(text) if delimiter == " " else _pieces(text, delimiter)), delimiter


def _has_quoted_lines(text: str, delimiter: str | None) -> bool:
    """Whether most rows are one quoted cell, as a spreadsheet with another separator saves them."""
    lines = list(islice(_lines(text), SAMPLE_ROWS))
    quoted = [found[1] for line in lines if (found := _QUOTED_LINE.match(line))]
    rows = [cell for cell in quoted if re.search(r"\d", cell)]
    rows = [cell for cell in rows if any(mark in cell for mark in delimiter or ",;|\t")]
    if 2 * len(rows) <= sum(bool(re.search(r"\d", line)) for line in lines):
        return False
    # "1,5" is one number, unless a header such as "t,a" shows two.
    headed = any(re.search(r"\S,\S", cell) and not is_value(cell) for cell in quoted)
    return headed or 2 * sum(map(is_value, rows)) < len(rows)


def _pieces(text: str, delimiter: str) -> Iterator[Row | Stretch]:
    """Rows until well after the last quote, so that an open one shows; then whole stretches."""
    cut = text.find("\n", text.rfind('"') + _CHUNK // 8) + 1 or len(text)
    yield from _delimited_rows(text[:cut], delimiter)
    line = text.count("\n", 0, cut) + 1
    for chunk in _chunks(text, cut):
        yield (stretch := Stretch(line, chunk.count("\n"), chunk, delimiter))
        line += stretch.count


def _chunks(text: str, start: int = 0) -> Iterator[str]:
    """Whole lines, each with its line end."""
    while start < len(text):
        stop = text.find("\n", start + _CHUNK) + 1 or len(text)
        if stop - start > _CHUNK + MAX_LINE:
            raise InputError(
                f"the line is longer than {MAX_LINE:,} characters. Put each row on its own line.",
                line=text.count("\n", 0, stop - 1) + 1,
            )
        yield text[start:stop] + "\n" * (text[stop - 1] != "\n")
        start = stop


def _lines(text: str) -> Iterator[str]:
    """The lines one by one, so that they are not all in memory at once."""
    return (line + "\n" for chunk in _chunks(text) for line in chunk[:-1].split("\n"))


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    return _spaced_rows(text) if delimiter == " " else _delimited_rows(text, delimiter)


def _spaced_rows(text: str) -> Iterator[Row]:
    # A date and the time after it are one cell, unless the header names each.
    cell = _CELL if _DATE_THEN_TIME.search(text, 0, 10_000) else _CELL_OR_TIMESTAMP
    special = re.compile(r'[":(\[]')

    def cells_of(line: str) -> list[str]:
        if len(line) > MAX_COLUMNS:
            check_shape(1, len(line.split(maxsplit=MAX_COLUMNS)))
        if special.search(line):
            return [quoted or bare for quoted, bare in cell.findall(line)]
        return line.split()

    first = (cells_of(line) for line in islice(_lines(text), SAMPLE_ROWS))
    width = next((len(cells) for cells in first if cells[1:] and all(map(is_value, cells))), None)
    for number, line in enumerate(_lines(text), 1):
        cells = cells_of(line)
        # In aligned columns, one space may stand inside a name.
        if len(cells) != width and len(aligned := _GAP.split(line.strip())) == width:
            cells = aligned
        yield number, cells


def _delimited_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    unclosed = "a quote is not closed. Close or remove it."
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(_contains_rows(cell, delimiter) for cell in cells):
                raise InputError(unclosed, line=line)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"a cell is too long, or {unclosed}", line=line) from None


def _contains_rows(cell: str, delimiter: str) -> bool:
    """Whether a quoted cell of several lines holds what looks like further rows."""
    starts = (line.partition(delimiter) for line in cell.split("\n")[1:])
    return any(found and is_value(first.strip()) for first, found, _ in starts)


def _detect_delimiter(text: str, options: TableOptions) -> str:
    """The delimiter that turns most of the first rows into numbers and dates."""
    after_header = islice(_lines(text), max((options.header or 0) - 1, 0), None)
    filled = (line for line in after_header if line.strip() and not is_comment([line.strip()]))
    lines = [line[:1000].rstrip("\n") for line in islice(filled, SAMPLE_ROWS)]
    present = [mark for mark in "\t;|, " if any(mark in line for line in lines)]
    if " " in present and _tabs_suffice(lines):
        present.remove(" ")
    if len(present) > 1:
        present.sort(key=lambda mark: -_score(lines, mark))
    delimiter = present[0] if present else "\t"
    if delimiter == " " and not _splits_values(lines):
        return "," if "," in present and not _one_number_each(lines) else "\t"
    if delimiter == "," and _one_number_each(lines):
        labels = [line for line in lines if not is_number(line.strip())]
        if not labels and _COMMENTED_PAIR.search(text, 0, text.index(lines[0])):
            return ","
        if not labels and options.decimal is None:
            raise InputError(
                f"'{lines[0]}' may be one number or two. Set `delimiter` to ',' for two columns, "
                "or `decimal` to comma for one.",
                line=text.count("\n", 0, text.index(lines[0])) + 1,
            )
        if not any("," in label for label in labels) and (labels or options.decimal == "comma"):
            return "\t"
    return delimiter


def _score(lines: list[str], delimiter: str) -> float:
    """The rows' fractions of valid cells minus those of broken ones, plus a bonus for a header."""
    score = 0.0
    label_widths, data_widths = set(), set()
    for line in lines:
        cells = [cell.strip() for _, row in _rows(line, delimiter) for cell in row]
        if len(cells) > 1:
            # A space inside a number is more often the delimiter than a thousands separator.
            known = set(filter(is_value, cells))
            values = sum(c in known and not (delimiter == "," and _is_spaced(c)) for c in cells)
            broken = sum(c[:1].isdigit() and c not in known for c in cells)
            score += (values + bool(values) * sum(map(is_missing, cells)) - broken) / len(cells)
            if values:
                data_widths.add(len(cells))
            elif not broken:
                label_widths.add(len(cells))
    return score + (len(lines) / 4 if label_widths & data_widths else 0)


def _tabs_suffice(lines: list[str]) -> bool:
    """Whether there are tabs between cells, and spaces only inside them."""
    rows = [line.strip().split("\t") for line in lines]
    packed = (cell.split() for row in rows for cell in row if not is_value(cell.strip()))
    return 2 * sum(len(row) > 1 for row in rows) >= len(rows) and not any(
        len(words) > 1 and all(map(is_number, words)) for words in packed
    )


def _is_spaced(cell: str) -> bool:
    return " " in cell and is_number(cell)


def _splits_values(lines: list[str]) -> bool:
    """Whether spaces separate the data, and not only the words of a title or a name."""
    rows = (row for line in lines for _, row in _spaced_rows(line))
    return any(len(row) > 1 and (is_value(row[0]) or is_value(row[-1])) for row in list(rows)[-3:])


def _one_number_each(lines: list[str]) -> bool:
    data = [line.strip() for line in lines if re.match(r"\s*[-+]?\d", line)]
    return bool(data) and all(map(is_number, data))
