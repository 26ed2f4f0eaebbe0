"""What `compare`, `sweep` and `network` have in common."""

import math
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from senseloop.cli._terminal import print_table, progress_bar
from senseloop.engine import limits
from senseloop.engine.errors import InputError, RunError

if TYPE_CHECKING:
    from senseloop.output.targets import Inputs
    from senseloop.studies.findings import Findings
    from senseloop.studies.runs import Execution

_MAX_ROWS = 40  # printed; table.csv has all


def run_study(
    study: Callable[["Execution"], "Findings"],
    inputs: "Inputs",
    folder: Path,
    report: bool,
    workers: int | None,
    scheduler: str | None,
    figures: Path | None,
) -> None:
    """Runs or resumes a study in `folder`, then saves and prints its results."""
    from senseloop.output.folder import names_with_report
    from senseloop.report.export import check_figure_folder, save_figures
    from senseloop.studies.findings import FILES, study_folder
    from senseloop.studies.runs import Execution

    target = study_folder(folder, inputs)
    target.check(names_with_report(FILES, report))
    if figures:
        check_figure_folder(figures, folder, inputs)
    with progress_bar():
        findings = study(
            Execution(workers, scheduler, folder, ["matplotlib.figure"] * report, target)
        )
    findings.save(folder, report=report)
    if figures:
        save_figures(findings._page(pdf=True).images, figures, inputs)
    rows = list(islice(findings.table.readable(findings._shown_columns), _MAX_ROWS + 1))
    print_table(findings._shown_columns, rows[:_MAX_ROWS])
    if len(rows) > _MAX_ROWS:
        typer.echo(f"The other rows are in {folder / 'table.csv'}")
    for title, header, cells in findings._details:
        print_table(header, cells, title)
    for note in findings.notes:
        typer.echo(note)
    counts = findings.counts
    if counts["reused"]:
        typer.echo(f"{counts['reused']:,} of {counts['runs']:,} runs were stored already.")
    typer.echo(f"Wrote {folder / 'report.html' if report else folder}")
    if counts["failed"] == counts["runs"]:
        raise RunError("Every run failed.")


def listed(text: str, origin: str) -> list[Any]:
    """Parses `A,B,C` (each as YAML) or the range `FIRST:STEP:LAST`. Errors name `origin`."""
    from senseloop.engine.core import rational
    from senseloop.engine.diagram import parse_value

    try:
        first, step, last = map(float, text.split(":"))
    except ValueError:
        return list(parse_value(f"[{text}]", origin))
    if not (step and math.isfinite(first + step) and 0 <= (last - first) / step < limits.RUNS):
        message = f"FIRST:STEP:LAST must reach LAST within {limits.RUNS:,} steps. Change the step."
        raise InputError(message, file=origin)
    start, stride, end = map(rational, (first, step, last))
    kind = int if start.denominator == stride.denominator == 1 else float
    return [kind(start + k * stride) for k in range((end - start) // stride + 1)]
