"""The state-space form of a model that is continuous, or sampled at one rate."""

from collections.abc import Mapping, Sequence

import casadi
from casadi import SX

from senseloop.engine.core import sized
from senseloop.engine.model.definitions import Resolution
from senseloop.engine.model.parts import Tap
from senseloop.engine.model.traces import Traces
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.symbolic import column


class StateEquations:
    """`change`, which is dx/dt or the next state, and `outputs`, as expressions in t, x and u."""

    def __init__(self, traces: Traces, outputs: Mapping[str, Tap]) -> None:
        every = traces.values()
        self.has_past = any(trace.delays for trace in every)
        self._traces = traces
        self.x = column([trace.state for trace in every])
        self.has_events = any(trace.guards.numel() for trace in every)
        resolve = Resolution([one for trace in every for one in trace.output_definitions()])
        results = resolve([column([t.change for t in every]), *map(traces.value, outputs.values())])
        rows, delayed = (column([getattr(t, name) for t in every]) for name in ("row", "delayed"))
        if rows.numel() or delayed.numel():
            initial = [delay.initial for trace in every for delay in trace.delays]
            results = casadi.substitute(results, [rows, delayed], [0 * rows, column(initial)])
        self.change, *values = results
        self.outputs = dict(zip(outputs, values, strict=True))

    def at(self, expressions: Sequence[SX], t: Scalar, x: Array, u: Array) -> list[SX]:
        """The expressions for that time, state and input, which may be symbols or numbers."""
        traces = self._traces
        symbols = column([traces.t, self.x, traces.u, traces.parameters])
        given = column([t, x, sized(u, traces.u.numel(), "input"), traces.parameter_values])
        return list(casadi.substitute(list(expressions), [symbols], [given]))
