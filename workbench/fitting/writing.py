"""Writes a fitted diagram, keeping the comments and layout of the original file."""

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
    """Writes the draft to `path`, with its relative file paths adjusted to the new folder."""
    document, named = draft.document, draft.netlist()[0].files
    source = document.folder / Path(document.file).name
    text = decode(source.read_bytes(), document.file) if source.is_file() else ""

    def relocated(value: Any) -> Any:
        if isinstance(value, str | Path) and not Path(value).is_absolute():
            file = Path(os.path.normpath(document.folder / value))
            if file in named and path.absolute().parent != document.folder:
                return Path(os.path.relpath(file, path.absolute().parent)).as_posix()
        return value

    data = document.data | {
        key: files.map_leaves(relocated, document.data[key])
        for key in SECTIONS
        if key in document.data
    }
    # A value that changes under an anchor changes its aliases too, which a second pass undoes.
    for _ in range(2):
        present = parse_document(text, document.file, document.folder)[0].data
        text = patch(text, _keep_spelling(outline(text).data, present, files.jsonable(data)))
    files.write_text(path, text)


def _keep_spelling(spelling: Data, old: Any, new: Any) -> Data:
    """The YAML data for `new`, reusing the source text `spelling` of `old` where they agree."""
    if spelling is not None and old == new:
        return spelling
    if isinstance(new, dict):
        spelling, old = (spelling, old) if isinstance(spelling, dict) else ({}, {})
        return {
            key: _keep_spelling(spelling.get(key), old.get(key), item) for key, item in new.items()
        }
    if isinstance(new, list):
        alike = isinstance(spelling, list) and len(old) == len(new)
        spelling, old = (spelling, old) if alike else ([None] * len(new),) * 2
        return list(map(_keep_spelling, spelling, old, new))
    return outline(json.dumps(new, ensure_ascii=False)).data
