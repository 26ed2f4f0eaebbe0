"""`senseloop draw`."""

from pathlib import Path
from typing import Annotated

import typer

from senseloop.cli import _options as options
from senseloop.cli._terminal import progress_bar


def command(
    diagram: options.Diagram,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .svg, .png or .pdf file. Default: DIAGRAM.svg."),
    ] = None,
    settings: options.Set = None,
    plugins: options.Plugins = None,
) -> None:
    """Draw the block diagram as SVG, PNG or PDF."""
    from senseloop.api.diagram import Diagram
    from senseloop.drawing import check_path

    draft = options.load_draft(diagram, settings, plugins)
    path = out or Path(f"{draft.name}.svg")
    check_path(path, draft.inputs)
    with progress_bar():
        Diagram(draft).draw(path)
    typer.echo(f"Wrote {path}")
