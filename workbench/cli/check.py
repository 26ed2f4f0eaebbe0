"""`senseloop check`."""

import typer

from senseloop.cli._options import DiagramArgument, PluginOption, SetOption, draft_of
from senseloop.cli._terminal import progress_bar
from senseloop.engine.errors import InputError


def command(
    diagram: DiagramArgument, settings: SetOption = None, plugins: PluginOption = None
) -> None:
    """List every problem of a diagram, without running it."""
    draft = draft_of(diagram, settings, plugins)
    with progress_bar():
        problems = draft.check()
    if problems:
        raise InputError.of(problems)
    typer.echo(f"{draft.document.file}: no problems")
