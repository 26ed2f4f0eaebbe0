"""Arguments and options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from senseloop.engine.errors import InputError

if TYPE_CHECKING:
    from senseloop.loading.draft import Draft

DiagramArgument = Annotated[
    str, typer.Argument(metavar="DIAGRAM", help="A YAML file, or the name of a shipped diagram.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="PATH=VALUE",
        help="Change block.parameter, parameters.name or simulation.key. Repeatable.",
    ),
]
PluginOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="A Python file with your own blocks. Repeatable."
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Folder for the output; under results/ if absent."),
]
ReportOption = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html.")]


def draft_of(diagram: str, settings: list[str] | None, plugins: list[Path] | None) -> "Draft":
    from senseloop.loading.draft import Draft

    return Draft.of_file(diagram, plugins or ()).with_values(assignments(settings, "--set"))


def assignments(texts: list[str] | None, option: str) -> dict[str, Any]:
    """The values of options of the form PATH=VALUE, each read as YAML."""
    from senseloop.engine.diagram import parse_value

    values = {}
    for text in texts or ():
        path, equals, value = text.partition("=")
        if not equals or not value.strip():
            raise InputError("it has no value. Write it as PATH=VALUE.", file=f"{option} {text}")
        values[path.strip()] = parse_value(value, f"{option} {text}")
    return values


def output_folder(out: Path | None, name: str) -> Path:
    """Where to write. A place that cannot be a folder is refused now, not after the work."""
    folder = out or Path("results", name)
    if blocking := next(
        (p for p in (folder, *folder.parents) if p.exists() and not p.is_dir()), None
    ):
        raise InputError("this is a file. Give --out a folder.", file=str(blocking))
    return folder
