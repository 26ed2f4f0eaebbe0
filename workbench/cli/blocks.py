"""`senseloop blocks`."""

from typing import Annotated

import typer

from senseloop.cli import _options as options
from senseloop.cli._terminal import print_table
from senseloop.engine.errors import InputError, suggest


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="[TYPE]", help="A block or design step, such as UKF.")
    ] = None,
    plugins: options.Plugins = None,
) -> None:
    """List the blocks and design steps, or show the ports and parameters of one."""
    from senseloop.loading.library import library_with
    from senseloop.reference import blocks as reference

    library = library_with(plugins or ())
    if name is None:
        rows = [
            (role * (one == names[0]), one, reference.headline(library[one]))
            for role, names in reference.by_role(library).items()
            for one in names
        ]
        print_table(["role", "type", "what it does"], rows)
        typer.echo("`senseloop blocks TYPE` shows ports and parameters.")
        return
    if name not in library:
        raise InputError(f"there is no type '{name}'. {suggest(name, library)}")
    text, ports, tables = reference.describe(library[name])
    typer.echo("\n\n".join(filter(None, [name, text, ports])))
    for owner, parameters in tables.items():
        bare = ([cell.replace("`", "") for cell in row] for row in parameters)
        print_table(reference.HEADER, bare, f"Each {owner} has:" * (owner != name))
