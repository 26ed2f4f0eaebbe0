"""`senseloop run`."""

from collections.abc import Mapping

import typer

from senseloop.cli._options import (
    DiagramArgument,
    OutOption,
    PluginOption,
    ReportOption,
    SetOption,
    draft_of,
    output_folder,
)
from senseloop.cli._terminal import print_table, progress_bar
from senseloop.engine.errors import RunError


def command(
    diagram: DiagramArgument,
    settings: SetOption = None,
    plugins: PluginOption = None,
    out: OutOption = None,
    report: ReportOption = True,
) -> None:
    """Run a diagram, print its scores, and write its signals and a report."""
    from senseloop.api.diagram import Diagram

    draft = draft_of(diagram, settings, plugins)
    folder = output_folder(out, draft.name)
    try:
        with progress_bar():
            result = Diagram(draft).run()
    except RunError as error:
        error.result.save(folder, report=report)
        raise RunError(f"{error}\nWhat was recorded until then is in {folder}") from None
    result.save(folder, report=report)
    rows = [
        (block, name, value)
        for block, scores in result.scores.items()
        for name, value in scores.items()
        if not isinstance(value, Mapping | list)
    ]
    if rows:
        print_table(["block", "score", "value"], rows)
    typer.echo(f"Wrote {folder / 'report.html' if report else folder}")
