"""From a circuit to a `Model`: subsystems are expanded into one flat set of parts."""

from collections.abc import Mapping
from dataclasses import replace

from senseloop.engine.diagram import Circuit, Source, Subsystem
from senseloop.engine.model import Model, Part, Tap


def model_of(circuit: Circuit, outputs: Mapping[str, Source] | None = None) -> Model:
    """The model of a circuit, with those signals as its outputs, and no inputs.

    Its parts are sorted by name, so that the order of a file changes nothing.
    """
    parts: dict[str, Part] = {}
    aliases: dict[tuple[str, int], Tap] = {}  # what stands behind each output of a subsystem

    def add(circuit: Circuit, prefix: str, feeds: Mapping[str, Tap | None]) -> None:
        netlist = circuit.netlist
        for name, block in circuit.blocks.items():
            sources = [netlist.wires.get((name, port)) for port in block.input_names]
            taps = [_within(prefix, circuit.tap(one)[0]) if one else None for one in sources]
            if not isinstance(block, Subsystem):
                entry = replace(netlist.entries[name], name=prefix + name)
                fed = (feeds[name],) if name in feeds else tuple(taps)
                parts[entry.name] = Part(block, fed, entry)
                continue
            inside = f"{prefix}{name}."
            add(block.circuit, inside, dict(zip(block.netlist.inports, taps, strict=True)))
            for port, source in enumerate(block.netlist.outputs.values()):
                aliases[prefix + name, port] = _within(inside, block.circuit.tap(source)[0])

    def resolved(tap: Tap) -> Tap:
        while inner := aliases.get((tap.block, tap.port)):
            tap = inner.narrowed(tap.places)
        return tap

    add(circuit, "", {})
    return Model(
        {
            name: replace(part, taps=tuple(tap and resolved(tap) for tap in part.taps))
            for name, part in sorted(parts.items())
        },
        outputs={name: resolved(circuit.tap(one)[0]) for name, one in (outputs or {}).items()},
    )


def _within(prefix: str, tap: Tap) -> Tap:
    return replace(tap, block=prefix + tap.block) if prefix else tap


def warnings_of(circuit: Circuit) -> list[str]:
    """The warnings that connecting the circuit gave, to be shown beside its results."""
    parts = model_of(circuit).parts.values()
    return [str(part.located(caution)) for part in parts for caution in part.block.cautions()]
