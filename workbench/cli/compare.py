"""`senseloop compare`."""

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
from senseloop.cli._studies import SchedulerOption, SeedsOption, WorkersOption, conduct


def command(
    diagram: DiagramArgument,
    block: Annotated[str, typer.Argument(metavar="BLOCK", help="The name of a Variant.")],
    seeds: SeedsOption = 3,
    settings: SetOption = None,
    plugins: PluginOption = None,
    out: OutOption = None,
    report: ReportOption = True,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run every choice of a Variant on the same noise, and say which is best."""
    from senseloop.studies.compare import compare

    draft = draft_of(diagram, settings, plugins)
    folder = output_folder(out, f"{draft.name}-compare")
    conduct(partial(compare, draft, block, seeds), folder, report, workers, scheduler)
