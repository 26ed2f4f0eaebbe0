"""A netlist whose signals all have their channels, and whose blocks are prepared."""

import warnings
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import networkx as nx

from senseloop.engine.core import Block, Interface, Port, Signal
from senseloop.engine.diagram.netlist import Netlist, Source
from senseloop.engine.errors import InputError, InputWarning, Problem, suggest
from senseloop.engine.model import Tap

_INFERENCE_ROUNDS = 30
_READING_ROUNDS = 4
"""In a loop of only delays and sums, readings would get later with every round."""


@dataclass(frozen=True, eq=False)
class Circuit:
    netlist: Netlist
    blocks: Mapping[str, Block]
    inputs: Mapping[str, Signal] = field(default_factory=dict)
    """The signals that the diagram's own inputs were given."""

    def tap(self, source: Source) -> tuple[Tap, Signal]:
        """Where a source's values are, and what they are."""
        block = self.blocks[source.block]
        port = list(block.output_ports()).index(source.port)
        signal = block.outgoing[port]
        if not source.pick:
            return Tap(source.block, port), signal
        try:
            places = signal.find(source.pick)
        except InputError as error:
            word, ports = source.pick.partition(".")[0], block.output_ports()
            hint = suggest(word, [*ports, *signal.groups])
            message = f"it has no output or channel '{word}'. {hint}"
            if word in signal.groups:
                message = str(error)
            raise InputError.of(
                [self.netlist.document.problem(message, source.key, source.block)]
            ) from None
        return Tap(source.block, port, places), signal.pick(places)


class WiringAware(Interface):
    """A block that needs to know what feeds it, as an estimator does."""

    @abstractmethod
    def with_wiring(self, circuit: Circuit, name: str) -> Self:
        """A copy of the prepared block, which has that name in the circuit."""


def connect(netlist: Netlist, inputs: Mapping[str, Signal] | None = None) -> Circuit:
    """Infers every signal, given those of the diagram's own inputs. Raises with every problem."""
    inference = _Inference(netlist, inputs or {})
    graph = nx.DiGraph()
    graph.add_nodes_from(sorted(netlist.blocks))
    graph.add_edges_from(sorted((wire.block, block) for (block, _), wire in netlist.wires.items()))
    stages = nx.condensation(graph)
    for stage in nx.topological_sort(stages):
        names = sorted(name for name in stages.nodes[stage]["members"] if name in netlist.blocks)
        if len(names) > 1 or (names and graph.has_edge(names[0], names[0])):
            names = list(nx.dfs_postorder_nodes(graph.subgraph(names), names[0]))[::-1]
            inference.infer_sizes(names)
        for name in names:
            inference.finish(name)
    for source in [*netlist.outputs.values(), *(netlist.record or {}).values()]:
        try:
            if source.block in inference.blocks:
                inference.circuit.tap(source)
        except InputError as error:
            inference.problems.extend(error.problems)
    for name in list(inference.blocks):
        inference.complete(name, graph)
    if inference.problems:
        raise InputError.of(inference.problems)
    done = inference.blocks
    return Circuit(
        netlist, {name: done[name] for name in netlist.blocks if name in done}, inputs or {}
    )


class _Inference:
    """A block that is fed by a faulty one is skipped, so that one fault is one problem."""

    def __init__(self, netlist: Netlist, inputs: Mapping[str, Signal]) -> None:
        self.netlist, self.inputs = netlist, inputs
        self.blocks: dict[str, Block] = {}
        self.circuit = Circuit(netlist, self.blocks)
        self.problems: list[Problem] = []
        self.faulty = {source.block for source in netlist.wires.values()} - netlist.blocks.keys()

    def signal(self, name: str, port: Port) -> Signal:
        source = self.netlist.wires.get((name, port.name))
        if source is not None and source.block in self.blocks:
            return self.circuit.tap(source)[1]
        return self.inputs.get(name) or port.unwired_signal()

    def infer_sizes(self, loop: Sequence[str]) -> None:
        """Passes sizes round a feedback loop, starting from single channels, until none changes."""
        for done in range(_INFERENCE_ROUNDS):
            changed = resized = False
            for name in loop:
                block, before = self.netlist.blocks[name], self.blocks.get(name)
                with suppress(Exception):  # `finish` reports what still fails on the final sizes
                    inputs = [self.provisional(name, port) for port in block.input_ports()]
                    after = self.blocks[name] = block.connected(inputs, final=False)
                    changed |= before is None or _known(before, done) != _known(after, done)
                    resized |= before is None or _sizes(before) != _sizes(after)
            if not changed:
                return
        if resized:
            message = (
                f"the signals in the loop through {', '.join(loop[:8])} grow without end. "
                "Feed back only some channels, picked as block.port.name."
            )
            self.problems += self.netlist.entries[loop[0]].problems(InputError(message))

    def provisional(self, name: str, port: Port) -> Signal:
        try:
            return self.signal(name, port)
        except InputError:
            return port.unwired_signal()

    def finish(self, name: str) -> None:
        block = self.netlist.blocks[name]
        ports = block.input_ports()
        sources = (self.netlist.wires.get((name, port.name)) for port in ports)
        if any(source and source.block in self.faulty for source in sources):
            self.faulty.add(name)
            return
        try:
            self.blocks[name] = block.connected([self.signal(name, port) for port in ports])
        except Exception as error:
            self.faulty.add(name)
            self.problems += self.netlist.entries[name].problems(error)

    def complete(self, name: str, graph: nx.DiGraph) -> None:
        """Shows a block its wires and gives its warnings, unless it is fed by a faulty one."""
        block = self.blocks[name]
        if name in self.faulty:
            return
        try:
            if isinstance(block, WiringAware):
                if self.faulty and self.faulty & nx.ancestors(graph, name):
                    return
                block = self.blocks[name] = block.with_wiring(self.circuit, name)
            cautions = list(block.cautions())
        except Exception as error:
            self.problems += self.netlist.entries[name].problems(error)
            return
        for caution in cautions:
            for problem in self.netlist.entries[name].problems(caution):
                warnings.warn(str(problem), InputWarning, stacklevel=1)


def _known(block: Block, rounds: int) -> Sequence[Signal]:
    if rounds < _READING_ROUNDS:
        return block.outgoing
    return [replace(signal, readings=None) for signal in block.outgoing]


def _sizes(block: Block) -> list[int]:
    return [signal.size for signal in block.outgoing]
