"""`senseloop draw`."""

from pathlib import Path
from typing import Annotated

import typer

from senseloop.cli._options import DiagramArgument, PluginOption, SetOption, draft_of
from senseloop.cli._terminal import progress_bar


def command(
    diagram: DiagramArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FILE", help="Ends in .svg, .png or .pdf; DIAGRAM.svg here if absent."
        ),
    ] = None,
    settings: SetOption = None,
    plugins: PluginOption = None,
) -> None:
    """Draw the block diagram as SVG, PNG or PDF."""
    from senseloop.api.diagram import Diagram

    draft = draft_of(diagram, settings, plugins)
    path = out or Path(f"{draft.name}.svg")
    with progress_bar():
        Diagram(draft).draw(path)
    typer.echo(f"Wrote {path}")
