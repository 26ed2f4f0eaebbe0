"""The syntax of wires and signals: `block.port.channel -> block.port`."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

from senseloop.engine.core import Block, Document, Entry
from senseloop.engine.diagram.netlist import Source
from senseloop.engine.errors import Key, Problem, suggest


def ends_of(chain: Any) -> list[str]:
    """The ends in a chain such as `a -> b.y -> c`. There are none if it is not text."""
    return [end.strip() for end in chain.split("->")] if isinstance(chain, str) else []


def links(
    ends: Sequence[str], ports: Callable[[str], tuple[Sequence[str], Sequence[str]]]
) -> Iterator[tuple[str, str]]:
    """A chain as wires with two ends each. `ports` gives a block's inputs and outputs.

    Inside a chain a block is both fed and read, and names a port for only one of those.
    """

    def names_output(end: str) -> bool:
        name, _, rest = end.partition(".")
        inputs, outputs = ports(name)
        return rest not in inputs and rest.partition(".")[0] in outputs

    for place, (tail, head) in enumerate(pairwise(ends)):
        yield (
            tail.partition(".")[0] if place and not names_output(tail) else tail,
            head.partition(".")[0] if place < len(ends) - 2 and names_output(head) else head,
        )


class WireReader:
    """Reads wires between `blocks`. An entry that is not among them could not be read."""

    def __init__(
        self,
        document: Document,
        entries: Mapping[str, Entry],
        blocks: Mapping[str, Block],
        spare_ports: Mapping[str, Collection[str]],
    ) -> None:
        self.document, self.entries, self.blocks = document, entries, blocks
        self.spare_ports = spare_ports
        """The ports of a variant's other choices."""
        self.wires: dict[tuple[str, str], Source] = {}
        self.problems: list[Problem] = []
        self.miswired: set[str] = set()

    def read(self, chain: Any, key: Key) -> None:
        ends = ends_of(chain)
        if len(ends) < 2 or not all(ends):
            message = f"cannot read the wire '{chain}'. Write it as block.port -> block.port."
            self.problems.append(self.document.problem(message, key))
            return
        for tail, head in links(ends, self.ports):
            self.join(self.source(tail, key) or Source("", ""), head, key)

    def ports(self, name: str) -> tuple[Sequence[str], Sequence[str]]:
        if name not in self.blocks:
            return (), ()
        block = self.blocks[name]
        return [port.name for port in block.input_ports()], block.output_ports()

    def source(self, end: str, key: Key) -> Source | None:
        name, _, rest = end.partition(".")
        port, _, pick = rest.partition(".")
        if not self.exists(name, key):
            return None
        if name not in self.blocks:
            return Source(name, port or "out", pick, key)
        ports = self.blocks[name].output_ports()
        if port in ports:
            return Source(name, port, pick, key)
        if not ports:
            self.note("it has no output. Take the signal from another block.", key, name)
            return None
        return Source(name, ports[0], rest, key)

    def join(self, source: Source, end: str, key: Key) -> None:
        name, _, port = end.partition(".")
        if not self.exists(name, key):
            return
        ports = [port or "in"]
        if name in self.blocks:
            ports = [port.name for port in self.blocks[name].input_ports()]
        port = port or next(iter(ports), "")
        if self.entries[name].role == "input":
            self.note("it is an input of the diagram, so wires can only start there.", key, name)
        elif port not in ports and port not in self.spare_ports.get(name, ()):
            self.miswired.add(name)
            missing = f"no input '{port}'. {suggest(port, ports)}"
            self.note(f"it has {missing if ports else 'no inputs. Remove the wire.'}", key, name)
        elif (name, port) in self.wires and name in self.blocks:
            self.miswired.add(name)
            remedy = f"Name the port, one of {', '.join(ports)}" if len(ports) > 1 else "Remove one"
            message = f"input '{port}' has two wires. {remedy}, or join them with a Sum or a Mux."
            self.note(message, key, name)
        elif port in ports:
            self.wires[name, port] = source

    def exists(self, name: str, key: Key) -> bool:
        entry = self.entries.get(name)
        if entry is None:
            wired = [other for other, one in self.entries.items() if one.role in ("block", "input")]
            self.note(f"there is no block '{name}'. {suggest(name, wired)}", key)
        elif entry.role in ("model", "design"):
            self.note(f"a {entry.role} entry has no signals. Move it under `blocks`.", key, name)
        return entry is not None and entry.role in ("block", "input")

    def note_unwired_inputs(self) -> None:
        for name, block in self.blocks.items():
            entry = self.entries[name]
            for port in block.input_ports() if entry.role == "block" else ():
                unwired = port.default is None and (name, port.name) not in self.wires
                if unwired and name not in self.miswired:
                    message = (
                        f"input '{port.name}' has no wire. Add one: SOURCE -> {name}.{port.name}"
                    )
                    self.note(message, entry.key, name)
                if unwired:
                    self.wires[name, port.name] = Source("", "")

    def note(self, message: str, key: Key, block: str | None = None) -> None:
        self.problems.append(self.document.problem(message, key, block))
