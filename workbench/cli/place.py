"""`senseloop place`."""

import json
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from senseloop.cli import _options as options
from senseloop.cli._terminal import print_table, progress_bar
from senseloop.output.formatting import shown

if TYPE_CHECKING:
    from senseloop.placing.study import Study

_CRITERIA = "min_eigenvalue, min_diagonal, trace, determinant, qr or posterior_variance."
_MAX_LISTED = 12


def _option(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, show_default=False)


def command(
    context: typer.Context,
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="One row per snapshot, one column per place.")
    ],
    modes: Annotated[str | None, _option("K", "Number of modes; C=2,T=3 per field.")] = None,
    count: Annotated[str | None, _option("M", "Number of sensors; C=3,T=5 per field.")] = None,
    criterion: Annotated[str, Option(metavar="C", help=_CRITERIA)] = "min_eigenvalue",
    as_json: options.Json = False,
    out: Annotated[
        Path | None, _option("DIR", "Validate, and write the layout and a report to this folder.")
    ] = None,
    report: options.Report = True,
    candidates: Annotated[list[str] | None, _option("PLACES", "Choose only among these.")] = None,
    forbidden: Annotated[
        list[str] | None, _option("PLACES", "No sensors at these columns, fields or T@0.2..0.4.")
    ] = None,
    required: Annotated[list[str] | None, _option("PLACES", "Put a sensor at each.")] = None,
    spacing: Annotated[float | None, _option("D", "Minimum distance within a field.")] = None,
    costs: Annotated[
        list[str] | None, _option("PLACE=COST|FILE", "Costs, or a table of places and costs.")
    ] = None,
    budget: Annotated[float | None, _option("B", "Maximum total cost of the sensors.")] = None,
    subdomains: Annotated[int | None, _option("N", "Place arrays over N parts of a field.")] = None,
    noise_std: Annotated[float | None, _option("S", "Noise, for posterior_variance.")] = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="Limit for the search, and again for validation.")
    ] = 10,
    energy: Annotated[float | None, _option("SHARE", "POD energy to keep. Default: 0.999.")] = None,
    centre: Annotated[bool, Option("--centre", help="Subtract the mean first.")] = False,
    scale: Annotated[bool, Option("--scale", help="Divide each field by its RMS.")] = False,
    inner_product: Annotated[str | None, _option("NAME", "euclidean or mass.")] = None,
    folds: Annotated[int | None, _option("N", "Cross-validation folds; 5 with --out.")] = None,
    block: Annotated[float | None, _option("TIME", "Length of each held-out block.")] = None,
    time_column: Annotated[
        str | None, Option("--time", metavar="COLUMN", help="The column of times.")
    ] = None,
    columns: Annotated[list[str] | None, _option("NAMES", "Read only these columns.")] = None,
    tag: Annotated[str | None, _option("COLUMN", "Long form: the tags or positions.")] = None,
    value: Annotated[list[str] | None, _option("NAMES", "Long form: columns of values.")] = None,
    where: Annotated[list[str] | None, _option("COLUMN=LABEL", "Keep only these rows.")] = None,
    quality: Annotated[str | None, _option("COLUMN", "The column that marks bad rows.")] = None,
    good: Annotated[list[str] | None, _option("WORDS", "Its entries for a good row.")] = None,
    period: Annotated[float | None, _option("TIME", "Between rows that have no time.")] = None,
    after: Annotated[float | None, _option("TIME", "Leave out earlier rows.")] = None,
    before: Annotated[float | None, _option("TIME", "Leave out later rows.")] = None,
    incomplete: Annotated[str | None, _option("HOW", "Rows with gaps: drop, or fill.")] = None,
    length: Annotated[float | None, _option("L", "Spread numbered nodes over 0 to L.")] = None,
    delimiter: Annotated[str | None, _option("MARK", "One character, tab or space.")] = None,
    decimal: Annotated[str | None, _option("MARK", "point or comma.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as cp1251.")] = None,
    header: Annotated[int | None, _option("LINE", "The line of headings; 0 for none.")] = None,
    sheet: Annotated[str | None, _option("NAME", "A workbook's sheet, or a variable.")] = None,
    missing: Annotated[list[str] | None, _option("WORDS", "Extra missing-value markers.")] = None,
    date_order: Annotated[str | None, _option("ORDER", "dmy, mdy or ymd.")] = None,
    time_zone: Annotated[str | None, _option("ZONE", "Such as Europe/Berlin.")] = None,
    time_unit: Annotated[str | None, _option("UNIT", "Of date-times: s, min, h or d.")] = None,
    repeated_times: Annotated[str | None, _option("HOW", "first, last or mean.")] = None,
    backward_times: Annotated[str | None, _option("HOW", "sort.")] = None,
) -> None:
    """Choose where to put sensors, from a table of snapshots."""
    began = time.monotonic()
    from threadpoolctl import threadpool_limits

    from senseloop.output.files import jsonable
    from senseloop.output.folder import ResultFolder, names_with_report
    from senseloop.placing.options import errors_as_flags, parameters_of
    from senseloop.placing.study import FILES, study_table

    folder = ResultFolder(out, lambda: [path, *map(Path, costs or ())]) if out else None
    if folder:
        folder.check(names_with_report(FILES, report))
    # As for a design step. numpy is loaded by now, so the limit reaches its BLAS.
    with progress_bar(), errors_as_flags(context.params), threadpool_limits(1):
        study = study_table(parameters_of(context.params | {"time": time_column}), began)
        if out or folds is not None or block is not None:
            study = study.validated(folds, block)
    if folder:
        from senseloop.placing.page import report_page

        study.save(folder, report_page(study) if report else None)
    if as_json:
        typer.echo(json.dumps(jsonable(study.summary())))
        return
    _print(study)
    if out:
        typer.echo(f"Wrote {out / 'report.html' if report else out}")
    elif study.curve is None:
        typer.echo("Add --out DIR for the error on held-out data, a report and a saved layout.")


def _print(study: "Study") -> None:
    print_table(["sensor", "field", "position"], study.sensors)
    for name, value in study.summary().items():
        if name not in ("format", "sensors", "curve", "gap", "optimal", "timed_out"):
            typer.echo(f"{name:25}{_format(value)}")
    typer.echo(study.verdict)
    if study.curve:
        print_table(*study.curve.table(), title="On held-out data")


def _format(value: Any) -> str:
    if isinstance(value, dict):
        value = [f"{name} {_format(item)}" for name, item in value.items()]
    if isinstance(value, list):
        return ", ".join(value[:_MAX_LISTED]) + ", ..." * (len(value) > _MAX_LISTED)
    return f"{value:.6g}" if isinstance(value, float) else shown(value)
