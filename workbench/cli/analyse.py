"""`senseloop analyse`."""

import io
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from senseloop.cli import _options as options
from senseloop.cli._terminal import print_table
from senseloop.engine.errors import InputError

if TYPE_CHECKING:
    from senseloop.analysis.linearisation import Linearisation, Observability

FORMAT = 1
_MAT_HEADER_TEXT = 116  # bytes of free text with which a MAT-file starts
_MAX_SHOWN = 12  # the most rows or list items that are printed


def command(
    diagram: options.Diagram,
    model: Annotated[
        str | None,
        typer.Argument(help="A block, subsystem or model in it. Default: the whole diagram."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="NAME=VALUE", help="Hold an input or source. Repeatable."),
    ] = None,
    states: Annotated[
        list[str] | None,
        typer.Option("--state", metavar="NAME=VALUE", help="Start from this state. Repeatable."),
    ] = None,
    time: Annotated[
        float | None, typer.Option(help="Hold the sources at this time. Default: the start.")
    ] = None,
    steady: Annotated[
        bool, typer.Option(help="Find the steady state first, or stay at the initial state.")
    ] = True,
    measures: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Test observability by these channels or sensors."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the linear model as json, npz or mat.")
    ] = None,
    as_json: options.Json = False,
    settings: options.Set = None,
    plugins: options.Plugins = None,
) -> None:
    """Find a steady state, linearise there, and test observability."""
    from senseloop.api.diagram import Diagram
    from senseloop.output import checksums, files
    from senseloop.output.targets import check_file

    if out and out.suffix not in (".json", ".npz", ".mat"):
        raise InputError("end the name with .json, .npz or .mat.", file=f"--out {out}")
    draft = options.load_draft(diagram, settings, plugins)
    if out:
        check_file(out, draft.inputs, checksums.is_unchanged)
    linear = Diagram(draft).linearise(
        model,
        inputs=options.assignments(inputs, "--input"),
        states=options.assignments(states, "--state"),
        time=time,
        steady=steady,
    )
    names = [name.strip() for text in measures or () for name in text.split(",")]
    result = linear.observability(names) if names else None
    if out:
        with files.writing(out) as scratch:
            scratch.write_bytes(checksums.filled_in(_content(linear, result, out.suffix)))
    if as_json:
        typer.echo(json.dumps(files.jsonable(_as_json(linear, result))))
    else:
        _print(linear, "Steady state" if steady else "Operating point")
        if result:
            typer.echo(_conclusion(result, names, len(linear.states)))
        if out:
            typer.echo(f"Wrote {out}")


def _as_json(linear: "Linearisation", result: "Observability | None") -> dict[str, Any]:
    def pairs(values: Sequence[complex]) -> list[list[float]]:
        return [[value.real, value.imag] for value in values]

    keys = ("states", "inputs", "outputs", "period", "A", "B", "C", "D", "stable", "notes")
    data = {"format": FORMAT} | {key: getattr(linear, key) for key in keys}
    data["eigenvalues"] = pairs(linear.eigenvalues.tolist())
    if result:
        hidden = pairs(result.hidden_eigenvalues.tolist())
        data["observability"] = asdict(result) | {"hidden_eigenvalues": hidden}
    return data


def _content(linear: "Linearisation", result: "Observability | None", suffix: str) -> bytes:
    """That of a file with this suffix. It has a blank for the checksum."""
    import zipfile

    import numpy as np

    from senseloop.output import checksums, files

    if suffix == ".json":
        data = _as_json(linear, result) | {"checksum": checksums.BLANK}
        return files.json_text(data).encode(errors="replace")
    arrays: dict[str, Any] = {key: getattr(linear, key) for key in "ABCD"}
    arrays |= {"format": FORMAT, "period": linear.period or 0.0}
    for kind, symbol in (("states", "x0"), ("inputs", "u0"), ("outputs", "y0")):
        named = getattr(linear, kind)
        arrays[kind] = np.array(list(named), object if suffix == ".mat" else str)
        arrays[symbol] = np.array(list(named.values()))
    buffer = io.BytesIO()
    if suffix == ".npz":
        np.savez(buffer, **arrays)
        with zipfile.ZipFile(buffer, "a") as archive:
            archive.comment = checksums.BLANK.encode()
    else:
        from scipy.io import savemat

        savemat(buffer, arrays, oned_as="column")
        buffer.seek(0)
        buffer.write(f"MATLAB 5.0 MAT-file, {checksums.BLANK}".ljust(_MAT_HEADER_TEXT).encode())
    return buffer.getvalue()


def _print(linear: "Linearisation", title: str) -> None:
    states, inputs = list(linear.states), list(linear.inputs)
    outputs = {name: value for name, value in linear.outputs.items() if name not in linear.states}
    rows = []
    for kind, named in (("state", linear.states), ("input", linear.inputs), ("output", outputs)):
        stride = -(-len(named) // _MAX_SHOWN) or 1
        label = kind if stride == 1 else f"{kind} (1 in {stride})"
        rows += [(label, name, f"{value:.7g}") for name, value in list(named.items())[::stride]]
    print_table(["", "channel", "value"], rows, title)
    if max(len(states), len(inputs), len(linear.outputs)) <= _MAX_SHOWN:
        change = [f"next {name}" if linear.period else f"d/dt {name}" for name in states]
        for names, left, right, heading in (
            (change, linear.A, linear.B, "A | B"),
            (linear.outputs, linear.C, linear.D, "C | D"),
        ):
            lines = zip(names, (left + 0).tolist(), (right + 0).tolist(), strict=True)
            print_table([heading, *states, "|", *inputs], [[n, *a, "|", *b] for n, a, b in lines])
    else:
        typer.echo(f"It has {len(states)} states. Get its matrices with --out or --json.")
    if linear.period:
        typer.echo(f"It is sampled every {linear.period:g}.")
    if states:
        verdict = "stable" if linear.stable else "not stable"
        typer.echo(f"It is {verdict}. Eigenvalues: {_joined(linear.eigenvalues.tolist())}")
    for note in linear.notes:
        typer.echo(note)


def _conclusion(result: "Observability", names: Sequence[str], size: int) -> str:
    by = f"by {', '.join(names)} (rank {result.rank} of {size})"
    if result.observable:
        return f"It is observable {by}."
    fate = "dies out" if result.detectable else "does not die out, so no observer can converge"
    return (
        f"It is not observable {by}. Hidden: {_joined(result.hidden_states)}.\n"
        f"What is hidden {fate}. Its eigenvalues: {_joined(result.hidden_eigenvalues.tolist())}"
    )


def _joined(items: Sequence[Any]) -> str:
    first = (
        x if isinstance(x, str) else f"{x if x.imag else x.real + 0:.5g}"
        for x in items[:_MAX_SHOWN]
    )
    return ", ".join(first) + (", ..." if len(items) > _MAX_SHOWN else "")
