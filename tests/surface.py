"""The public surface, a line for each name. Run as a script, it adds new ones to surface.txt."""

import dataclasses
import inspect
import re
from pathlib import Path

import typer

import senseloop
from senseloop import plugin
from senseloop.analysis.linearisation import Linearisation, Observability
from senseloop.blocks import standard_library
from senseloop.cli import application
from senseloop.diagrams import shipped
from senseloop.engine.diagram import Sections, Simulation
from senseloop.engine.errors import Problem
from senseloop.fitting.fit import Fit
from senseloop.loading.draft import Draft
from senseloop.reference.blocks import describe
from senseloop.reference.schema import schema_of
from senseloop.studies.findings import Findings, Table

PROMISED = Path(__file__).with_name("surface.txt")
DOCS = Path(__file__).parents[1] / "docs"
RETURNED = [Findings, Table, Fit, Linearisation, Observability, Problem]


def surface():
    return {*_python(), *_commands(), *_parameters(), *_ports(), *_shipped()}


def _python():
    """A class's public members are those that the manual names."""
    manual = _words_in_code("python", "studies", "analysis", "own-data")
    for module, documented in ((senseloop, manual), (plugin, _words_in_code("own-blocks"))):
        for name in module.__all__:
            yield from _named(f"{module.__name__}.{name}", getattr(module, name), documented)
    for kind in RETURNED:
        yield from _named(kind.__name__, kind, manual)


def _words_in_code(*pages):
    text = "".join((DOCS / f"{page}.md").read_text(encoding="utf-8") for page in pages)
    code = " ".join(re.findall(r"```python.*?```|`[^`\n]+`", text, re.S))
    return set(re.findall(r"\w+", code)) - {"of", "place", "lag"}  # which mean other things there


def _named(path, value, documented):
    yield path
    if not getattr(value, "__module__", "").startswith("senseloop"):
        return
    if inspect.isclass(value):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for name in documented & {*vars(value), *(field.name for field in fields)}:
            yield from _named(f"{path}.{name}", getattr(value, name, None), documented)
    if inspect.isroutine(value) or value is senseloop.Live:
        arguments = [
            one for one in inspect.signature(value).parameters.values() if one.name != "self"
        ]
        for place, one in enumerate(arguments):
            yield f"{path}({one.name}{f' at {place}' if one.kind < one.KEYWORD_ONLY else ''})"


def _commands():
    for name, command in typer.main.get_command(application()).commands.items():
        for one in command.params:
            yield from (f"senseloop {name} {flag}" for flag in (*one.opts, *one.secondary_opts))


def _parameters():
    for name, kind in {"diagram": Sections, "simulation": Simulation, **standard_library()}.items():
        yield name
        schema = schema_of(kind)
        for owner, part in {"": schema, **schema.get("$defs", {})}.items():
            for parameter, declared in part.get("properties", {}).items():
                path = ".".join(filter(None, (name, owner, parameter)))
                yield from (path, *(f"{path} = {option}" for option in declared.get("enum", ())))


def _ports():
    for name, kind in standard_library().items():
        for side, text in re.findall(r"(In|Out)puts: ([^.]*)", describe(kind).ports):
            yield from (f"{name} {side.lower()}put {port}" for port in text.split("`")[1::2])


def _shipped():
    for name in shipped():
        yield f"shipped {name}"
        data = {} if name.startswith("lesson") else Draft.of_file(name).document.data
        for entry, spec in (data.get("design", {}) | data.get("blocks", {})).items():
            yield f"shipped {name} {entry}"
            yield from (f"shipped {name} {entry} {choice}" for choice in spec.get("choices", ()))


if __name__ == "__main__":
    kept = PROMISED.read_text().splitlines() if PROMISED.exists() else []
    PROMISED.write_text("".join(f"{line}\n" for line in sorted(surface() | set(kept))))
