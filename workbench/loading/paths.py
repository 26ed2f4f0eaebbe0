"""The paths in a diagram: finds the files that it names, and rewrites them for another folder."""

import os
from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from pathlib import Path
from typing import Any

from senseloop.engine.core import Document
from senseloop.engine.diagram import SECTIONS, read_document
from senseloop.engine.errors import InputError
from senseloop.output.files import located


def named_files(data: Any, folder: Path) -> list[Path]:
    """Every file that a diagram's data names, in any choice of a variant and at any depth.

    Any text that is the path of a file counts. So no block is built, and no design step runs.
    """
    found: dict[Path, None] = {}
    folders, changes, read = {folder}, set[tuple[str, bool]](), set[Path]()
    waiting: list[tuple[Path, str, bool]] = []
    seen: set[tuple[Path, str, bool]] = set()

    def add(data: Any, folder: Path) -> None:
        folders.add(folder)
        for key, text in _texts(data, ()):
            is_diagram = bool(key) and key[-1].rpartition(".")[2] == "diagram"
            waiting.append((folder, text, is_diagram))
            if "set" in key:  # a change to an inner diagram starts at that diagram's folder
                changes.add((text, is_diagram))
        waiting.extend((one, *change) for one in folders for change in changes)

    add(data, folder)
    for item in waiting:
        if item in seen:
            continue
        seen.add(item)
        start, text, is_diagram = item
        if "\0" in text or not (".." in text or os.path.isfile(start / text)):
            continue
        if os.path.isfile(path := located(start / text)):
            found[path] = None
            if is_diagram and path not in read:
                read.add(path)
                with suppress(InputError):
                    add(read_document(path, path.name)[0].data, path.parent)
    return list(found)


def with_paths(document: Document, named: Set[Path], rewrite: Callable[[Path], str]) -> Any:
    """The document's data, with `rewrite` applied to each relative path of a file in `named`."""
    real = set(map(located, named))

    def rewritten(value: Any) -> Any:
        if isinstance(value, dict):
            # The paths under `set` start at the inner diagram, which does not move.
            inner = {"set"} if "diagram" in value else ()
            return {key: item if key in inner else rewritten(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(rewritten, value))
        if isinstance(value, str | Path) and not Path(value).is_absolute():
            file = document.folder / value
            if "\0" not in str(value) and located(file) in real:
                plain = Path(os.path.normpath(file))
                return rewrite(plain if located(plain) == located(file) else located(file))
        return value

    data = document.data
    return data | {key: rewritten(data[key]) for key in SECTIONS if key in data}


def relative_path(file: Path, folder: Path) -> str:
    """A path that leads from `folder` to `file`, also if either is reached through a link."""
    try:
        path = os.path.relpath(file, folder)
        if located(folder / path) != located(file):
            path = os.path.relpath(located(file), os.path.realpath(folder))
    except ValueError:  # on another drive
        return str(file)
    return Path(path).as_posix()


def _texts(value: Any, key: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], str]]:
    """Each text in nested data, with the keys of the mappings that lead to it."""
    if isinstance(value, str | Path):
        yield key, str(value)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _texts(item, (*key, str(name)))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item, key)
