"""`senseloop examples`."""

from pathlib import Path
from typing import Annotated

import typer

from senseloop.cli._terminal import print_table
from senseloop.diagrams import shipped
from senseloop.engine.errors import InputError, suggest


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A shipped diagram. Default: all.")
    ] = None,
    copy: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Copy it there, with the files that it uses."),
    ] = None,
) -> None:
    """List the shipped case studies and lessons, print one, or copy one to change it."""
    from senseloop.loading import examples

    paths = shipped()
    if name is not None:
        if name not in paths:
            raise InputError(f"there is no shipped diagram '{name}'. {suggest(name, paths)}")
        paths = {name: paths[name]}
    if copy is not None:
        for path, written in examples.copy(paths.values(), copy).items():
            typer.echo(f"Wrote {path}" if written else f"{path} is there already")
    elif name is not None:
        typer.echo(paths[name].read_text(encoding="utf-8"), nl=False)
    else:
        print_table(["name", "title"], [(one, examples.title(path)) for one, path in paths.items()])
        typer.echo("`senseloop run NAME` runs one. `senseloop examples NAME --copy DIR` copies it.")
