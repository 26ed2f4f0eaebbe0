"""The `Model` that an analysis is about: part of a diagram, with its sources frozen."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from senseloop.analysis.freezing import frozen
from senseloop.blocks.dynamics.holds import TransportDelay
from senseloop.blocks.dynamics.linear import TransferFunction
from senseloop.blocks.estimators.filters.filter import Filter
from senseloop.blocks.plants.plant import Plant
from senseloop.engine import symbolic
from senseloop.engine.compiling import model_of, standalone, with_state_output
from senseloop.engine.core import Block, Delaying, Jumping, NumericBlock, Signal, with_symbols
from senseloop.engine.diagram import Circuit, Inport, Source, Subsystem
from senseloop.engine.errors import InputError, suggest
from senseloop.engine.model import Input, Model, Part, Tap
from senseloop.engine.running import every_output

PADE_ORDER = 4


@dataclass(frozen=True)
class Selection:
    """Every input that has no wire is fed by a source of the name `block.port`."""

    model: Model
    time: float
    """At which the sources are frozen."""
    prefix: str = ""
    """What names leave out: that of the block, if one is analysed alone."""
    notes: tuple[str, ...] = ()
    state_names: Sequence[str] | None = None
    """In place of `block.channel`, for a model whose own output `state` names its states."""


def whole_diagram(circuit: Circuit, time: float) -> Selection:
    """All that has state, except the sensors and estimators that feed nothing back."""
    netlist = circuit.netlist
    if not circuit.blocks:
        raise InputError(f"it has no blocks. Name a model. {suggest('', netlist.entries)}")
    model = model_of(circuit, netlist.outputs)
    parts, outputs = _with_inports(model.parts), model.outputs
    wiring = _wiring(parts)
    estimators = {name for name, part in parts.items() if "estimate" in part.block.output_ports()}
    dynamic = {name for name, part in parts.items() if _has_memory(part.block)}
    core = _upstream(wiring, (dynamic - estimators) or dynamic)

    def follows(name: str) -> bool:
        """Whether it is no more than a function of the core and the sources."""
        extra = [parts[one] for one in _upstream(wiring, [name]) - core]
        return all(_is_source(p) or not (p.block.sampled or _has_memory(p.block)) for p in extra)

    for sources in (netlist.record, every_output(circuit)):
        outputs = outputs or {
            name: tap
            for name, tap in model_of(circuit, sources).outputs.items()
            if follows(tap.block) and not _is_source(parts[tap.block])
        }
    kept = core | _upstream(wiring, [tap.block for tap in outputs.values()])
    return _selection({name: part for name, part in parts.items() if name in kept}, outputs, time)


def one_model(circuit: Circuit, name: str, time: float) -> Selection:
    """A block or subsystem cut from its wires, an entry of `models`, or a designed model."""
    netlist = circuit.netlist
    found = {name: result for name, (_, result) in netlist.designs.items()}
    known = {n: b for n, b in {**netlist.models, **found}.items() if isinstance(b, Block)}
    if name not in circuit.blocks and name not in known:
        hint = suggest(name, [*circuit.blocks, *known])
        raise InputError(f"there is no block or model '{name}'. {hint}", file=netlist.document.file)
    try:
        alone = standalone(known[name]) if name in known else None
    except ValueError as error:
        raise InputError.of(netlist.entries[name].problems(error)) from None
    block = known[name].unwired() if name in known else circuit.blocks[name]
    outputs = {f"{name}.{port}": Source(name, port) for port in block.output_ports()}
    model = model_of(Circuit(replace(netlist, wires={}), {name: block}), outputs)
    state_names = None
    if alone and isinstance(block, Subsystem):
        model = with_state_output(model, f"{name}.")
        state_names = _state_names(alone) if "state" in block.output_ports() else None
    inputs = [f"{name}.{port}" for port in block.input_names]
    selection = _selection(_with_inports(model.parts), model.outputs, time, inputs)
    return replace(selection, prefix=f"{name}.", state_names=state_names)


def _state_names(model: Model) -> Sequence[str] | None:
    """The channels of the output `state` if it is the state vector; numbers if its size differs."""
    size = len(model.start)
    if model.state_signal.size != size:
        return Signal.of_size(size).channels
    in_order = np.array_equal(model.plant_state_at_start()[1], np.eye(size))
    return model.state_signal.channels if in_order else None


def feeds(circuit: Circuit, name: str, time: float) -> dict[str, Selection]:
    """For each input of a block that is a function of the sources alone, what computes it."""
    wires = {port: wire for (block, port), wire in circuit.netlist.wires.items() if block == name}
    model, found = model_of(circuit, wires), {}
    parts = _with_inports(model.parts)
    wiring = _wiring(parts)
    for port, tap in model.outputs.items():
        before = {one: parts[one] for one in sorted(_upstream(wiring, [tap.block]))}
        if not any(_has_memory(part.block) for part in before.values()):
            with suppress(InputError):  # then the input's default or a given value must serve
                found[port] = _selection(before, {port: tap}, time)
    return found


def _selection(
    parts: Mapping[str, Part],
    outputs: Mapping[str, Tap],
    time: float,
    inputs: Sequence[str] | None = None,
) -> Selection:
    """The sources among the parts are the inputs, unless `inputs` names some of them."""
    for part in parts.values():
        _check(part)
    delays = {name: _pade(part) for name, part in parts.items() if _is_delay(part.block)}
    notes = [f"'{name}' is a Padé approximation of order {PADE_ORDER}." for name in delays]
    sources = {name: frozen(name, part, time) for name, part in parts.items() if _is_source(part)}
    exposed = {name: Input(name, 0) for name in (sources if inputs is None else inputs)}
    model = Model({**parts, **delays, **sources}, exposed, outputs)
    return Selection(model, time, notes=tuple(notes))


def _check(part: Part) -> None:
    block, clock = part.block, part.block.clock()
    if isinstance(block, Filter):
        fault = "a filter's gain changes from hit to hit"
    elif isinstance(block, NumericBlock) or not block.tunable:
        fault = "it runs as Python, so it has no derivatives"
    elif clock is not None and len(clock.trains) != 1 and not _is_source(part):
        fault = "it is not sampled at one fixed period"
    elif isinstance(block, Jumping) and block.jump_clock() and not isinstance(block, Plant):
        fault = "its state jumps"
    elif isinstance(block, Delaying) and not isinstance(block, TransportDelay):
        fault = "it reads the past"
    else:
        return
    raise part.located(InputError(f"it cannot be analysed: {fault}. Analyse a model without it."))


def _is_source(part: Part) -> bool:
    return not any(part.taps) and not _has_memory(part.block)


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
