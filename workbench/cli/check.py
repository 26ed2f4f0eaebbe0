"""`senseloop check`."""

import typer

from senseloop.cli import _options as options
from senseloop.cli._terminal import progress_bar
from senseloop.engine.errors import InputError


def command(
    diagram: options.Diagram, settings: options.Set = None, plugins: options.Plugins = None
) -> None:
    """List every problem of a diagram, without running it."""
    draft = options.load_draft(diagram, settings, plugins)
    with progress_bar():
        problems = draft.check()
    if problems:
        raise InputError.of(problems)
    typer.echo(f"{draft.document.file}: no problems")
