"""Writes a changed diagram with as much of its own text as still holds."""

import json
import os
from pathlib import Path
from typing import Any

from senseloop.engine.diagram import SECTIONS, parse_document
from senseloop.engine.text import decode
from senseloop.loading.draft import Draft
from senseloop.output import files
from senseloop.rewriting.outline import Data, outline
from senseloop.rewriting.patch import patch


def write_diagram(draft: Draft, path: Path) -> None:
    """The files that it names stay within reach from the new folder."""
    document, named = draft.document, draft.netlist()[0].files
    source = document.folder / Path(document.file).name
    text = decode(source.read_bytes(), document.file) if source.is_file() else ""

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(moved, value))
        if isinstance(value, str | Path) and not Path(value).is_absolute():
            file = Path(os.path.normpath(document.folder / value))
            if file in named and path.absolute().parent != document.folder:
                return Path(os.path.relpath(file, path.absolute().parent)).as_posix()
        return value

    data = document.data | {
        key: moved(document.data[key]) for key in SECTIONS if key in document.data
    }
    # A value that changes under an anchor changes its aliases too, which a second pass undoes.
    for _ in range(2):
        present = parse_document(text, document.file, document.folder)[0].data
        text = patch(text, _respelt(outline(text).data, present, files.jsonable(data)))
    files.write_text(path, text)


def _respelt(spelling: Data, old: Any, new: Any) -> Data:
    """The spelling of `new`, which is that of `old` wherever they agree."""
    if spelling is not None and old == new:
        return spelling
    if isinstance(new, dict):
        spelling, old = (spelling, old) if isinstance(spelling, dict) else ({}, {})
        return {key: _respelt(spelling.get(key), old.get(key), item) for key, item in new.items()}
    if isinstance(new, list):
        alike = isinstance(spelling, list) and len(old) == len(new)
        spelling, old = (spelling, old) if alike else ([None] * len(new),) * 2
        return list(map(_respelt, spelling, old, new))
    return outline(json.dumps(new, ensure_ascii=False)).data
