"""Writes a fitted diagram, keeping the comments and layout of the original file."""

import json
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from senseloop.engine.diagram import parse_document
from senseloop.engine.text import decode
from senseloop.loading import frames
from senseloop.loading.draft import Draft
from senseloop.loading.paths import relative_path, with_paths
from senseloop.output import checksums, files
from senseloop.output.targets import check_file
from senseloop.rewriting.outline import Data, outline
from senseloop.rewriting.patch import patch

_CHECKSUM_LINE = re.compile(rf"^# {checksums.PATTERN}\r?\n?", re.MULTILINE)


def check_path(draft: Draft, path: Path) -> None:
    """Raises InputError unless the fitted diagram, or its report, may be saved there."""
    check_file(path, draft.inputs, checksums.is_unchanged)


def write_diagram(draft: Draft, path: Path) -> None:
    """Writes the draft to `path`, with its relative file paths adjusted to the new folder."""
    check_path(draft, path)
    document, text, folder = draft.document, _source_text(draft), path.absolute().parent
    data = frames.copied_beside(document.data, path)
    document = replace(document, data=data)
    if os.path.realpath(folder) != os.path.realpath(document.folder):
        named = draft.netlist()[0].files
        data = with_paths(document, named, lambda file: relative_path(file, folder))
    # A value that changes under an anchor changes its aliases too, which a second pass undoes.
    for _ in range(2):
        present = parse_document(text, document.file, document.folder)[0].data
        text = patch(text, _keep_spelling(outline(text).data, present, files.jsonable(data)))
    _write(path, _CHECKSUM_LINE.sub("", text).removesuffix("\n") + f"\n# {checksums.BLANK}\n")


def write_report(draft: Draft, path: Path, html: str) -> None:
    check_path(draft, path)
    _write(path, f"{html}<!-- {checksums.BLANK} -->\n")


def _write(path: Path, text: str) -> None:
    with files.writing(path) as scratch:
        scratch.write_bytes(checksums.filled_in(text.encode(errors="replace")))


def _source_text(draft: Draft) -> str:
    source = draft.source
    return decode(source.read_bytes(), draft.document.file) if source and source.is_file() else ""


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
