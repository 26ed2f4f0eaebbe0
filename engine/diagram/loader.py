"""From a document to a netlist. An entry is built when first named, so in dependency order.

Reading runs no design step. One that has not run is listed as `pending`, and the entries that need
its result are left out, to be built when the document is read again.
"""

import os
import re
from collections.abc import Iterator, Mapping, Set
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from senseloop.engine import limits
from senseloop.engine.core import Block, DesignStep, Document, Entry, Role
from senseloop.engine.diagram.constants import evaluate_parameters
from senseloop.engine.diagram.library import Library
from senseloop.engine.diagram.netlist import Inport, Netlist, Source
from senseloop.engine.diagram.overrides import override
from senseloop.engine.diagram.paths import link_target, normalised
from senseloop.engine.diagram.sections import Sections, Simulation
from senseloop.engine.diagram.variant import Variant, active_choice, is_variant
from senseloop.engine.diagram.wires import WireReader
from senseloop.engine.diagram.yaml_file import read_document
from senseloop.engine.errors import InputError, Key, Problem, suggest
from senseloop.engine.parameters import AlreadyReported, Component, Scope, validated

_ROLES: dict[str, Role] = {
    "inputs": "input",
    "models": "model",
    "design": "design",
    "blocks": "block",
}
ENTRY_NAME = re.compile(r"\w(?:[\w -]*\w)?")
_REFERENCE_DEPTH = 40


@dataclass
class BuiltEntry:
    """A component, with all that it was made from."""

    spec: Any
    parameters: Any
    named: dict[str, Any] = field(default_factory=dict)
    files: set[Path] = field(default_factory=set)
    block_count: int = 0
    component: Any = None
    designed: bool = False
    """For a design step: whether it has run."""
    found: Any = None
    """Its result, or the exception that it raised."""


@dataclass(frozen=True)
class Environment:
    """What reading a diagram needs besides its document."""

    library: Library
    mirror: Path | None = None
    """A folder that stands for the root of the file system, where a job's files were unpacked."""
    including: tuple[Path, ...] = ()
    """The files on the way from the outermost diagram to this one."""
    link_targets: dict[Path, Path] = field(default_factory=dict)
    """Where each folder before a `..` really is. A mirror has no links, so there this is read."""
    made: dict[Key, BuiltEntry] = field(default_factory=dict)
    """From earlier readings of this diagram, perhaps with other values set, to be reused."""
    inner: dict[Any, tuple[Document, list[Problem], dict[Key, BuiltEntry]]] = field(
        default_factory=dict
    )
    """For each file that it names, by path and values: the document, its problems and `made`."""
    netlists: dict[Any, Netlist | None] = field(default_factory=dict)
    """Of those files, in this reading. None for one that waits for a design step."""
    pending: list[tuple[str, BuiltEntry]] = field(default_factory=list)
    """The design steps that this reading found ready to run, with their names."""


def read_netlist(document: Document, environment: Environment) -> tuple[Netlist, list[Problem]]:
    """As much of the diagram as can be read, and all its problems but those of signal sizes."""
    loader = _Loader(document, environment)
    return loader.netlist_here(), loader.problems


class _Loader(Scope):
    def __init__(self, document: Document, environment: Environment) -> None:
        self.document, self.environment = document, environment
        self.problems: list[Problem] = []
        self.sections = self.read_sections()
        self.parameters, problems = evaluate_parameters(self.sections.parameters, document)
        self.problems += problems
        self.entries: dict[str, Entry] = {}
        self.specs: dict[str, Any] = {}
        self.built: dict[str, Any] = {}
        self.designs: dict[str, tuple[DesignStep, Any]] = {}
        self.building: list[str] = []
        self.making: list[BuiltEntry] = []
        self.links: list[tuple[str, str]] = []
        self.files: set[Path] = set()
        self.block_count = len(self.sections.blocks)
        self.waiting = False
        """Whether an entry waits for a design step, here or in a file that this one names."""
        self.check_count()
        for section, role in _ROLES.items():
            for name, spec in getattr(self.sections, section).items():
                self.declare(Entry(name, role, document, (section, name)), spec)

    def read_sections(self) -> Sections:
        """The sections. A faulty one is reported and left out, unless all else depends on it."""
        data = {} if self.document.data is None else self.document.data
        try:
            return validated(Sections, data, Scope(), "section")
        except InputError as error:
            self.note(error, ())
            faulty = {problem.key[:1] for problem in error.problems}
        if faulty & {(), ("format",), ("parameters",), *((section,) for section in _ROLES)}:
            raise InputError.of(self.problems)
        return Sections(**{key: value for key, value in data.items() if (key,) not in faulty})

    def declare(self, entry: Entry, spec: Any) -> None:
        with self.reporting(entry):
            if entry.name in self.entries:
                other = self.entries[entry.name].key[0]
                raise ValueError(f"this name is also used under `{other}`. Rename one.")
            self.entries[entry.name] = entry
            if not ENTRY_NAME.fullmatch(entry.name):
                raise ValueError("a name has letters, digits, _ and -, and no dots. Rename it.")
            if is_variant(spec):
                entry = self.entries[entry.name] = replace(entry, type=Variant.__name__)
                validated(Variant, _without_type(spec), self)
                choice = active_choice(self.document.data, spec)
                entry = replace(entry, key=(*entry.key, "choices", choice), choice=choice)
                spec = spec["choices"][choice]
            kind = spec.get("type", "") if isinstance(spec, dict) else ""
            self.entries[entry.name] = replace(entry, type=str(kind))
            self.specs[entry.name] = spec

    def netlist_here(self) -> Netlist:
        for name in self.entries:
            self.build(name)
        blocks = {
            name: self.built[name]
            for name, entry in self.entries.items()
            if entry.role in ("block", "input") and self.built[name] is not None
        }
        links = list(dict.fromkeys(self.links))
        spare_ports = {name: self.read_other_choices(name) for name in self.entries}
        wires = WireReader(self.document, self.entries, blocks, spare_ports)
        for index, chain in enumerate(self.sections.wires):
            wires.read(chain, ("wires", index))
        wires.note_unwired_inputs()
        outputs = {
            name: source
            for name, end in self.sections.outputs.items()
            if (source := wires.source(end, ("outputs", name)))
        }
        record = self.read_record(wires)
        self.problems += wires.problems
        return Netlist(
            blocks,
            wires.wires,
            outputs,
            record,
            self.read_simulation(),
            self.document,
            self.entries,
            self.designs,
            {name: self.built[name] for name in self.sections.models if self.built.get(name)},
            links,
            self.parameters,
            frozenset(self.files),
            self.block_count,
        )

    def read_record(self, wires: WireReader) -> dict[str, Source] | None:
        if self.sections.record is None:
            return None
        record = {}
        for index, end in enumerate(self.sections.record):
            source = wires.source(end, ("record", index))
            # An output that only other choices of a variant have is left out.
            if source and source.pick.partition(".")[0] not in wires.spare_ports[source.block]:
                record[end] = source
        return record

    def read_simulation(self) -> Simulation:
        try:
            return validated(Simulation, self.sections.simulation, self, "simulation setting")
        except InputError as error:
            self.note(error, ("simulation",))
            return Simulation(stop=1)

    def build(self, name: str) -> None:
        if name in self.built:
            return
        entry, found = self.entries[name], None
        self.building.append(name)
        with self.reporting(entry):
            if name in self.specs:
                made = self.construct(entry, self.specs[name])
                found = self.design_result(name, made) if entry.role == "design" else made.component
        self.building.pop()
        self.built[name] = found
        self.check_count()

    def design_result(self, name: str, step: BuiltEntry) -> Any:
        if not step.designed:
            self.environment.pending.append((name, step))
            self.waiting = True
        elif isinstance(step.found, Exception):
            raise step.found
        else:
            self.designs[name] = (step.component, step.found)
        return step.found

    def construct(self, entry: Entry, spec: Any) -> BuiltEntry:
        if entry.role == "input":
            return self.built_entry(entry, spec, Inport, {"default": spec})
        if not isinstance(spec, dict) or "type" not in spec:
            raise ValueError("it has no `type`. Write it as {type: Gain, gain: 2}.")
        kind = self.environment.library.get(str(spec["type"]))
        if kind is None:
            hint = suggest(spec["type"], self.environment.library)
            raise InputError(f"unknown type '{spec['type']}'. {hint}", key=("type",))
        if not issubclass(kind, DesignStep if entry.role == "design" else Block):
            section = "design" if issubclass(kind, DesignStep) else "blocks"
            raise ValueError(f"a {kind.__name__} cannot stand here. Move it under `{section}`.")
        return self.built_entry(entry, spec, kind, _without_type(spec))

    def built_entry(self, entry: Entry, spec: Any, kind: type[Component], data: Any) -> BuiltEntry:
        """That of an earlier reading if it is still current, which lets the design stage end."""
        made = self.environment.made.get(entry.key)
        if made is not None and self.is_current(made, spec):
            self.files |= made.files
            self.block_count += made.block_count
        else:
            self.making.append(made := BuiltEntry(spec, self.document.data.get("parameters")))
            try:
                made.component = validated(kind, data, self)
            finally:
                self.making.pop()
            self.environment.made[entry.key] = made
        return made

    def is_current(self, made: BuiltEntry, spec: Any) -> bool:
        """An override copies only what it changes, so the rest of a document keeps its identity."""
        if made.spec is not spec or made.parameters is not self.document.data.get("parameters"):
            return False
        try:
            return all(self.component(name) is found for name, found in made.named.items())
        except ValueError:  # which validating again puts into words
            return False

    def read_other_choices(self, name: str) -> set[str]:
        """Checks a variant's inactive choices, and gives the names of their ports."""
        entry, ports = self.entries[name], set[str]()
        if entry.choice is None:
            return ports
        self.building.append(name)
        section = str(entry.key[0])
        for choice, spec in getattr(self.sections, section)[name]["choices"].items():
            other = replace(entry, key=(*entry.key[:-1], choice))
            with self.reporting(other):
                block = self.construct(other, spec).component if choice != entry.choice else None
                if isinstance(block, Block):
                    ports |= {*(port.name for port in block.input_ports()), *block.output_ports()}
        self.building.pop()
        return ports

    def component(self, name: str) -> Any:
        if name not in self.entries:
            raise ValueError(f"there is no entry '{name}'. {suggest(name, self.entries)}")
        if name in self.building:
            cycle = " -> ".join([*self.building[self.building.index(name) :], name])
            raise ValueError(f"these entries need each other: {cycle}. Break the circle.")
        if len(self.building) > _REFERENCE_DEPTH:
            raise ValueError(f"entries name each other past the limit of {_REFERENCE_DEPTH} deep.")
        self.links += [(name, user) for user in self.building[-1:]]
        self.build(name)
        if self.built[name] is None:
            raise AlreadyReported
        for made in self.making[-1:]:
            made.named[name] = self.built[name]
        return self.built[name]

    def file(self, path: str) -> Path:
        folder, mirror = self.document.folder, self.environment.mirror
        targets = self.environment.link_targets

        def target(link: Path) -> Path:
            if not mirror:
                targets[link] = link_target(link)
            return targets.get(link, link)

        if mirror:
            found = normalised(Path(mirror.anchor, folder.relative_to(mirror), path), target)
            found = mirror.joinpath(*found.parts[1:])
        else:
            found = normalised(folder / path, target)
        self.note_use({found}, 0)
        return found

    def netlist(self, path: Path, values: Mapping[str, Any]) -> Netlist:
        environment, key = self.environment, (path.resolve(), repr(values))
        if key[0] in environment.including:
            raise ValueError(f"'{path.name}' includes itself. Break the circle.")
        if len(environment.including) >= limits.DIAGRAM_DEPTH:
            raise ValueError(f"files nest past the limit of {limits.DIAGRAM_DEPTH} levels.")
        if key not in environment.netlists:
            if key not in environment.inner:
                folder = Path(self.document.file).parent
                file = os.path.normpath(folder / os.path.relpath(path, self.document.folder))
                document, problems = read_document(path, file)
                environment.inner[key] = override(document, values), problems, {}
            document, problems, made = environment.inner[key]
            including = (*environment.including, key[0])
            loader = _Loader(document, replace(environment, including=including, made=made))
            read = loader.netlist_here()
            if problems or loader.problems:
                raise _InnerFault.of([*problems, *loader.problems])
            environment.netlists[key] = None if loader.waiting else read
        if (netlist := environment.netlists[key]) is None:
            self.waiting = True
            raise AlreadyReported
        self.note_use(netlist.files, netlist.block_count)
        return netlist

    def note_use(self, files: Set[Path], block_count: int) -> None:
        users: list[_Loader | BuiltEntry] = [self, *self.making[-1:]]
        for user in users:
            user.files |= files
            user.block_count += block_count

    def check_count(self) -> None:
        if self.block_count > limits.BLOCKS:
            message = f"there are more blocks than the limit of {limits.BLOCKS:,}. Use vectors."
            raise _InnerFault.of([self.document.problem(message, ("blocks",))])

    @contextmanager
    def reporting(self, entry: Entry) -> Iterator[None]:
        """Notes an error as a problem of the entry, and goes on."""
        try:
            yield
        except Exception as error:
            # Going on inside a nested file could repeat one fault an exponential number of times.
            if isinstance(error, _InnerFault) and len(self.environment.including) > 1:
                raise
            self.problems += entry.problems(error)

    def note(self, error: InputError, key: Key) -> None:
        self.problems += [self.document.problem(p.message, (*key, *p.key)) for p in error.problems]


class _InnerFault(InputError):
    """A file that a diagram names is faulty."""


def _without_type(spec: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in spec.items() if key != "type"}
