"""`senseloop run`."""

from collections.abc import Mapping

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
) -> None:
    """Run a diagram, print its scores, and write its signals and a report."""
    from senseloop.api.diagram import Diagram
    from senseloop.api.result import FILES
    from senseloop.output.folder import ResultFolder, names_with_report

    draft = options.load_draft(diagram, settings, plugins)
    folder = options.output_folder(out, draft.name)
    ResultFolder(folder, draft.inputs).check(names_with_report(FILES, report))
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
