"""`senseloop fit`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from senseloop.cli import _options as options
from senseloop.cli._terminal import print_table, progress_bar
from senseloop.engine.errors import InputError, RunError

FORMAT = 1


def command(
    diagram: options.Diagram,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH[=START]", help="Values to fit, comma-separated. Repeatable."),
    ] = None,
    match: Annotated[
        list[str] | None,
        typer.Option(metavar="MODELLED=MEASURED", help="Fit these by least squares. Repeatable."),
    ] = None,
    filters: Annotated[
        list[str] | None,
        typer.Option(
            "--filter", metavar="BLOCK", help="Fit by its likelihood. Default: the only filter."
        ),
    ] = None,
    bounds: Annotated[
        list[str] | None, typer.Option(metavar="PATH=LOW,HIGH", help="Limit a value. Repeatable.")
    ] = None,
    each: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=A,B", help="Fit one experiment for each value. Repeatable."),
    ] = None,
    vary_each: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH[=START]", help="Values to fit for each experiment apart."),
    ] = None,
    validate: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=VALUE", help="Score the fit on other data. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The fitted diagram. Default: NAME-fitted.yaml."),
    ] = None,
    report: Annotated[
        bool, typer.Option("--report/--no-report", help="Write NAME-fitted.html beside it.")
    ] = True,
    as_json: options.Json = False,
    settings: options.Set = None,
    plugins: options.Plugins = None,
) -> None:
    """Fit constants and noise levels to measurements, and write the fitted diagram."""
    from senseloop.api.diagram import Diagram
    from senseloop.fitting.fit import Task, fit
    from senseloop.fitting.writing import check_path
    from senseloop.output import files

    draft = options.load_draft(diagram, settings, plugins)
    out = out or Path(diagram).with_name(f"{draft.name}-fitted.yaml")
    page = out.with_name(f"{out.name.removesuffix('.yaml').removesuffix('.yml')}.html")
    for path in (out, page)[: 1 + report]:
        check_path(draft, path)
    pairs = {name: end.strip() for name, end in _split_pairs(match, "--match")}
    limits = {path: ends.strip(" []").split(",") for path, ends in _split_pairs(bounds, "--bounds")}
    task = Task(
        _starts(vary, "--vary"),
        pairs,
        filters or (),
        limits,
        _lists(each, "--each"),
        _starts(vary_each, "--vary-each"),
        _lists(validate, "--validate"),
    )
    with progress_bar():
        found = fit(draft, task, Diagram)
    if as_json:
        keys = ("values", "standard_errors", "covariance", "scores", "converged", "exact", "notes")
        data = {"format": FORMAT} | {key: getattr(found, key) for key in (*keys, "validation")}
        typer.echo(json.dumps(files.jsonable(data)))
    else:
        rows = [
            (path, found.starts[path], f"{value:.6g}", found.standard_errors[path])
            for path, value in found.values.items()
        ]
        print_table(["value", "start", "fitted", "standard error"], rows)
        for name, (before, after) in found.scores.items():
            typer.echo(f"{name}: from {before:.6g} to {after:.6g}")
        gradients = "exact gradients" if found.exact else "gradients by differences"
        typer.echo("\n".join([f"{found.runs} runs, with {gradients}.", *found.notes]))
        if scores := [
            (on, *score) for on, own in found.validation.items() for score in own.items()
        ]:
            print_table(["validated on", "score", "value"], scores)
    found.save(out)
    typer.echo(f"Wrote {out}", err=as_json)
    if report:
        found.save_report(page)
        typer.echo(f"Wrote {page}", err=as_json)
    if not found.converged:
        raise RunError("The search did not converge. Fit that file again, or vary fewer values.")
    if not all(found.validation.values()):
        raise RunError("A validation failed. The note above gives the cause.")


def _starts(texts: list[str] | None, option: str) -> dict[str, Any]:
    starts: dict[str, Any] = {}
    for text in texts or ():
        paths = map(str.strip, text.split(","))
        starts |= options.assignments([text], option) if "=" in text else dict.fromkeys(paths)
    return starts


def _lists(texts: list[str] | None, option: str) -> dict[str, list[Any]]:
    """The values of each path. A path that is given again gets further values."""
    from senseloop.engine.diagram import parse_value

    lists: dict[str, list[Any]] = {}
    for path, text in _split_pairs(texts, option):
        values = parse_value(f"[{text}]", f"{option} {path}={text}")
        lists.setdefault(path, []).extend(values)
    return lists


def _split_pairs(texts: list[str] | None, option: str) -> list[tuple[str, str]]:
    pairs = [text.partition("=")[::2] for text in texts or ()]
    for left, right in pairs:
        if not right.strip():
            raise InputError("it has no right side. See --help.", file=f"{option} {left}")
    return [(left.strip(), right) for left, right in pairs]
