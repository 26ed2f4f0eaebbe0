"""`senseloop network`."""

from functools import partial
from typing import Annotated

import typer

from senseloop.cli import _options as options
from senseloop.cli._studies import listed, run_study


def command(
    diagram: options.Diagram,
    budgets: Annotated[
        str | None,
        typer.Option(
            metavar="A,B,C",
            help="Or FIRST:STEP:LAST. Default: round steps up to the cost of the best sensors.",
        ),
    ] = None,
    search: Annotated[
        str,
        typer.Option(metavar="METHOD", help="exhaustive, genetic, or auto to choose by size."),
    ] = "auto",
    seeds: options.Seeds = 1,
    settings: options.Set = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    report: options.Report = True,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = None,
) -> None:
    """Find the best sensors of a diagram's catalogue for each budget."""
    from senseloop.studies.network import network

    amounts = None if budgets is None else listed(budgets, f"--budgets {budgets}")
    draft = options.load_draft(diagram, settings, plugins)
    folder = options.output_folder(out, f"{draft.name}-network")
    run_study(
        partial(network, draft, amounts, search, seeds),
        draft.inputs,
        folder,
        report,
        workers,
        scheduler,
        figures,
    )
