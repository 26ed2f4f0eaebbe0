"""From a circuit to its steady state and its linear model."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from senseloop.analysis import operating, selection
from senseloop.analysis.equations import Equations
from senseloop.analysis.linearisation import Linearisation
from senseloop.analysis.matrices import jacobians
from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.engine import symbolic
from senseloop.engine.core import channel_labels
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError

Values = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class OperatingPoint:
    circuit: Circuit
    equations: Equations
    w: np.ndarray

    @property
    def states(self) -> dict[str, float]:
        modes = set(self.equations.modes)
        return self._named([p for p in range(self.equations.states) if p not in modes])

    def linearised(self) -> Linearisation:
        equations = self.equations
        with symbolic.LOCK:
            change, seen, period = jacobians(equations, self.w)
            values = equations.function(equations.outputs)(self.w).full().ravel().tolist()
        places = np.arange(len(self.w))
        # A held output is a state only if something reads it before its next hit.
        kept = (places < equations.states) | change.any(axis=0) | seen.any(axis=0)
        kept[equations.modes] = kept[equations.inputs] = False
        x, u = places[kept], places[equations.inputs]
        outputs = [
            equations.shortened(label)
            for name, output in equations.selection.outputs.items()
            for label in channel_labels(name, output.signal)
        ]
        rows = list({name: row for row, name in enumerate(outputs)}.values())
        return Linearisation(
            change[np.ix_(x, x)],
            change[np.ix_(x, u)],
            seen[rows][:, x],
            seen[rows][:, u],
            period,
            self._named(x.tolist()),
            self._named(u.tolist()),
            dict(zip(outputs, values, strict=True)),
            equations.selection.notes,
            self._sensors(seen[:, x]),
        )

    def _named(self, places: list[int]) -> dict[str, float]:
        return {self.equations.channels.channels[place]: float(self.w[place]) for place in places}

    def _sensors(self, c: np.ndarray) -> dict[str, np.ndarray]:
        """Each array reads the output that it is wired to, or else a model's `state`."""
        circuit, chosen, found = self.circuit, self.equations.selection, {}
        outputs = chosen.outputs
        sizes = [output.signal.size for output in outputs.values()]
        rows = dict(zip(outputs, symbolic.split(c, sizes), strict=True))
        for name, block in {**circuit.netlist.models, **circuit.blocks}.items():
            if not isinstance(block, SensorArray):
                continue
            wire = circuit.netlist.wires.get((name, "in"))
            wired = [n for n, one in outputs.items() if wire and one.tap == circuit.tap(wire)[0]]
            for output in (wired or [f"{chosen.prefix}state"])[:1]:
                with suppress(InputError, KeyError):  # it is for another model
                    found[name] = block.selection(outputs[output].signal) @ rows[output]
        return found


def operating_point(
    circuit: Circuit,
    model: str | None,
    inputs: Values | None,
    states: Values | None,
    time: float | None,
    *,
    steady: bool,
) -> OperatingPoint:
    """The initial state changed by `states`, or the steady state that is found from there."""
    netlist = circuit.netlist
    time = netlist.simulation.start if time is None else time
    try:
        with symbolic.LOCK:
            chosen = (
                selection.one_model(circuit, model) if model else selection.whole_diagram(circuit)
            )
            equations = Equations(chosen, time)
            w, given = equations.start.copy(), _wired(circuit, model, time) if model else {}
            operating.assign(equations, w, equations.inputs, given | dict(inputs or {}), "input")
            operating.assign(equations, w, slice(equations.states), states or {}, "state")
            if len(loose := np.flatnonzero(np.isnan(w[equations.inputs]))):
                name = equations.channels.channels[equations.inputs][loose[0]]
                raise InputError(
                    f"input '{name}' has no value. Give one, as in --input {name}=1, "
                    "or in `inputs` from Python."
                )
            w = operating.steady(equations, w) if steady else operating.held(equations, w)
    except InputError as error:
        if model and model in netlist.entries:
            raise InputError.of(netlist.entries[model].problems(error)) from None
        file = netlist.document.file
        raise InputError.of(replace(p, file=p.file or file) for p in error.problems) from None
    return OperatingPoint(circuit, equations, w)


def _wired(circuit: Circuit, model: str, time: float) -> dict[str, ArrayLike]:
    values: dict[str, ArrayLike] = {}
    for port, feed in selection.feeds(circuit, model).items():
        with suppress(InputError):  # then the input's default or a given value must serve
            equations = Equations(feed, time)
            value = equations.function(equations.outputs)(
                operating.held(equations, equations.start)
            )
            if value.is_regular():
                values[port] = value.full().ravel()
    return values
