"""A circuit with its subsystems expanded into one flat set of parts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from senseloop.engine.diagram import Circuit, Subsystem
from senseloop.engine.model import Part, Tap


@dataclass(frozen=True)
class Expansion:
    parts: Mapping[str, Part]
    """Sorted by name, so that the order of a file changes nothing."""
    aliases: Mapping[tuple[str, int], Tap]
    """What stands behind each output of a subsystem."""

    def real(self, tap: Tap) -> Tap:
        while inner := self.aliases.get((tap.block, tap.port)):
            tap = inner.narrowed(tap.places)
        return tap


def expand(circuit: Circuit) -> Expansion:
    parts: dict[str, Part] = {}
    aliases: dict[tuple[str, int], Tap] = {}

    def add(circuit: Circuit, prefix: str, feeds: Mapping[str, Tap | None]) -> None:
        netlist = circuit.netlist
        for name, block in circuit.blocks.items():
            sources = [netlist.wires.get((name, port)) for port in block.input_names]
            taps = [_within(prefix, circuit.tap(one)[0]) if one else None for one in sources]
            if not isinstance(block, Subsystem):
                entry = replace(netlist.entries[name], name=prefix + name)
                parts[entry.name] = Part(
                    block, (feeds[name],) if name in feeds else (*taps,), entry
                )
                continue
            inside = f"{prefix}{name}."
            add(block.circuit, inside, dict(zip(block.netlist.inports, taps, strict=True)))
            for port, source in enumerate(block.netlist.outputs.values()):
                aliases[prefix + name, port] = _within(inside, block.circuit.tap(source)[0])

    add(circuit, "", {})
    real = Expansion({}, aliases).real
    return Expansion(
        {
            name: replace(part, taps=tuple(tap and real(tap) for tap in part.taps))
            for name, part in sorted(parts.items())
        },
        aliases,
    )


def _within(prefix: str, tap: Tap) -> Tap:
    return replace(tap, block=prefix + tap.block) if prefix else tap


def warnings_of(circuit: Circuit) -> list[str]:
    """The warnings that connecting it gave, for those who show them beside its results."""
    return [
        str(problem)
        for part in expand(circuit).parts.values()
        for caution in part.block.cautions()
        for problem in part.entry.problems(caution)
    ]
