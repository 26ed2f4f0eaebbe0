"""Arguments and options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from senseloop.engine.errors import InputError

if TYPE_CHECKING:
    from senseloop.loading.draft import Draft

Diagram = Annotated[
    str, typer.Argument(metavar="DIAGRAM", help="A YAML file, or the name of a shipped diagram.")
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="PATH=VALUE",
        help="Change block.parameter, parameters.name or simulation.key. Repeatable.",
    ),
]
Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        "--plugin", metavar="FILE", help="A Python file with your own blocks. Repeatable."
    ),
]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="Output folder. Default: in results/."),
]
Report = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html.")]
Figures = Annotated[
    Path | None,
    typer.Option("--figures", metavar="DIR", help="Also save each figure there, as SVG and PDF."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Seeds = Annotated[
    int,
    typer.Option("--seeds", metavar="N", min=1, help="Runs per case, each with the next seed."),
]
Workers = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", min=1, help="Local processes. Default: one per core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]


def load_draft(diagram: str, settings: list[str] | None, plugins: list[Path] | None) -> "Draft":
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
    return out or Path("results", name)
