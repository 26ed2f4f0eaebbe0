"""Holds the sources of a model at the values that they have at one time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import casadi
import numpy as np

from senseloop.engine import symbolic
from senseloop.engine.core import Block, Horizon, Port, Signal, count_reached
from senseloop.engine.diagram import Inport
from senseloop.engine.model import Model, Part
from senseloop.engine.parameters import Array, Scalar, Vector


class _Frozen(Block):
    """Has the outputs of a source, and gives its input there. Unwired, that is `value`."""

    signals: Mapping[str, Signal]
    value: Vector

    def input_ports(self) -> Sequence[Port]:
        return [Port("in", default=self.value)]

    def output_ports(self) -> Sequence[str]:
        return tuple(self.signals)

    def output_signals(self) -> Sequence[Signal]:
        return tuple(self.signals.values())

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return tuple(symbolic.split(u, [signal.size for signal in self.signals.values()]))


@dataclass(frozen=True)
class _NoiseFree(Horizon):
    def normal(self, count: int, size: int, purpose: str = "") -> np.ndarray:
        return np.zeros((count, size))


def frozen(name: str, source: Part, time: float) -> Part:
    """The source at `time`, without noise. A diagram's input that has no default gives NaN."""
    block = source.block
    if isinstance(block, Inport) and block.default is None:
        value = np.full(block.outgoing[0].size, np.nan)
    else:
        table = block.timetable(_NoiseFree(time, time, 0, name))
        row = table.padded()[count_reached(table.times, np.array(time))] if table else []
        traces = Model({name: source}, timetable_widths={name: len(row)} if table else {}).traces
        outputs = symbolic.column(traces[name].outputs)
        outputs = casadi.substitute(outputs, traces[name].row, symbolic.column(row))
        value = symbolic.evaluated(traces.at_time(outputs, time))
    signals = dict(zip(block.output_ports(), block.outgoing, strict=True))
    return replace(
        source, block=_Frozen.model_construct(signals=signals, value=value).unwired(), taps=(None,)
    )
