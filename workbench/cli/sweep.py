"""`senseloop sweep`."""

from functools import partial
from typing import Annotated

import typer

from senseloop.cli import _options as options
from senseloop.cli._studies import listed, run_study
from senseloop.engine.errors import InputError


def command(
    diagram: options.Diagram,
    over: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=A,B,C", help="Values, or FIRST:STEP:LAST. Repeat for a grid."),
    ] = None,
    seeds: options.Seeds = 1,
    settings: options.Set = None,
    plugins: options.Plugins = None,
    out: options.Out = None,
    report: options.Report = True,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = None,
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
    draft = options.load_draft(diagram, settings, plugins)
    folder = options.output_folder(out, f"{draft.name}-sweep")
    inputs = partial(draft.inputs, axes)
    run_study(
        partial(sweep, draft, axes, seeds), inputs, folder, report, workers, scheduler, figures
    )
