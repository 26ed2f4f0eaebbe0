"""Holds the sources of a model at the values that they have at one time."""

from dataclasses import replace

import casadi
import numpy as np

from senseloop.engine import symbolic
from senseloop.engine.core import NoiseFree, count_reached
from senseloop.engine.diagram import Inport
from senseloop.engine.model import Model, Part, Regrouping


def frozen(name: str, source: Part, time: float) -> Part:
    """The source at `time`, without noise. A diagram's input that has no default gives NaN."""
    block = source.block
    if isinstance(block, Inport) and block.default is None:
        value = np.full(block.outgoing[0].size, np.nan)
    else:
        table = block.timetable(NoiseFree(time, time, 0, name))
        row = table.padded()[count_reached(table.times, np.array(time))] if table else []
        traces = Model({name: source}, timetable_widths={name: len(row)} if table else {}).traces
        outputs = symbolic.column(traces[name].outputs)
        outputs = casadi.substitute(outputs, traces[name].row, symbolic.column(row))
        value = symbolic.evaluated(traces.at_time(outputs, time))
    signals = dict(zip(block.output_ports(), block.outgoing, strict=True))
    held = Regrouping.model_construct(defaults=(value,), signals=signals)
    return replace(source, block=held.unwired(), taps=(None,))
