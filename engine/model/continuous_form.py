"""A model rewritten so that all its memory is in one state vector, for an estimator to copy.

A sampled block keeps the inputs and the time of its last hit, and computes its outputs from those.
Its hit then has two halves. The *update* of its state needs nothing new, so it belongs to the
prediction. Only the *sampling* of its inputs needs `u`, which may depend on the estimate.
"""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import casadi
import numpy as np
from casadi import SX

from senseloop.engine.core import Delay
from senseloop.engine.model.definitions import Resolution, symbols_in
from senseloop.engine.model.hybrid import HybridEquations
from senseloop.engine.model.model import Model
from senseloop.engine.model.traces import Trace
from senseloop.engine.symbolic import column, take


class ContinuousForm:
    """Its states are `uncertain`, or else `shared` by all sigma points or members.

    `uncertain` holds the model's own states, then the `constants` that are to be estimated, then
    whatever stores the past of those. `shared` holds modes, and the past of the inputs.

    With a `delay_order`, a delay of an uncertain signal becomes that many states for each channel.
    The other `delays` remain. Their outputs are the symbols `delayed`.
    """

    def __init__(self, model: Model, constants: SX, delay_order: int | None = None) -> None:
        self.model, self.constants, self.traces = model, constants, copy.copy(model.traces)
        traces = self.traces
        self.own = take(column([trace.state for trace in traces.values()]), model.own_states)
        self._updates: list[tuple[SX, SX]] = []
        self.approximants: list[SX] = []
        """For each channel of a delay that has become states: those states."""
        for name, trace in model.traces.items():
            if trace.sampled:
                traces[name] = self._holding_inputs(trace)
        doubtful = self._depending_on(column([self.own, constants]), bool(delay_order))
        for name, trace in traces.items():
            if delay_order and _hashes(trace.delayed) & doubtful:
                traces[name] = self._with_delay_states(trace, delay_order)
        doubtful |= _hashes(self.approximants)
        own, states = _hashes(self.own), column([t.state for t in traces.values()]).elements()
        past = doubtful - own
        hidden = [one for one in states if one.element_hash() in past]
        self.uncertain = column([self.own, constants, hidden])
        self.shared = column([one for one in states if one.element_hash() not in doubtful])
        self.delayed = column([trace.delayed for trace in traces.values()])
        self._delays = [delay for trace in traces.values() for delay in trace.delays]
        for name, trace in traces.items():
            traces[name] = replace(trace, delays=[], delayed=SX(0, 1))

    @cached_property
    def equations(self) -> HybridEquations:
        return self.hybrid(replaceable=False)

    def hybrid(self, *, replaceable: bool) -> HybridEquations:
        return HybridEquations(self.traces, [], replaceable=replaceable)

    def bound(self, expression: SX) -> SX:
        """The expression with the values of the model's parameters in place of their symbols."""
        symbols, values = self.traces.parameters, self.traces.parameter_values
        return casadi.substitute(expression, symbols, column(values)) if len(values) else expression

    def start(self, constants: SX) -> SX:
        """The `uncertain` states as the model starts, with those values for the constants."""
        traces = self.traces.values()
        x, initial = (column([getattr(t, name) for t in traces]) for name in ("state", "initial"))
        start = casadi.substitute(self.uncertain, x, initial)
        return self.bound(casadi.substitute(start, self.constants, constants))

    @cached_property
    def sampled(self) -> SX:
        """The equations' x after the blocks that are due have sampled their inputs."""
        return casadi.substitute(self.equations.hit, self.equations.x_before, self.equations.x)

    @cached_property
    def updated(self) -> SX:
        """The equations' x after the blocks that are due have updated their states."""
        old, new = (column([pair[side] for pair in self._updates]) for side in (0, 1))
        return casadi.substitute(self.equations.x, old, *self._resolution([new]))

    @cached_property
    def outputs(self) -> dict[str, SX]:
        values = self._resolution([*map(self.traces.value, self.model.outputs.values())])
        return dict(zip(self.model.outputs, values, strict=True))

    @cached_property
    def delays(self) -> list[Delay]:
        signals = self._resolution([delay.signal for delay in self._delays])
        return [replace(one, signal=new) for one, new in zip(self._delays, signals, strict=True)]

    @cached_property
    def _resolution(self) -> Resolution:
        return Resolution([one for t in self.traces.values() for one in t.output_definitions()])

    def _holding_inputs(self, trace: Trace) -> Trace:
        """A continuous trace in place of a sampled one."""
        traces, clocks = self.model.traces, self.model.rates
        if trace.name not in clocks:
            return replace(trace, sampled=False, due=None)
        # The blocks on its own clock hold their outputs for it.
        others = [
            t for t in traces.values() if not t.sampled or clocks.get(t.name) != clocks[trace.name]
        ]
        varying = _hashes([traces.t, traces.u, trace.row, [t.ports for t in others]])
        used = symbols_in([*trace.outputs, trace.change])
        read = column([symbol for symbol in used if symbol.element_hash() in varying])
        held, started = SX.sym("held", read.numel()), SX.sym("started")
        change, *outputs = casadi.substitute([trace.change, *trace.outputs], [read], [held])
        self._updates.append(
            (trace.state, casadi.if_else(trace.due * started, change, trace.state))
        )
        pairs = [
            (
                now,
                now
                if now.shape == trace.state.shape and casadi.is_equal(now, trace.state)
                else first,
            )
            for now, first in zip(outputs, trace.initial_outputs, strict=True)
        ]
        return replace(
            trace,
            sampled=False,
            state=column([trace.state, held, started]),
            initial=column([trace.initial, SX.zeros(held.numel() + 1)]),
            outputs=[casadi.if_else(started, now, first) for now, first in pairs],
            change=SX.zeros(trace.state.numel() + held.numel() + 1),
            jump=column([trace.state, read, 1]),
        )

    def _depending_on(self, symbols: SX, through_delays: bool) -> set[int]:
        """The hashes of those symbols, and of the states and delay outputs that hold their past."""
        found, traces = _hashes(symbols), self.traces.values()
        stores = [
            pair
            for trace in traces
            if trace.jump is not None
            for pair in zip(trace.state.elements(), trace.jump.elements(), strict=True)
        ]
        delays = [t for t in traces if t.delays and through_delays]
        if not stores and not delays:
            return found
        resolve = Resolution([one for t in traces for one in t.output_definitions()])
        # A mode changes between the estimator's stops, so only the model itself can delay it.
        modes = _hashes([trace.state for trace in traces if trace.reset is not None])
        links = [(_hashes(state), _hashes(symbols_in(resolve([new])))) for state, new in stores]
        for trace in delays:
            read = _hashes(
                symbols_in(resolve([column([[d.signal, d.time] for d in trace.delays])]))
            )
            links.append((_hashes(trace.delayed), read))
            found |= links[-1][0] if read & modes else set()
        while more := {one for own, read in links if read & found for one in own - found}:
            found |= more
        return found

    def _with_delay_states(self, trace: Trace, order: int) -> Trace:
        """The trace with a Padé approximant in place of each delay.

        Its states are the coefficients of the signal's past in Legendre polynomials (Voelker and
        Eliasmith 2018, Improving spiking dynamical networks, section 6.1).
        """
        row, place = np.indices((order, order))
        matrix = (2 * row + 1) * np.where(row < place, -1, (-1.0) ** (row - place + 1))
        gains = (2 * np.arange(order) + 1) * (-1.0) ** np.arange(order)
        states, rates, initial = [], [], []
        for delay in trace.delays:
            for signal, first in zip(
                delay.signal.elements(), delay.initial.elements(), strict=True
            ):
                states.append(SX.sym("past", order))
                rates.append(
                    (casadi.DM(matrix) @ states[-1] + casadi.DM(gains) * signal) / delay.time
                )
                initial.append([first, SX.zeros(order - 1)])
        self.approximants += states

        def extended(value: SX | None, more: Iterable[SX] = ()) -> SX | None:
            outputs = column([casadi.sum1(one) for one in states])
            return (
                None
                if value is None
                else casadi.substitute(column([value, [*more]]), trace.delayed, outputs)
            )

        return replace(
            trace,
            state=column([trace.state, states]),
            initial=column([trace.initial, initial]),
            outputs=[extended(output) for output in trace.outputs],
            change=extended(trace.change, rates),
            jump=extended(trace.jump, states),
            guards=extended(trace.guards),
            reset=extended(trace.reset, states),
            delays=[],
            delayed=SX(0, 1),
        )


def _hashes(symbols: object) -> set[int]:
    return {symbol.element_hash() for symbol in column(symbols).elements()}
