"""Shipped diagrams as files that a user may take and change."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from senseloop.engine.diagram import read_document
from senseloop.engine.errors import InputError
from senseloop.loading.paths import named_files
from senseloop.output import files, targets


def title(diagram: Path) -> str:
    return str(_data(diagram).get("title", ""))


def files_of(diagram: Path) -> list[Path]:
    """The diagram and every file that it names, in any choice of a variant and at any depth."""
    diagram = files.located(diagram)
    return list(dict.fromkeys([diagram, *named_files(_data(diagram), diagram.parent)]))


def copy(diagrams: Iterable[Path], folder: Path) -> dict[Path, bool]:
    """Copies diagrams and their files. Returns each target path and whether it was written.

    Raises InputError, before writing anything, if a target exists with other content.
    """
    contents = {
        folder / path.relative_to(files.located(diagram).parent): path.read_bytes()
        for diagram in diagrams
        for path in files_of(diagram)
    }
    new = {path: not os.path.lexists(files.located(path)) for path in contents}
    for path, content in contents.items():
        if not new[path] and not _has_content(files.located(path), content):
            message = "this exists and differs, so nothing was copied. Move it, or copy elsewhere."
            raise InputError(message, file=str(path))
    for parent in {path.parent for path in filter(new.get, contents)}:
        targets.check_writable(parent)
    for path in filter(new.get, contents):
        with files.writing(path) as scratch:
            scratch.write_bytes(contents[path])
    return new


def _has_content(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _data(diagram: Path) -> Any:
    return read_document(diagram, diagram.name)[0].data
