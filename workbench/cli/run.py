"""`senseloop run`."""

from collections.abc import Mapping
from typing import Any

import typer

from senseloop.cli import _options as options
from senseloop.cli._terminal import print_table, progress_bar
from senseloop.engine.errors import RunError


def command(
    diagram: options.Diagram,
    settings: options.Set = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    report: options.Report = True,
    figures: options.Figures = None,
) -> None:
    """Run a diagram, print its scores, and write its signals and a report."""
    from senseloop.api.diagram import Diagram
    from senseloop.api.result import FILES
    from senseloop.output.folder import ResultFolder, names_with_report
    from senseloop.report.export import check_figure_folder, save_figures
    from senseloop.report.images import time_unit_of
    from senseloop.report.run import run_page

    draft = options.load_draft(diagram, settings, plugins)
    folder = options.output_folder(out, draft.name)
    ResultFolder(folder, draft.inputs).check(names_with_report(FILES, report))
    if figures:
        check_figure_folder(figures, folder, draft.inputs)
    try:
        with progress_bar():
            result = Diagram(draft).run()
    except RunError as error:
        error.result.save(folder, report=report)
        raise RunError(f"{error}\nWhat was recorded until then is in {folder}") from None
    result.save(folder, report=report)
    if figures and result._outcome:
        page = run_page(result._outcome, result.summary, pdf=True)
        save_figures(page.images, figures, draft.inputs)
    _print_scores(result.scores, time_unit_of(draft.document.data))
    typer.echo(f"Wrote {folder / 'report.html' if report else folder}")


def _print_scores(scores: Mapping[str, Mapping[str, Any]], time_unit: str) -> None:
    from senseloop.blocks.scoring.breakdown import breakdown

    rest = []
    for block, found in scores.items():
        header, rows, others = breakdown(found, time_unit)
        if rows:
            print_table(header, rows, block)
        rest += [(block, *score) for score in others.items() if not isinstance(score[1], list)]
    if rest:
        print_table(["block", "score", "value"], rest)
