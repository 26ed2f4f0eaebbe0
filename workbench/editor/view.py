"""What the page shows of a text: the drawing, each block's values, and the problems."""

import bisect
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from senseloop.drawing import svg
from senseloop.editor.buffer import TextBuffer
from senseloop.editor.edits import is_name_list
from senseloop.engine.core import Entry
from senseloop.engine.diagram import SECTIONS
from senseloop.engine.errors import InputError, Problem
from senseloop.rewriting.outline import Alias, Data, Node, entries_of, outline, spell, to_yaml_lines

_MAX_INLINE_LENGTH = 32
"""A mapping that takes more characters than this is shown with an entry on each line."""


def view_of(buffer: TextBuffer) -> dict[str, Any]:
    """The data that the page displays. It has no `drawing` if the text cannot be parsed.

    `checked` is true if a full check could find no more problems.
    """
    try:
        netlist, problems = buffer.parsed
    except InputError as error:
        blank = {"title": "", "description": "", "blocks": [], "checked": True}
        return blank | {"problems": locate_problems(error.problems, buffer)}
    root = Node({}, 0, 0)
    with suppress(InputError):  # A repeated key: there is a drawing, but no forms.
        root = outline(buffer.text)
    data = root.data or {}
    lines = _lines(root, buffer.text)
    blocks = [
        {"name": name, "type": node["type"], "values": [], "lines": lines.get(name)}
        | {"role": node["role"], "recorded": _recorded(name, buffer)}
        | (_form(netlist.entries[name], data, buffer) if name in lines else {})
        for name, node in buffer.graph.nodes(data=True)
    ]
    return {
        "drawing": svg(buffer.graph),
        "blocks": blocks,
        "problems": locate_problems(problems, buffer),
        "checked": not blocks and not problems,
        "title": buffer.graph.graph["title"],
        "description": str((netlist.document.data or {}).get("description") or ""),
        "digest": buffer.digest,
        "inputs": _rows(data.get("inputs")),
        "parameters": _rows(data.get("parameters")),
        "simulation": _values(data.get("simulation")),
    }


def _lines(root: Node, text: str) -> dict[str, list[int]]:
    """The first and last line of each entry."""
    starts = [0, *(found.end() for found in re.finditer("\n", text))]
    return {
        entry.key.data: [bisect.bisect(starts, entry.start), bisect.bisect(starts, entry.end)]
        for section in root.entries
        if section.key and section.key.data in SECTIONS
        for entry in section.value.entries
        if entry.key
    }


def _at(data: Data, path: Iterable[str | int]) -> dict[str, Data]:
    for key in path:
        data = entries_of(data).get(str(key))
    return entries_of(data)


def _values(data: Data) -> list[tuple[str, str]]:
    def shown(value: Data) -> str:
        value = (value.meaning or value) if isinstance(value, Alias) else value
        tall = isinstance(value, dict) and len(spell(value)) > _MAX_INLINE_LENGTH
        return "\n".join(to_yaml_lines(value)) if tall else spell(value)

    return [(name, shown(value)) for name, value in entries_of(data).items()]


def _rows(data: Data) -> list[tuple[str, Any]] | None:
    """A mapping's entries as typed in a row, or as rows in turn. None if it is no mapping."""
    if is_name_list(data):
        return [(name, "") for name in data]
    if data and not (entries := entries_of(data)):
        return None

    def shown(value: Data) -> Any:
        if entries_of(value) or value == {}:
            return _rows(value)
        return value if type(value) is str and value.isprintable() else spell(value)

    return [(name, shown(value)) for name, value in entries.items()] if data else []


def _recorded(name: str, buffer: TextBuffer) -> list[tuple[str, bool]]:
    """Each output of a block, and whether a run saves any of it."""
    record = buffer.parsed[0].record
    saved = {source.port for source in (record or {}).values() if source.block == name}
    return [(port, record is None or port in saved) for port in buffer.ports(name)[1]]


def _form(entry: Entry, data: Data, buffer: TextBuffer) -> dict[str, Any]:
    """The form of one entry. `path` locates its parameters, `chooser` the controlling Variant."""
    whole, spec = _at(data, entry.key[:2]), _at(data, entry.key)
    known = entry.type in buffer.library
    form: dict[str, Any] = {
        "section": entry.key[0],
        "path": entry.key,
        "values": [pair for pair in _values(spec) if pair[0] != "type" or not known],
        "rows": {name: _rows(value) for name, value in spec.items()},
        "chooser": entry.key[:2],
    }
    if isinstance(file := spec.get("diagram"), str) and file:
        form["opens"] = buffer.name_of(file)
    if "choices" in whole:
        form |= {"choices": list(_at(whole, ["choices"])), "active": entry.choice}
    if leader := buffer.parsed[0].entries.get(str(whole.get("follows"))):
        form["chooser"] = leader.key[:2]
    return form


def locate_problems(problems: Iterable[Problem], buffer: TextBuffer) -> list[dict[str, Any]]:
    """The problems in line order, each with the parameter or wire inputs that it concerns."""
    ordered = sorted(problems, key=lambda problem: (problem.file != buffer.name, problem.line or 0))
    return [_locate_problem(problem, buffer) for problem in ordered]


def _locate_problem(problem: Problem, buffer: TextBuffer) -> dict[str, Any]:
    if problem.file not in (None, buffer.name):
        inner = os.path.normpath(problem.file or "")
        return {"message": str(problem), "block": _entry_using(inner, buffer) or problem.block}
    found: dict[str, Any] = {"message": problem.message, "line": problem.line}
    found["block"] = problem.block
    with suppress(InputError):  # Nothing is drawn, so there is nothing to mark.
        netlist = buffer.parsed[0]
        entry = netlist.entries.get(problem.block or "")
        match problem.place:
            case ("wires", int(index), *_):
                links = buffer.links(netlist.document.data["wires"][index])
                found["inputs"] = [
                    link.target
                    for link in links
                    if problem.block in (link.tail.partition(".")[0], link.target[0])
                ]
            case ("outputs", str(name)) if name in buffer.unwired_outputs:
                found |= {"block": name, "message": "this output has no wire. Draw one to it."}
            case ("parameters" | "simulation" as section, name, *_):
                found["path"] = [section, name]
            case place if entry and place[: len(entry.key)] == entry.key:
                found["parameter"] = next(iter(place[len(entry.key) :]), None)
                found["path"] = place
    return found


def _entry_using(file: str, buffer: TextBuffer) -> str | None:
    """The entry that reads this other diagram."""
    with suppress(InputError):
        netlist = buffer.parsed[0]
        for name, entry in netlist.entries.items():
            named = str(_at(netlist.document.data, entry.key).get("diagram"))
            if buffer.name_of(named) == file:
                return name
    return None
