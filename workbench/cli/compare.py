"""`senseloop compare`."""

from functools import partial
from typing import Annotated

import typer

from senseloop.cli import _options as options
from senseloop.cli._studies import run_study


def command(
    diagram: options.Diagram,
    block: Annotated[str, typer.Argument(metavar="BLOCK", help="The name of a Variant.")],
    seeds: options.Seeds = 3,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="SCORE",
            help="What to rank by, such as final_relative_error or rmse.T. "
            "Default: worst_relative_rmse.",
        ),
    ] = None,
    settings: options.Set = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    report: options.Report = True,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = None,
) -> None:
    """Run every choice of a Variant on the same noise, and say which is best."""
    from senseloop.studies.compare import compare

    draft = options.load_draft(diagram, settings, plugins)
    folder = options.output_folder(out, f"{draft.name}-compare")
    run_study(
        partial(compare, draft, block, seeds, by=by),
        draft.inputs,
        folder,
        report,
        workers,
        scheduler,
        figures,
    )
