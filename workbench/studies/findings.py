"""The result of a study: its tables, notes and output files."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from senseloop.loading.draft import Draft
from senseloop.output import files
from senseloop.output.folder import ResultFolder, Writer
from senseloop.output.formatting import shown
from senseloop.output.targets import Inputs, check_file
from senseloop.output.unlisted import STORE
from senseloop.output.version import VERSION
from senseloop.report.images import Renderer, time_unit_of
from senseloop.report.page import Page
from senseloop.studies.task import Run

FORMAT = 1
FILES = ("table.csv", "runs.csv")
Row = dict[str, Any]

_MAX_DECIMALS = 6  # smaller margins are shown to four significant digits


class Table(Iterable[Row]):
    """Rows as mappings. Each iteration generates them again, so they need not fit in memory."""

    def __init__(self, rows: Callable[[], Iterable[Row]]) -> None:
        self._rows = rows
        self._inputs: Inputs = list

    @cached_property
    def columns(self) -> list[str]:
        """The column names of all rows, with `message` last."""
        names = dict.fromkeys(name for row in self._rows() for name in row)
        return sorted(names, key=lambda name: name == "message")

    def __iter__(self) -> Iterator[Row]:
        return ({name: row.get(name) for name in self.columns} for row in self._rows())

    def save(self, path: Path) -> None:
        check_file(Path(path), self._inputs)
        cells = ([_cell(value) for value in row.values()] for row in self)
        files.write_csv(path, self.columns, cells)

    def readable(self, columns: Sequence[str]) -> Iterator[list[Any]]:
        """The given columns for display, with confidence intervals as in `0.31 ± 0.02`."""
        return ([_with_margin(row, name) for name in columns] for row in self)


class Detail(NamedTuple):
    """Some columns of a study's table, shown as a table of their own."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True, repr=False)
class Findings:
    """The result of `compare`, `sweep` or `network`."""

    study: str
    table: Table
    """A row for each choice, point of the grid or budget."""
    runs: Table
    """A row for each run."""
    notes: Sequence[str]
    """What the table shows, in words."""
    counts: Mapping[str, int]
    """The numbers of all `runs`, of `failed` runs, and of runs `reused` from the store."""
    _draft: Draft
    _shown_columns: Sequence[str]
    """The columns of `table` that are shown."""
    _add_figures: Callable[[Page], None]
    _attachments: Mapping[str, str] = field(default_factory=dict)
    _swept: Mapping[str, Any] = field(default_factory=dict)
    """The values that the runs took, by path. They may name further input files."""
    _details: Sequence[Detail] = ()

    def __post_init__(self) -> None:
        self.table._inputs = self.runs._inputs = partial(self._draft.inputs, self._swept)

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Writes table.csv, runs.csv, summary.json, report.html and any winning diagrams.

        They replace an earlier result as a whole. Raises InputError if another file is in the way.
        """
        writers: dict[str, Writer] = {"table.csv": self.table.save, "runs.csv": self.runs.save}
        for name, text in self._attachments.items():
            writers[name] = partial(files.write_text, text=text)
        if report:
            writers["report.html"] = lambda path: files.write_text(path, self._page().html())
        summary = {
            "format": FORMAT,
            "study": self.study,
            **self.counts,
            "notes": self.notes,
            "versions": {"senseloop": VERSION},
            "diagram": {"format": 1, **self._draft.document.data},
        }
        study_folder(Path(folder), self.table._inputs).save(writers, summary)

    def _page(self, *, pdf: bool = False) -> Page:
        data = self._draft.document.data
        title = f"{data.get('title') or self._draft.name}: {self.study}"
        page = Page(title, Renderer(time_unit_of(data), pdf))
        for note in self.notes:
            page.paragraph(note)
        page.table(self._shown_columns, self.table.readable(self._shown_columns))
        for detail in self._details:
            page.heading(detail.title, level=3)
            page.table(detail.header, detail.rows)
        self._add_figures(page)
        return page

    def __repr__(self) -> str:
        return f"<Findings of {self.study}: {self.counts['runs']:,} runs of {self._draft.name}>"


def study_folder(path: Path, inputs: Inputs) -> ResultFolder:
    """The result folder of a study. Its stored runs stay, since any later study may reuse them."""
    return ResultFolder(path, inputs, [STORE])


def run_row(labels: Row, run: Run, numbers: Mapping[str, Any]) -> Row:
    return labels | {"seed": run.seed, "status": run.status, **numbers, "message": run.message}


def failures(runs: Sequence[Run]) -> Row:
    """How many of a case's runs failed, and why the first did."""
    failed = [run for run in runs if run.status != "ok"]
    return {"failed": len(failed), "message": failed[0].message if failed else ""}


def divergences(runs: Table, label: str = "") -> Iterator[str]:
    """Notes that count the runs in which a filter lost track, grouped by the column `label`."""
    for score, verdict in (("diverged_at", "diverged"), ("biased_from", "had a steady bias")):
        names = [name for name in runs.columns if name.endswith(f".{score}")]
        lost = (row for row in (runs if names else ()) if any(row[n] is not None for n in names))
        for case, count in Counter(row.get(label) for row in lost).items():
            subject = "A filter" if case is None else f"'{case}'"
            yield f"{subject} {verdict} in {count:,} of its runs: see {score} in runs.csv."


def _with_margin(row: Row, name: str) -> Any:
    """Formats `value ± margin` to two digits of the margin, with non-breaking spaces."""
    value, margin = row[name], row.get(f"{name}_margin")
    if margin is None or not 0 < margin < math.inf:
        return value
    decimals = 1 - math.floor(math.log10(margin))
    pair = (round(number, decimals) for number in (value, margin))
    fixed = 0 < decimals <= _MAX_DECIMALS
    return "\u00a0±\u00a0".join(f"{x:.{decimals}f}" if fixed else shown(x) for x in pair)


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
