"""Saves the figures of a report as files, for a paper or for slides."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from senseloop.engine.errors import InputError
from senseloop.output.folder import ResultFolder, read_summary
from senseloop.output.targets import Inputs
from senseloop.report.images import Image

_MAX_WORDS = 5


def check_figure_folder(folder: Path, results: Path, inputs: Inputs) -> None:
    """Raises InputError unless figures may be saved there, by a command that writes `results`."""
    summary = read_summary(folder)[0]
    if folder.resolve() == results.resolve() or (summary and "figures" not in summary):
        message = "this folder is for a result. Give --figures a folder of its own."
        raise InputError(message, file=str(folder))
    ResultFolder(folder, inputs).check([])


def save_figures(images: Sequence[Image], folder: Path, inputs: Inputs) -> None:
    """Writes each figure as SVG and PDF, in place of those that were saved there before."""
    writers, captions = {}, {}
    for number, image in enumerate(images, start=1):
        words = re.findall("[a-z0-9]+", re.split("[.:,;]", image.caption.lower())[0])
        stem = "-".join([f"{number:02}", *(word[:20] for word in words[:_MAX_WORDS])])
        captions[stem] = image.caption
        writers[f"{stem}.svg"] = partial(_write, image.svg)
        writers[f"{stem}.pdf"] = partial(_write, image.pdf)
    ResultFolder(folder, inputs).save(writers, {"format": 1, "figures": captions})


def _write(content: bytes, path: Path) -> None:
    path.write_bytes(content)
