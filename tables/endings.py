"""Finds where a table's data end: at closing remarks, summary rows, or the next table."""

import re

from senseloop.engine.errors import InputError
from senseloop.tables.cells import Row, is_comment, is_separator_line, is_value, trimmed
from senseloop.tables.column import is_time_name, quote
from senseloop.tables.numbers import is_missing

SUMMARY = re.compile(
    r"((grand |sub-?)?totals?|sum|summe|gesamt(summe|ergebnis)?|totaal|totale|somme|suma)( .*|:)?"
    r"|(average|avg|mean|median|min(imum)?|max(imum)?|count|variance|sd|st(an)?d(ard)?\.? ?"
    r"(dev(iation)?)?|stdev|mittel(wert)?|durchschnitt|anzahl|moyenne|promedio|gemiddelde)\.?:?",
    re.IGNORECASE,
)
"""The label of a row that is computed from the others."""
_SECTION = re.compile(r"\[[^\[\]]+\]")


class Ending:
    """Follows the rows below a header. `key` is a column that has a value in a typical row."""

    def __init__(self, labels: list[list[str]], key: int) -> None:
        self.labels, self.key = labels, key
        self.last_line = 0
        """Of the data so far."""
        self.pending: list[Row] = []
        """The rows of words since then. They end the table, or else they are an error."""
        self.next_table: int | None = None
        """The line of its header, once that is known."""

    def is_data(self, row: Row, width: int) -> bool:
        """Takes the next row that has cells, without trailing blanks."""
        line, cells = row
        if self.next_table or is_comment(cells) or is_separator_line(cells):
            return False
        if cells in self.labels and not self.pending:
            return False
        if self._is_words(line, cells, width):
            self.pending.append(row)
            return False
        if self.pending:
            self.next_table = self._next_header(cells)
            return False
        self.last_line = line
        return True

    def _is_words(self, line: int, cells: list[str], width: int) -> bool:
        if len(cells) > self.key and is_value(cells[self.key]):
            return False
        words = [cell for cell in cells if not (is_value(cell) or is_missing(cell))]
        if len(cells) == 1 and _SECTION.fullmatch(cells[0]):
            return True
        if len(cells) == 1 and cells[0][0].isalpha() and not is_value(cells[0]):
            return width > 1 or bool(self.pending)
        if not (words and self.last_line):
            return False
        if SUMMARY.fullmatch(words[0]) or self.pending:
            return True
        apart = line > self.last_line + 1 or any(map(is_time_name, words))
        return apart and len(set(words)) > 1 and not any(map(is_value, cells))

    def _next_header(self, data: list[str]) -> int:
        """The header among the pending rows, now that a row of data follows them."""
        for line, cells in self.pending:
            fits = len(cells) >= len(data) or len(cells) > 2
            titled = len(cells) > 1 or line > self.pending[0][0]
            if fits and titled and self.last_line and not any(map(is_value, cells)):
                return line
        line, cells = self.pending[0]
        goes_on = len(data) == len(self.labels[0]) and any(map(is_value, data[self.key :][:1]))
        if self.last_line and _SECTION.fullmatch(cells[0]) and not goes_on:
            return line + 1
        raise InputError(
            f"{quote(' '.join(cells))} stands among the data. Remove the line, or start it with #.",
            line=line,
        )


def own_rows(rows: list[Row], header: Row) -> list[Row]:
    """The rows below a header, up to the next table."""
    values = ([is_value(cell) for cell in cells] for _, cells in rows)
    first = next(((i, marks) for i, marks in enumerate(values) if any(marks)), None)
    if first is None:
        return rows
    start, marks = first
    labels = [trimmed(cells) for _, cells in (header, *rows[:start])]
    ending = Ending(labels, marks.index(True))
    for index, (line, cells) in enumerate(rows[start:], start):
        ending.is_data((line, trimmed(cells)), len(labels[0]))
        if ending.next_table:
            return rows[: index - len(ending.pending)]
    return rows
