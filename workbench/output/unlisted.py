"""Recognises by their content the files of a result folder that have no checksum.

These are the store of a study, which keeps growing, and the results of version 0.1.0.
"""

import csv
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from senseloop.engine.diagram import read_document
from senseloop.output.files import yaml_text

SUMMARY, REPORT, STORE = "summary.json", "report.html", "runs.jsonl"

_REPORT_START = (
    '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)
_STORED_RUN = re.compile(rb'\{"format": \d+, "key": "')
_WINNER = re.compile(r"budget-[\d.e+-]+\.yaml")


def is_output(path: Path, summary: Mapping[str, Any]) -> bool:
    """Whether senseloop wrote the file. `summary` is the content of summary.json beside it."""
    match path.name:
        case "summary.json":
            return _is_summary(summary)
        case "report.html":
            text = path.read_text(encoding="utf-8")
            return text.startswith(_REPORT_START) and text.endswith("</body></html>\n")
        case "signals.npz":
            with zipfile.ZipFile(path) as arrays:
                return arrays.comment.startswith(b"senseloop result")
        case "signals.csv":
            return _is_signals(path, summary)
        case "runs.jsonl":
            return is_store(path)
        case "table.csv":
            return _has_study(path.parent, summary) and {"failed", "message"} <= {*_header(path)}
        case "runs.csv":
            columns = {"seed", "status", "message"}
            return _has_study(path.parent, summary) and columns <= {*_header(path)}
        case "curve.csv":
            headers = (["sensors", "rmse"], ["budget", "sensors", "rmse"])
            return _is_summary(summary) and _header(path) in headers
        case "layout.json":
            return _is_summary(summary) and path.read_bytes().startswith(b'{"format": 1, "basis"')
        case name if _WINNER.fullmatch(name) and _has_study(path.parent, summary):
            text = path.read_text(encoding="utf-8")
            likely = text.startswith("format: 1\n") and "catalogue:" in text
            return likely and text == yaml_text(read_document(path, name)[0].data)
    return False


def is_store(path: Path) -> bool:
    """Whether the file holds a stored run, or at most the start of a first one."""
    with path.open("rb") as file:
        first = file.readline()
        if b'{"format": 1, "key": "'.startswith(first.rstrip()) and not file.peek(1):
            return True
        return bool(_STORED_RUN.match(first)) or any(map(_STORED_RUN.match, file))


def _is_summary(summary: Mapping[str, Any]) -> bool:
    placement = {"sensors", "criterion", "bound", "gap", "timed_out"} <= summary.keys()
    return "format" in summary and (placement or "senseloop" in summary.get("versions", ()))


def _has_study(folder: Path, summary: Mapping[str, Any]) -> bool:
    if _is_summary(summary) and "study" in summary:
        return True
    return (folder / STORE).is_file() and is_store(folder / STORE)


def _is_signals(path: Path, summary: Mapping[str, Any]) -> bool:
    """Compares with signals.npz: the number of rows, and the values in the first and the last."""
    time, *columns = _header(path)
    if time != "time":
        return False
    if not (stored := path.with_suffix(".npz")).exists():
        names = tuple(summary["signals"])
        return _is_summary(summary) and all(column.startswith(names) for column in columns)
    if not is_output(stored, summary):
        return False
    with path.open(encoding="utf-8", newline="") as file:
        next(csv.reader(file))
        count, ends = 0, {}
        for count, line in enumerate(file, 1):
            ends[0 if count == 1 else -1] = line
    with np.load(stored) as arrays:
        values: dict[int, set[float]] = {row: set() for row in ends}
        for array in arrays.values():
            if len(array) != count:
                return False
            for row in ends:
                values[row].update(np.ravel(array[row]).tolist())
    return all(
        {float(cell) for cell in line.strip().split(",") if cell} <= values[row]
        for row, line in ends.items()
    )


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file))
