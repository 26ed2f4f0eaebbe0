"""What the wires of a diagram tell an estimator: which block is its plant, and what `y` reads."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import getitem
from typing import Any

import numpy as np

from senseloop.blocks.dynamics.holds import FirstOrderHold, TransportDelay, UnitDelay, ZeroOrderHold
from senseloop.blocks.estimators.measurement import (
    Measurement,
    MeasurementBuilder,
    described_readings,
    named_readings,
)
from senseloop.blocks.maths.arithmetic import Gain, Product, Sum
from senseloop.blocks.maths.nonlinear import Quantizer
from senseloop.blocks.maths.routing import Mux, Select
from senseloop.blocks.plants.equations import Equations
from senseloop.blocks.plants.plant import Plant
from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.blocks.sources.smooth import Constant
from senseloop.engine import symbolic
from senseloop.engine.compiling import model_of
from senseloop.engine.core import NEVER, Block, Joined, Signal, fixed_lag
from senseloop.engine.diagram import Circuit, Source, Subsystem
from senseloop.engine.errors import InputError, at_key
from senseloop.engine.model import Model, Tap

_HOLDS = (TransportDelay, UnitDelay, ZeroOrderHold)
"""They change when a reading arrives, and not what it reads."""


class Wiring:
    """The surroundings of the estimator `name`."""

    def __init__(self, circuit: Circuit, name: str) -> None:
        self.circuit, self.netlist, self.name = circuit, circuit.netlist, name
        self.u = self.netlist.wires.get((name, "u"))
        self._plants: list[str] = []
        """The blocks that the model has been found to stand for."""

    @property
    def model(self) -> Model:
        model: Model = vars(self.circuit.blocks[self.name])["model"]
        return model

    def spec(self, name: str) -> Any:
        """An entry as it is written in the diagram."""
        entry = self.netlist.entries[name]
        return reduce(getitem, entry.key, entry.document.data)

    @cached_property
    def model_name(self) -> str | None:
        """The entry whose equations the model has. For a reduced model, that of the full one."""
        name = self.spec(self.name).get("model")
        while isinstance(name, str) and self.netlist.entries[name].role == "design":
            name = self.spec(name).get("model")
        return name if isinstance(name, str) else None

    def _readings(
        self, builder: MeasurementBuilder, sensors: Sequence[SensorArray] | None, measures: Any
    ) -> Tap:
        """Adds to the model whatever lies between it and `y`."""
        y, source = (
            self.circuit.blocks[self.name].incoming[0],
            self.netlist.wires.get((self.name, "y")),
        )
        if not sensors:
            return named_readings(builder, measures, y)
        arrays = {
            n
            for n in self.upstream(self.name, "y")
            if any(self.netlist.blocks[n] is one for one in sensors)
        }
        with at_key("sensors"):
            if source is None or not arrays:
                return described_readings(builder, sensors, y)
            if any(isinstance(timing, Joined) for timing in y.timings()):
                raise InputError(
                    "a channel of 'y' mixes readings that were taken at different times. Join "
                    "them with a Mux instead."
                )
            tap = _Path(self, builder, arrays).tap(source, sensed=True)
            SensorArray.check_readings(y, builder.signal(tap).size)
            return tap

    def measurement(
        self, builder: MeasurementBuilder, sensors: Sequence[SensorArray] | None, measures: Any
    ) -> tuple[Measurement, np.ndarray]:
        """The measurement model, and how much later each reading is than its wire says.

        A wire from a plant with dead time tells of that already, and so does the model.
        """
        measurement, lag = builder.finished(self._readings(builder, sensors, measures))
        y, own = self.circuit.blocks[self.name].incoming[0], measurement.signal
        if not own.readings:
            return measurement, np.full(y.size, lag)
        plants = [
            self.circuit.blocks[one] for one in self.upstream(self.name, "y") if self.has_state(one)
        ]
        told = [
            fixed_lag(one) or 0.0
            for plant in plants
            for s in plant.outgoing
            for one in set(s.timings())
        ]
        pairs = zip(own.timings(), y.timings(), strict=True)
        twice = [
            min(max(told, default=0.0), *(fixed_lag(one) or 0.0 for one in pair)) for pair in pairs
        ]
        return measurement, lag - np.array(twice)

    def check_unchanged(self) -> None:
        """For an estimator that takes `y` for the plant's state: refuses a factor on the way."""
        source = self.netlist.wires.get((self.name, "y"))
        sensed, waiting = False, [source]
        while waiting and (source := waiting.pop()):
            block = self.circuit.blocks[source.block]
            sensed |= isinstance(block, SensorArray)
            if isinstance(block, (*_HOLDS, FirstOrderHold, Mux, Select, SensorArray)):
                waiting += self.sources(source.block)
            elif sensed and isinstance(block, Gain | Product) and self.follows_plant(source.block):
                raise InputError(
                    f"'{source.block}' changes the signal before the sensors read it, but this "
                    "estimator needs the plant's state itself. Undo the change after the sensors, "
                    "or use a filter or a Luenberger observer."
                )

    def cautions(self) -> Iterator[InputError]:
        """Warns if the plant gets an input that the estimator does not."""
        if self.u is not None or not self.model.input_size:
            return
        plants = self._plants or [n for n in self.upstream(self.name, "y") if n == self.model_name]
        for plant in plants:
            for port in self.model.input_ports():
                source = self.netlist.wires.get((plant, port.name))
                if source and not self._gives(source, port.default):
                    yield InputError(
                        f"input '{port.name}' of '{plant}' has a wire, but the estimator's 'u' has "
                        "none, so it assumes the default. Wire the plant's inputs to 'u'. If they "
                        "are meant to be unknown, wire a Constant there."
                    )
                    return

    def is_plant(self, name: str) -> bool:
        """Whether the model stands for that block, and not for one further upstream."""
        if name != self.model_name:
            rivals = [one for one in self.upstream(name) if self.has_state(one)]
            if not self.has_state(name) or any(
                self._likeness(one) > self._likeness(name) for one in rivals
            ):
                return False
        self._plants.append(name)
        return True

    def follows_plant(self, name: str) -> bool:
        return any(one == self.model_name or self.has_state(one) for one in self.upstream(name))

    def has_state(self, name: str) -> bool:
        return _has_state(self.circuit.blocks[name])

    def sources(self, name: str) -> list[Source | None]:
        return [
            self.netlist.wires.get((name, port)) for port in self.circuit.blocks[name].input_names
        ]

    def upstream(self, name: str, port: str | None = None) -> set[str]:
        """The blocks that feed a block or one of its inputs, but not through the estimator."""
        found: set[str] = set()
        wires = self.sources(name) if port is None else [self.netlist.wires.get((name, port))]
        while wires:
            if (wire := wires.pop()) and wire.block not in found and wire.block != self.name:
                found.add(wire.block)
                wires += self.sources(wire.block)
        return found - {name}

    def _likeness(self, name: str) -> tuple[bool, int, bool]:
        """A lag has the channel names of its input, so only a plant's names count."""
        block, own = self.circuit.blocks[name], self.model.output_signals.values()
        known = {group for signal in own if signal.named for group in signal.groups}
        names = {group for signal in block.outgoing if signal.named for group in signal.groups}
        shared = len(names & known) if isinstance(block, Plant | Subsystem) else 0
        return name == self.model_name, shared, type(block) is type(self.model.block)

    def _gives(self, source: Source, default: Any) -> bool:
        block = self.circuit.blocks[source.block]
        if not isinstance(block, Constant) or default is None or source.pick:
            return False
        with symbolic.numpy_on_symbols():
            return bool(np.allclose(block.value, symbolic.evaluated(default), rtol=1e-9, atol=0))


class _Path:
    """Copies the blocks from the plant to the estimator, and joins them to the model's outputs."""

    def __init__(self, wiring: Wiring, builder: MeasurementBuilder, arrays: set[str]) -> None:
        self.wiring, self.builder, self.arrays = wiring, builder, arrays
        self.circuit = wiring.circuit
        self._copies: dict[str, list[Tap]] = {}
        self._open: set[str] = set()
        self._routes: dict[str, set[tuple[str, ...]]] = {}
        """For each block that follows the plant: the holds and delays on each way there."""

    def tap(self, source: Source, *, sensed: bool) -> Tap:
        """`sensed` tells whether the wire lies after the sensors."""
        name, wiring, builder = source.block, self.wiring, self.builder
        if (
            not sensed
            and not isinstance(self.circuit.blocks[name], _HOLDS)
            and wiring.is_plant(name)
        ):
            self._routes[name] = {()}
            return self._output(source)
        if (
            wiring.u
            and (source.block, source.port) == (wiring.u.block, wiring.u.port)
            and not (wiring.u.pick or name in self.arrays)
        ):
            whole = builder.estimator_input(self.circuit.tap(wiring.u)[1])
        else:
            if name not in self._copies:
                self._copies[name] = self._copy(name, sensed)
            whole = self._copies[name][self.circuit.tap(source)[0].port]
        return whole.narrowed(builder.signal(whole).find(source.pick)) if source.pick else whole

    def _copy(self, name: str, sensed: bool) -> list[Tap]:
        wiring, builder = self.wiring, self.builder
        block, sources = self.circuit.blocks[name], wiring.sources(name)
        if name in self._open or (wiring.has_state(name) and not isinstance(block, _HOLDS)):
            raise InputError(
                f"'{name}' lies on the way to 'y' and has a state, which its model lacks. Put it "
                "into the model, as a Subsystem; or say what 'y' reads with `measures`."
            )
        self._open.add(name)
        if isinstance(block, SensorArray):
            if sensed and name not in self.arrays:
                raise InputError(f"'y' also has readings of '{name}'. List that under `sensors`.")
            if sources[0] and wiring.follows_plant(name):
                tap = self.tap(sources[0], sensed=False)
                self._routes[name] = self._routes.get(sources[0].block, {()})
                return [builder.sensed(block, tap)]
            self._routes[name] = {()}
            return [builder.sensed(block, builder.by_names(block, block.incoming[0]))]
        faults = [source for source in sources if sensed and self._is_fault(block, source)]

        def tap_of(source: Source) -> Tap:
            return self._zero(source) if source in faults else self.tap(source, sensed=sensed)

        taps = [tap_of(source) if source else None for source in sources]
        self._follow_routes(name, [one for one in sources if one and one not in faults], sensed)
        if isinstance(block, _HOLDS) and taps[0]:
            return [taps[0]]
        if isinstance(block, Quantizer) and taps[0] and name in self._routes:
            return [builder.with_errors(taps[0], block.step)]
        if isinstance(block, Subsystem):
            return self._inside(name, block, taps)
        copy = builder.added(wiring.netlist.blocks[name], taps)
        return [Tap(copy, port) for port in range(len(block.outgoing))]

    def _follow_routes(self, name: str, sources: Sequence[Source], sensed: bool) -> None:
        """Refuses a block that combines values of different times, as the model has only one."""
        block = self.circuit.blocks[name]
        given = [self._routes[one.block] for one in sources if one.block in self._routes]
        if not given:
            return
        routes = set().union(*given)
        known = [self.circuit.tap(one)[1] for one in sources if one.block not in self._routes]
        varies = any(set(signal.clocks or [None]) != {NEVER} for signal in known) or (
            isinstance(block, Equations)
            and any("t" in block.reads(formula) for formula in block.outputs.values())
        )
        if not isinstance(block, Mux) and (
            any(one != routes for one in given) or (varies and any(routes))
        ):
            raise InputError(
                f"'{name}' combines a held or delayed signal with values of another time. Put "
                "these blocks into the model, as a Subsystem; or say what 'y' reads with "
                "`measures`."
            )
        if isinstance(block, _HOLDS) and _shifts_time(block, sensed):
            hold = repr((type(block), block.model_dump(exclude={"initial"})))
            routes = {(*route, hold) for route in routes}
        self._routes[name] = routes

    def _is_fault(self, block: Block, source: Source | None) -> bool:
        """Whether a varying source is added to a reading. That simulates an error of the sensor."""
        if source is None or not isinstance(block, Sum):
            return False
        wiring = self.wiring
        names = wiring.upstream(source.block) | {source.block}
        if names & self.arrays or (wiring.u and wiring.u.block in names):
            return False
        blocks = [self.circuit.blocks[name] for name in names if not any(wiring.sources(name))]
        return not all(isinstance(one, Constant) for one in blocks)

    def _zero(self, source: Source) -> Tap:
        return Tap(
            self.builder.added(Constant(value=np.zeros(self.circuit.tap(source)[1].size)), []), 0
        )

    def _inside(self, name: str, block: Subsystem, taps: Sequence[Tap | None]) -> list[Tap]:
        inner = model_of(block.circuit, block.netlist.outputs)
        feeds = dict(zip(block.netlist.inports, taps, strict=True))

        def moved(tap: Tap) -> Tap:
            return replace(tap, block=f"({name}).{tap.block}")

        for own, part in inner.parts.items():
            wires = (
                (feeds[own],) if own in feeds else tuple(tap and moved(tap) for tap in part.taps)
            )
            self.builder.parts[f"({name}).{own}"] = replace(part, taps=wires)
        return [moved(tap) for tap in inner.outputs.values()]

    def _output(self, source: Source) -> Tap:
        """The output of the model that corresponds to one of the plant."""
        builder, outputs = self.builder, self.builder.outputs
        signal: Signal = self.circuit.tap(source)[1]
        if source.port in outputs.ports:
            own = outputs.ports[source.port].channels
            reordered = signal.named and own != signal.channels and set(signal.channels) <= set(own)
            if reordered and not (source.pick or signal.meshes):
                return builder.stacked([outputs.port(source.port, c) for c in signal.channels])
            return outputs.port(source.port, source.pick)
        if signal.meshes or (not source.pick and source.port == "state"):
            return outputs.port(outputs.state, source.pick)
        if found := outputs.matching(signal):
            return builder.stacked(found)
        if outputs.ports[outputs.first].size != signal.size or (
            signal.named and len(outputs.ports) > 1
        ):
            raise InputError(
                f"its model has no output like '{source.block}.{source.port}', which the sensors "
                "read. Give the model an output of that name, or use `measures`."
            )
        return outputs.port(outputs.first)


def _shifts_time(hold: Block, sensed: bool) -> bool:
    """After the sensors, a hold does not if it passes each reading on at once."""
    before, after = (signals[0].timings() for signals in (hold.incoming, hold.outgoing))
    if not sensed:
        return before != after
    latencies = [[getattr(one, "latency", 0.0) for one in side] for side in (before, after)]
    return latencies[0] != latencies[1]


def _has_state(block: Block) -> bool:
    if isinstance(block, Subsystem):
        inner = block.circuit.blocks.values()
        return any(_has_state(one) or one.sampled or isinstance(one, _HOLDS) for one in inner)
    # A sensor's state only simulates a fault, of which an estimator knows nothing.
    if type(block).initial_state is Block.initial_state or isinstance(
        block, (*_HOLDS, SensorArray)
    ):
        return False
    if "estimate" in block.output_ports():
        return True
    with symbolic.numpy_on_symbols():
        return bool(block.state_column().numel())
