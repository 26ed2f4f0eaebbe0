"""The parts of a diagram that an analysis is about, with their inputs and outputs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import networkx as nx

from senseloop.blocks.dynamics.holds import TransportDelay
from senseloop.blocks.dynamics.linear import TransferFunction
from senseloop.engine import symbolic
from senseloop.engine.compiling import expand
from senseloop.engine.core import Block, with_symbols
from senseloop.engine.diagram import Circuit, Inport, Source
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.model import Part, Tap, standalone
from senseloop.engine.running import Recorded, every_output

PADE_ORDER = 4


@dataclass(frozen=True)
class Selection:
    """Every input that has no wire is fed by an `Inport` of the name `block.port`."""

    parts: Mapping[str, Part]
    inputs: Sequence[str]
    """The parts whose outputs are the inputs of the whole."""
    outputs: Mapping[str, Recorded]
    prefix: str = ""
    """What names leave out: that of the model, if one is analysed alone."""
    notes: tuple[str, ...] = ()


def whole_diagram(circuit: Circuit) -> Selection:
    """All that has state, but for the sensors and estimators that feed nothing back."""
    netlist, expansion = circuit.netlist, expand(circuit)
    if not circuit.blocks:
        raise InputError(f"it has no blocks. Name a model. {suggest('', netlist.entries)}")
    parts = _with_inports(expansion.parts)
    wiring = _wiring(parts)
    estimators = {name for name, part in parts.items() if "estimate" in part.block.output_ports()}
    dynamic = {name for name, part in parts.items() if _has_memory(part.block)}
    core = _upstream(wiring, (dynamic - estimators) or dynamic)

    def tapped(sources: Mapping[str, Source]) -> dict[str, Recorded]:
        found = {name: circuit.tap(source) for name, source in sources.items()}
        return {
            name: Recorded(expansion.real(tap), signal) for name, (tap, signal) in found.items()
        }

    def follows(name: str) -> bool:
        """Whether it is no more than a function of the core and the sources."""
        extra = [parts[one] for one in _upstream(wiring, [name]) - core]
        return all(is_source(p) or not (p.block.sampled or _has_memory(p.block)) for p in extra)

    if not (outputs := tapped(netlist.outputs)):
        for sources in (netlist.record or {}, every_output(circuit)):
            outputs = outputs or {
                name: one
                for name, one in tapped(sources).items()
                if follows(one.tap.block) and not is_source(parts[one.tap.block])
            }
    kept = core | _upstream(wiring, [one.tap.block for one in outputs.values()])
    return _selection({name: part for name, part in parts.items() if name in kept}, outputs)


def one_model(circuit: Circuit, name: str) -> Selection:
    """A block or subsystem cut from its wires, an entry of `models`, or a designed model."""
    netlist = circuit.netlist
    found = {name: result for name, (_, result) in netlist.designs.items()}
    known = {n: b for n, b in {**netlist.models, **found}.items() if isinstance(b, Block)}
    if name not in circuit.blocks and name not in known:
        hint = suggest(name, [*circuit.blocks, *known])
        raise InputError(f"there is no block or model '{name}'. {hint}", file=netlist.document.file)
    try:
        block = circuit.blocks[name] if name in circuit.blocks else standalone(known[name])
    except ValueError as error:
        raise InputError.of(netlist.entries[name].problems(error)) from None
    expansion = expand(Circuit(replace(netlist, wires={}), {name: block}))
    outputs = {
        f"{name}.{port}": Recorded(expansion.real(Tap(name, place)), block.outgoing[place])
        for place, port in enumerate(block.output_ports())
    }
    ports = [f"{name}.{port.name}" for port in block.input_ports()]
    selection = _selection(_with_inports(expansion.parts), outputs)
    return replace(selection, inputs=ports, prefix=f"{name}.")


def feeds(circuit: Circuit, name: str) -> dict[str, Selection]:
    """For each input of a block that is a function of the sources alone, what makes it."""
    expansion, found = expand(circuit), {}
    parts = _with_inports(expansion.parts)
    wiring = _wiring(parts)
    for (block, port), source in circuit.netlist.wires.items():
        if block == name:
            tap, signal = circuit.tap(source)
            output = Recorded(expansion.real(tap), signal)
            before = {one: parts[one] for one in sorted(_upstream(wiring, [output.tap.block]))}
            if not any(_has_memory(part.block) for part in before.values()):
                found[port] = _selection(before, {port: output})
    return found


def is_source(part: Part) -> bool:
    return not any(part.taps) and not _has_memory(part.block)


def _selection(parts: Mapping[str, Part], outputs: Mapping[str, Recorded]) -> Selection:
    delays = {name: _pade(part) for name, part in parts.items() if _is_delay(part.block)}
    notes = [f"'{name}' is a Padé approximation of order {PADE_ORDER}." for name in delays]
    inputs = [name for name, part in parts.items() if is_source(part)]
    return Selection({**parts, **delays}, inputs, outputs, notes=tuple(notes))


def _has_memory(block: Block) -> bool:
    if type(block).initial_state is Block.initial_state:
        return _is_delay(block)
    with symbolic.numpy_on_symbols():
        return bool(with_symbols(block)[0].state_column().numel())


def _is_delay(block: Block) -> bool:
    return isinstance(block, TransportDelay) and block.delay > 0


def _pade(part: Part) -> Part:
    """exp(-s T) ≈ p(-s T) / p(s T)."""
    assert isinstance(part.block, TransportDelay)
    order, delay = PADE_ORDER, part.block.delay
    terms = [math.comb(order, k) / math.perm(2 * order, k) * delay**k for k in range(order + 1)]
    signed = [(-1) ** k * term for k, term in enumerate(terms)]
    lag = TransferFunction(numerator=signed[::-1], denominator=terms[::-1])
    return replace(part, block=lag.connected(part.block.incoming))


def _with_inports(parts: Mapping[str, Part]) -> dict[str, Part]:
    result = {}
    for name, part in parts.items():
        block, taps = part.block, list(part.taps)
        for place, port in enumerate(() if isinstance(block, Inport) else block.input_ports()):
            if taps[place] is None:
                inport = Inport.model_construct(default=port.default)
                fed = inport.connected([block.incoming[place]])
                result[f"{name}.{port.name}"] = Part(fed, (None,), part.entry)
                taps[place] = Tap(f"{name}.{port.name}", 0)
        result[name] = replace(part, taps=tuple(taps))
    return result


def _wiring(parts: Mapping[str, Part]) -> nx.DiGraph:
    graph = nx.DiGraph()
    graph.add_nodes_from(parts)
    graph.add_edges_from((t.block, name) for name, part in parts.items() for t in part.taps if t)
    return graph


def _upstream(wiring: nx.DiGraph, names: Iterable[str]) -> set[str]:
    """Those blocks and all that feeds them."""
    return {
        name for layer in nx.bfs_layers(wiring.reverse(copy=False), list(names)) for name in layer
    }
