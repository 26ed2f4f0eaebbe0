"""`senseloop network`."""

from functools import partial
from typing import Annotated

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
from senseloop.cli._studies import SchedulerOption, SeedsOption, WorkersOption, conduct, listed


def command(
    diagram: DiagramArgument,
    budgets: Annotated[
        str | None,
        typer.Option(
            "--budgets",
            metavar="A,B,C",
            help="Or FIRST:STEP:LAST. If absent, round steps up to the cost of the best sensors.",
        ),
    ] = None,
    search: Annotated[
        str,
        typer.Option(
            "--search", metavar="METHOD", help="exhaustive, genetic, or auto to go by the size."
        ),
    ] = "auto",
    seeds: SeedsOption = 1,
    settings: SetOption = None,
    plugins: PluginOption = None,
    out: OutOption = None,
    report: ReportOption = True,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Find the best sensors of a diagram's catalogue for each budget."""
    from senseloop.studies.network import network

    amounts = None if budgets is None else listed(budgets, f"--budgets {budgets}")
    draft = draft_of(diagram, settings, plugins)
    folder = output_folder(out, f"{draft.name}-network")
    conduct(partial(network, draft, amounts, search, seeds), folder, report, workers, scheduler)
