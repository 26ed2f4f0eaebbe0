"""From a circuit to its steady state and its linear model."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from senseloop.analysis import selection
from senseloop.analysis.linearisation import Linearisation
from senseloop.analysis.matrices import jacobians
from senseloop.analysis.operating import OperatingPoint, move_to_steady_state
from senseloop.blocks.sensors.sensor_array import SensorArray
from senseloop.engine import symbolic
from senseloop.engine.core import channel_labels
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputError

Values = Mapping[str, ArrayLike]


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
            if model:
                point = OperatingPoint(selection.one_model(circuit, model, time))
            else:
                point = OperatingPoint(selection.whole_diagram(circuit, time))
            given = _wired(circuit, model, time) if model else {}
            point.assign(point.inputs, given | dict(inputs or {}), "input")
            point.assign(point.states, states or {}, "state")
            if len(missing := np.flatnonzero(np.isnan(point.w[point.inputs]))):
                name = point.channels.channels[point.inputs][missing[0]]
                raise InputError(
                    f"input '{name}' has no value. Give one, as in --input {name}=1, "
                    "or in `inputs` from Python."
                )
            point.update_held_outputs()
            if steady:
                move_to_steady_state(point)
    except InputError as error:
        if model and model in netlist.entries:
            raise InputError.of(netlist.entries[model].problems(error)) from None
        file = netlist.document.file
        raise InputError.of(replace(p, file=p.file or file) for p in error.problems) from None
    return point


def named_states(point: OperatingPoint) -> dict[str, float]:
    """The states by name, without the modes of switches."""
    return point.named(sorted(set(range(point.states.stop)) - set(point.modes)))


def linearised(circuit: Circuit, point: OperatingPoint) -> Linearisation:
    with symbolic.LOCK:
        change, seen, period = jacobians(point)
        values = point.function(point.outputs)(point.w).full().ravel().tolist()
    places = np.arange(len(point.w))
    # A held output is a state only if something reads it before its next hit.
    kept = (places < point.states.stop) | change.any(axis=0) | seen.any(axis=0)
    kept[point.modes] = kept[point.inputs] = False
    x, u = places[kept], places[point.inputs]
    outputs = [
        point.shortened(label)
        for name, signal in point.model.output_signals.items()
        for label in channel_labels(name, signal)
    ]
    rows = list({name: row for row, name in enumerate(outputs)}.values())
    return Linearisation(
        change[np.ix_(x, x)],
        change[np.ix_(x, u)],
        seen[rows][:, x],
        seen[rows][:, u],
        period,
        point.named(x.tolist()),
        point.named(u.tolist()),
        dict(zip(outputs, values, strict=True)),
        point.selection.notes,
        _sensors(circuit, point, seen[:, x]),
    )


def _sensors(circuit: Circuit, point: OperatingPoint, c: np.ndarray) -> dict[str, np.ndarray]:
    """The rows of C for each array. It reads the output that it is wired to, or else `state`."""
    signals, found = point.model.output_signals, {}
    rows = dict(zip(signals, symbolic.split(c, [s.size for s in signals.values()]), strict=True))
    for name, block in {**circuit.netlist.models, **circuit.blocks}.items():
        if not isinstance(block, SensorArray):
            continue
        wire = circuit.netlist.wires.get((name, "in"))
        wired = [
            n for n, tap in point.model.outputs.items() if wire and tap == circuit.tap(wire)[0]
        ]
        output = wired[0] if wired else f"{point.selection.prefix}state"
        with suppress(InputError, KeyError):  # it is for another model
            found[name] = block.selection(signals[output]) @ rows[output]
    return found


def _wired(circuit: Circuit, model: str, time: float) -> dict[str, ArrayLike]:
    """The values that the sources give the inputs of a block, where they alone decide them."""
    values: dict[str, ArrayLike] = {}
    for port, feed in selection.feeds(circuit, model, time).items():
        point = OperatingPoint(feed)
        point.update_held_outputs()
        if (value := point.function(point.outputs)(point.w)).is_regular():
            values[port] = value.full().ravel()
    return values
