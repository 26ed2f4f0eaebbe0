"""Writes a fitted diagram, keeping the comments and layout of the original file."""

import json
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from senseloop.engine.diagram import SECTIONS, parse_document, read_document
from senseloop.engine.text import decode
from senseloop.loading.draft import Draft
from senseloop.loading.paths import relative_path, with_paths
from senseloop.output import files
from senseloop.output.targets import check_file
from senseloop.rewriting.outline import Data, outline
from senseloop.rewriting.patch import patch

_COMMENT = re.compile(r"(?:^|\s)(#.*\S)", re.MULTILINE)
_LONG_NUMBER = re.compile(r"\d[\d.]{7,}")


def check_path(draft: Draft, path: Path, varied: Collection[str]) -> None:
    """Raises InputError unless the diagram may be saved there, once `varied` are fitted."""
    check_file(path, draft.inputs, lambda real: _is_earlier_fit(draft, real, varied))


def write_diagram(draft: Draft, path: Path, varied: Collection[str]) -> None:
    """Writes the draft to `path`, with its relative file paths adjusted to the new folder."""
    check_path(draft, path, varied)
    document, text, folder = draft.document, _source_text(draft), path.absolute().parent
    data = document.data
    if os.path.realpath(folder) != os.path.realpath(document.folder):
        named = draft.netlist()[0].files
        data = with_paths(document, named, lambda file: relative_path(file, folder))
    # A value that changes under an anchor changes its aliases too, which a second pass undoes.
    for _ in range(2):
        present = parse_document(text, document.file, document.folder)[0].data
        text = patch(text, _keep_spelling(outline(text).data, present, files.jsonable(data)))
    files.write_text(path, text)


def _source_text(draft: Draft) -> str:
    source = draft.source
    return decode(source.read_bytes(), draft.document.file) if source and source.is_file() else ""


def _is_earlier_fit(draft: Draft, path: Path, varied: Collection[str]) -> bool:
    """Whether the file is a copy of the diagram with fitted values, and nothing of its own.

    It has no other entries or comments. Besides, it has the default name, or new numbers as long
    as a fit's, or it differs only in values that are fitted.
    """
    text, source = path.read_text(encoding="utf-8"), _source_text(draft)
    data, original = read_document(path, path.name)[0].data, draft.document.data

    def is_new(pattern: re.Pattern[str]) -> bool:
        return not {*pattern.findall(text)} <= {*pattern.findall(source)}

    names = {[word for word in one.split(".") if not word.isdecimal()][-1] for one in varied}
    differing = {*_leaves(data, ())} - {*_leaves(original, ())}
    only_varied = all(names & {*key} for key, _ in differing)
    return (
        bool(data["blocks"])
        and all({*data.get(key, ())} <= {*original.get(key, ())} for key in SECTIONS)
        and not is_new(_COMMENT)
        and (path.stem.endswith("-fitted") or is_new(_LONG_NUMBER) or only_varied)
    )


def _leaves(value: Any, key: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each value with its key. Of a path only the name counts, since a fit rewrites the rest."""
    if isinstance(value, dict | list | tuple):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, (*key, *str(name).split(".")))
    else:
        yield key, Path(value).name if isinstance(value, str | Path) else value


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
