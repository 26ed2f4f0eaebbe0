"""`senseloop sweep`."""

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
from senseloop.engine.errors import InputError


def command(
    diagram: DiagramArgument,
    over: Annotated[
        list[str] | None,
        typer.Option(
            "--over",
            metavar="PATH=A,B,C",
            help="Values to try, or PATH=FIRST:STEP:LAST. Repeat it for a grid.",
        ),
    ] = None,
    seeds: SeedsOption = 1,
    settings: SetOption = None,
    plugins: PluginOption = None,
    out: OutOption = None,
    report: ReportOption = True,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run a diagram over a grid of values and over seeds."""
    from senseloop.studies.sweep import sweep

    axes = {}
    for text in over or ():
        path, _, values = (part.strip() for part in text.partition("="))
        if not values or path in axes:
            cause = "that path is swept twice" if values else "it has no values"
            raise InputError(f"{cause}. Write one PATH=A,B,C for it.", file=f"--over {text}")
        axes[path] = listed(values, f"--over {text}")
    draft = draft_of(diagram, settings, plugins)
    folder = output_folder(out, f"{draft.name}-sweep")
    conduct(partial(sweep, draft, axes, seeds), folder, report, workers, scheduler)
