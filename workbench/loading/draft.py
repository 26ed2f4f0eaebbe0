"""An unchecked diagram document, together with the plugins that it may use."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from senseloop.diagrams import shipped
from senseloop.engine.core import Document
from senseloop.engine.diagram import (
    BuiltEntry,
    Circuit,
    Environment,
    Netlist,
    connect,
    override,
    parse_document,
    read_document,
)
from senseloop.engine.errors import InputError, Key, Problem, suggest
from senseloop.engine.running import compile_job, connect_live, designed_netlist
from senseloop.loading.library import Plugin, library_with
from senseloop.loading.paths import named_files
from senseloop.loading.plugin_files import import_plugin


@dataclass(frozen=True)
class Draft:
    document: Document
    plugins: tuple[Plugin, ...] = ()
    problems: tuple[Problem, ...] = ()
    """Errors in the YAML that did not stop it from being parsed."""
    mirror: Path | None = None
    """On a cluster worker, the folder of unpacked files that replaces the file system's root."""
    link_targets: dict[Path, Path] = field(default_factory=dict, compare=False)
    """The linked folders that reading has met. Copies share it, and take it to the cluster."""
    source: Path | None = None
    """The file that it was read from."""

    @classmethod
    def of_file(cls, source: str | Path, plugins: Iterable[Plugin] = ()) -> Self:
        """Reads the file at a path, or the shipped diagram of that name."""
        path, file = Path(source), str(source)
        if not path.is_file():
            if file not in shipped():
                hint = "Check the path." if path.suffix else suggest(file, shipped())
                raise InputError(f"there is no such file or shipped diagram. {hint}", file=file)
            path, file = shipped()[file], f"{file}.yaml"
        document, problems = read_document(path.absolute(), file)
        return cls(document, tuple(plugins), tuple(problems), source=path.absolute())

    @classmethod
    def of_text(cls, text: str, file: str, folder: Path, plugins: Iterable[Plugin] = ()) -> Self:
        document, problems = parse_document(text, file, folder.absolute())
        return cls(document, tuple(plugins), tuple(problems))

    @property
    def name(self) -> str:
        return Path(self.document.file).stem

    def inputs(self, over: Mapping[str, Any] | None = None) -> list[Path]:
        """The diagram's file, the files that it or `over` names, and what its plugins load."""
        plugins = [Path(plugin) for plugin in self.plugins if not isinstance(plugin, type)]
        for plugin in tuple(plugins):
            with suppress(InputError):
                plugins += import_plugin(plugin).files
        named = named_files([self.document.data, {"set": dict(over or {})}], self.document.folder)
        return [*filter(None, [self.source]), *plugins, *named]

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """With each dotted path set to its value, as by `--set`."""
        return replace(self, document=override(self.document, values))

    def netlist(self, made: dict[Key, BuiltEntry] | None = None) -> tuple[Netlist, list[Problem]]:
        """Builds the blocks and runs the design steps. Raises InputError if nothing is readable.

        `made` caches built entries, so drafts from `with_values` rebuild only what differs.
        """
        path = (self.document.folder / Path(self.document.file).name).resolve()
        environment = Environment(
            library_with(self.plugins), self.mirror, (path,), self.link_targets
        )
        if made is not None:
            environment = replace(environment, made=made)
        try:
            netlist, problems = designed_netlist(self.document, environment)
        except InputError as error:
            raise InputError.of([*self.problems, *error.problems]) from None
        return netlist, [*self.problems, *problems]

    def circuit(self, made: dict[Key, BuiltEntry] | None = None) -> Circuit:
        """Raises InputError with every problem of the blocks and their wires."""
        netlist, problems = self.netlist(made)
        try:
            circuit = connect(netlist)
        except InputError as error:
            problems += error.problems
        if problems:
            raise InputError.of(sorted(problems, key=lambda p: (p.file or "", p.line or 0)))
        return circuit

    def check(self) -> list[Problem]:
        """Every problem that prevents a run. A diagram with `inputs` is checked as a subsystem."""
        try:
            circuit = self.circuit()
            if not (circuit.netlist.inports or circuit.netlist.outputs):
                compile_job(circuit)
        except InputError as error:
            return [] if self.live_netlist() else list(error.problems)
        return []

    def live_netlist(self) -> Netlist | None:
        """The netlist if it is valid with sampled inputs, as `Live` gives them; or else None."""
        with suppress(InputError):
            netlist, problems = self.netlist()
            if netlist.inports and not problems and connect_live(netlist, {}):
                return netlist
        return None
