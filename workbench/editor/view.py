"""What the page shows of a text: the drawing, each block's values, and the problems."""

import bisect
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from senseloop.drawing import svg
from senseloop.editor.sketch import Sketch
from senseloop.engine.core import Entry
from senseloop.engine.diagram import SECTIONS
from senseloop.engine.errors import InputError, Problem
from senseloop.rewriting.outline import Alias, Data, Node, entries_of, outline, spell, spell_lines

ONE_LINE = 32
"""A mapping that takes more characters than this is shown with an entry on each line."""


def view_of(sketch: Sketch) -> dict[str, Any]:
    """`drawing` is absent if nothing can be read. `checked` says that a check would add nothing."""
    try:
        netlist, problems = sketch.reading
    except InputError as error:
        blank = {"title": "", "description": "", "blocks": [], "checked": True}
        return blank | {"problems": placed(error.problems, sketch)}
    root = Node({}, 0, 0)
    with suppress(InputError):  # A repeated key: there is a drawing, but no forms.
        root = outline(sketch.text)
    data = root.data or {}
    lines = _lines(root, sketch.text)
    blocks = [
        {"name": name, "type": node["type"], "values": [], "lines": lines.get(name)}
        | (_form(netlist.entries[name], data, sketch) if name in lines else {})
        for name, node in sketch.graph.nodes(data=True)
    ]
    return {
        "drawing": svg(sketch.graph),
        "blocks": blocks,
        "problems": placed(problems, sketch),
        "checked": not blocks and not problems,
        "title": sketch.graph.graph["title"],
        "description": str((netlist.document.data or {}).get("description") or ""),
        "parameters": _values(data.get("parameters")),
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
        tall = isinstance(value, dict) and len(spell(value)) > ONE_LINE
        return "\n".join(spell_lines(value)) if tall else spell(value)

    return [(name, shown(value)) for name, value in entries_of(data).items()]


def _form(entry: Entry, data: Data, sketch: Sketch) -> dict[str, Any]:
    """`path` leads to the parameters, and `chooser` to the variant whose `active` decides."""
    whole, spec = _at(data, entry.key[:2]), _at(data, entry.key)
    known = entry.type in sketch.library
    form: dict[str, Any] = {
        "section": entry.key[0],
        "path": entry.key,
        "values": [pair for pair in _values(spec) if pair[0] != "type" or not known],
        "chooser": entry.key[:2],
    }
    if isinstance(file := spec.get("diagram"), str) and file:
        form["opens"] = os.path.normpath(Path(sketch.name).parent / file)
    if "choices" in whole:
        form |= {"choices": list(_at(whole, ["choices"])), "active": entry.choice}
    if leader := sketch.reading[0].entries.get(str(whole.get("follows"))):
        form["chooser"] = leader.key[:2]
    return form


def placed(problems: Iterable[Problem], sketch: Sketch) -> list[dict[str, Any]]:
    """Each problem with the parameter, or the inputs of the wires, that it is about."""
    ordered = sorted(problems, key=lambda problem: (problem.file != sketch.name, problem.line or 0))
    return [_placed(problem, sketch) for problem in ordered]


def _placed(problem: Problem, sketch: Sketch) -> dict[str, Any]:
    if problem.file not in (None, sketch.name):
        inner = os.path.normpath(problem.file or "")
        return {"message": str(problem), "block": _user_of(inner, sketch) or problem.block}
    found: dict[str, Any] = {"message": problem.message, "line": problem.line}
    found["block"] = problem.block
    with suppress(InputError):  # Nothing is drawn, so there is nothing to mark.
        netlist = sketch.reading[0]
        entry = netlist.entries.get(problem.block or "")
        match problem.place:
            case ("wires", int(index), *_):
                links = sketch.links(netlist.document.data["wires"][index])
                found["inputs"] = [
                    link.target
                    for link in links
                    if problem.block in (link.tail.partition(".")[0], link.target[0])
                ]
            case place if entry and place[: len(entry.key)] == entry.key:
                found["parameter"] = next(iter(place[len(entry.key) :]), None)
    return found


def _user_of(file: str, sketch: Sketch) -> str | None:
    """The entry that reads this other diagram."""
    with suppress(InputError):
        netlist = sketch.reading[0]
        for name, entry in netlist.entries.items():
            named = str(_at(netlist.document.data, entry.key).get("diagram"))
            if os.path.normpath(Path(sketch.name).parent / named) == file:
                return name
    return None
