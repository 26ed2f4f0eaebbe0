"""The event integrator: advances the continuous state, locates events and records delays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import casadi
from casadi import SX

from senseloop.engine import limits, symbolic
from senseloop.engine.core import TIME_ROUNDING
from senseloop.engine.model import HybridEquations
from senseloop.engine.parameters import Scalar
from senseloop.engine.solvers import delay_buffer
from senseloop.engine.solvers.delay_buffer import (
    CAPACITY,
    END,
    NODES,
    DelayBuffer,
    buffer_size,
    piece_size,
)
from senseloop.engine.solvers.event_order import ready_to_fire
from senseloop.engine.solvers.integration import Method, integrate
from senseloop.engine.solvers.state import SimulationState, Status
from senseloop.engine.symbolic import column

FIRST_STEP = 1e-4
"""As a share of the run's length."""
_SCAN = 16
"""A step's guards are searched for a change of sign in this many parts."""
_MAX_EVENT_STEPS = 1_000_000
_SOLVER_STEPS = 1000
"""The most within one step of the event integrator."""
_MAX_FAILURES = 100
_ZENO_LIMIT = 1000
_COINCIDENT = 1000
"""An event within this many event tolerances after an instant belongs to that instant."""
# The elementary step size controller, as in `runge_kutta`, for the error of a quartic.
_SAFETY, _EXPONENT, _LEAST_FACTOR, _GREATEST_FACTOR = 0.8, -1 / 4, 0.2, 4


def event_tolerance(span: Scalar, largest_time: Scalar) -> Scalar:
    """The precision to which events are located, in a run of that length."""
    return 1e-12 * span + 4 * TIME_ROUNDING * largest_time


class EventIntegrator:
    """Advances the continuous states at `places` between instants, with event location.

    With guards or delays it takes steps of its own, each short enough for a quartic to follow the
    guards and the delayed signals. Without them, one call of the solver covers the interval.
    `crossings` are further guards, which end a step but reset nothing.
    """

    def __init__(
        self, equations: HybridEquations, places: Sequence[int], crossings: SX, method: Method
    ) -> None:
        self.equations, self.places, self.method = equations, places, method
        self.x = symbolic.take(equations.x, places)
        self.delays = list(equations.delays.values())
        self.channels = [delay.signal.numel() for delay in self.delays]
        self.guards = casadi.vertcat(equations.guards, crossings)
        guards = self.guards.numel()
        self.layout = SimulationState(
            len(places),
            equations.z.numel(),
            equations.rows.numel(),
            *(guards, guards, guards),
            sum(map(buffer_size, self.channels)),
        )
        self.derivative = symbolic.take(equations.derivative, places)
        self.reset = symbolic.take(equations.reset, places)
        self.stepwise = bool(guards or self.delays)
        if self.stepwise:
            # A step on which the solver gives up is tried again shorter.
            self.method = replace(method, most_steps=_SOLVER_STEPS)
            like = SX.zeros(sum(self.layout.parts()))
            self._steps = symbolic.closure(self._run, like, 0, SX.zeros(guards), 0)

    def advance(self, state: SimulationState, stop: SX, enabled: SX) -> SimulationState:
        """The state at `stop`, before the events there. Only the `enabled` guards count."""
        if self.stepwise:
            return self.layout.unpack(self._steps(state.packed(), stop, enabled, stop))
        x, step = self._solve(state, state.t, stop, state.x, state.step)
        arrived = symbolic.finite(x)
        return replace(
            state,
            x=casadi.if_else(arrived, x, state.x),
            t=casadi.if_else(arrived, stop, state.t),
            step=step,
            status=casadi.if_else(state.status, state.status, (1 - arrived) * Status.STALLED.value),
        )

    def handle_events(self, state: SimulationState, enabled: SX) -> SimulationState:
        """The state after the events of the `enabled` guards at its own time."""
        return self.layout.unpack(self._steps(state.packed(), state.t, enabled, math.inf))

    def onto_events(self, state: SimulationState) -> SimulationState:
        """With the state moved just past any event that only rounding keeps from being due."""
        guards, slope = self.equations.guards, self.value(self.derivative, state)
        if not guards.numel() or slope.is_zero():
            return state
        reach = _COINCIDENT * state.event_tolerance
        now = self.value(guards, state)
        soon = self.value(guards, replace(state, x=state.x + reach * slope))
        waits = reach * now / (now - soon) + state.event_tolerance / 2
        wait = casadi.mmax(casadi.if_else((now <= 0) * (soon > 0), waits, 0))
        moves = (wait > 0) * (state.done > 0) * (state.status == 0)
        return replace(state, x=casadi.if_else(moves, state.x + wait * slope, state.x))

    def value(self, expression: SX, state: SimulationState) -> SX:
        """An expression of the model, at the time and states in `state`."""
        return self._at(expression, state.t, state.x, *self._held(state))

    def at_hit(self, expression: SX, state: SimulationState, due: SX) -> SX:
        """Like `value`, and with the given blocks due."""
        return self._at(expression, state.t, state.x, *self._held(state), due)

    def delayed(self, t: SX, heads: SX) -> SX:
        pieces = symbolic.split(heads, [piece_size(size) for size in self.channels])
        pairs = zip(pieces, self.delays, strict=True)
        return column([delay_buffer.piece_value(piece, t - delay.time) for piece, delay in pairs])

    def heads(self, state: SimulationState) -> SX:
        """The oldest piece of each delay buffer."""
        return column([buffer.pieces[0] for buffer in self.buffers(state)])

    def buffers(self, state: SimulationState) -> list[DelayBuffer]:
        packed = symbolic.split(state.buffers, [buffer_size(size) for size in self.channels])
        return list(map(DelayBuffer.unpack, packed, self.channels))

    def _held(self, state: SimulationState) -> tuple[SX, SX, SX]:
        return state.z, state.rows, self.heads(state)

    def _at(self, expression: SX, t: SX, x: SX, z: SX, rows: SX, heads: SX, *due: SX) -> SX:
        model = self.equations
        symbols = [model.t, self.x, model.z, model.rows, model.delayed, model.due]
        values = [t, x, z, rows, self.delayed(t, heads), *due]
        return casadi.substitute(expression, column(symbols[: len(values)]), column(values))

    def _solve(self, state: SimulationState, start: SX, stop: SX, x: SX, step: SX) -> tuple[SX, SX]:
        if self.derivative.is_zero():
            return x, step

        def derivative(*given: SX) -> SX:
            return self._at(self.derivative, *given)

        held = self._held(state)
        return integrate(derivative, start, stop, x, *held, method=self.method, step=step)

    def _run(self, packed: SX, stop: SX, enabled: SX, until: SX) -> SX:
        """Advances to `stop`, and fires the events that come before `until`."""

        def proceed(packed: SX, stop: SX, enabled: SX, until: SX) -> SX:
            state = self.layout.unpack(packed)
            pending = self._pending(state, enabled * (state.t < until))
            return (state.status == 0) * ((state.t < stop) + pending > 0)

        def change(packed: SX, stop: SX, enabled: SX, _: SX) -> SX:
            pending = self._pending(self.layout.unpack(packed), enabled)
            packed = symbolic.when(1 - pending, self._step, packed, stop)
            return symbolic.when(pending, self._handle_pending, packed, enabled)

        start = replace(self._rearmed(self.layout.unpack(packed), enabled), failures=0).packed()
        end = symbolic.loop(proceed, change, start, stop, enabled, until, limit=_MAX_EVENT_STEPS)
        state = self.layout.unpack(end)
        gave_up = proceed(end, stop, enabled, until) * Status.STALLED.value
        return replace(state, status=state.status + gave_up).packed()

    def _rearmed(self, state: SimulationState, enabled: SX) -> SimulationState:
        quiet = (self.value(self.guards, state) <= 0) * enabled
        return replace(state, armed=casadi.fmax(state.armed, quiet))

    def _firing(self, state: SimulationState, enabled: SX) -> SX:
        return state.armed * enabled * (self.value(self.guards, state) > 0)

    def _handovers(self, state: SimulationState) -> list[SX]:
        """When each delay runs out of its present piece."""
        pairs = zip(self.buffers(state), self.delays, strict=True)
        return [buffer.pieces[0][END] + delay.time for buffer, delay in pairs]

    def _exhausted(self, state: SimulationState) -> SX:
        return column([time <= state.t + state.event_tolerance for time in self._handovers(state)])

    def _pending(self, state: SimulationState, enabled: SX) -> SX:
        return casadi.sum1(column([0, self._exhausted(state), self._firing(state, enabled)])) > 0

    def _handle_pending(self, packed: SX, enabled: SX) -> SX:
        """Moves exhausted delays on to their next piece or, if there are none, fires the events."""
        state = self.layout.unpack(packed)
        exhausted, before = self._exhausted(state), self.buffers(state)
        pairs = list(zip(exhausted.elements(), before, strict=True))
        empty = sum((due * (buffer.readable <= 1) for due, buffer in pairs), SX(0)) > 0
        after = [casadi.if_else(due > empty, q.popped().packed(), q.packed()) for due, q in pairs]
        moved = replace(state, buffers=column(after), status=empty * Status.PAUSED.value)
        if not state.armed.numel():
            return moved.packed()
        fired = self._fire(state, enabled)
        return casadi.if_else(
            casadi.sum1(column([0, exhausted])) > 0, moved.packed(), fired.packed()
        )

    def _fire(self, state: SimulationState, enabled: SX) -> SimulationState:
        firing = ready_to_fire(self.equations, self._firing(state, enabled))
        events = symbolic.take(firing, range(self.equations.fired.numel()))
        x = casadi.substitute(self.value(self.reset, state), self.equations.fired, events)
        gaps = state.t - state.last_fired
        # Gaps this short would use up the limit on events; gaps far shorter are an accumulation.
        rapid = gaps < state.span / limits.EVENTS
        weight = casadi.if_else(gaps < 1e-9 * state.span, _ZENO_LIMIT / 10, 1)
        zeno_count = casadi.if_else(firing, rapid * (state.zeno_count + weight), state.zeno_count)
        # The next event may come sooner than the last did, as with a ball that bounces.
        gap = casadi.mmin(casadi.if_else(firing, gaps, math.inf))
        # A fixed step is cut only where events recur within two of them.
        step = casadi.if_else(gap > 0, gap / 2, math.inf) if self.method.fixed else gap / 10
        after = replace(
            state,
            x=x,
            armed=state.armed - firing,
            last_fired=casadi.if_else(firing, state.t, state.last_fired),
            zeno_count=zeno_count,
            failures=0,
            event_step=casadi.fmax(step, 4 * state.event_tolerance),
            status=(casadi.mmax(zeno_count) >= _ZENO_LIMIT) * Status.CHATTER.value,
        )
        return self._rearmed(after, enabled)

    def _step(self, packed: SX, stop: SX) -> SX:
        state = self.layout.unpack(packed)
        full = sum((buffer.count >= CAPACITY for buffer in self.buffers(state)), SX(0)) > 0
        limit = casadi.mmin(column([stop, *self._handovers(state)]))
        limit = casadi.if_else(stop - limit <= state.event_tolerance, stop, limit)
        whole = state.t + state.event_step >= limit - state.event_tolerance / 4
        end = casadi.if_else(whole, limit, state.t + state.event_step)
        length = end - state.t

        nodes = self._nodes(state, end)
        guards = casadi.hcat([self.value(self.guards, node) for node in nodes])
        signals = [casadi.hcat([self.value(d.signal, node) for node in nodes]) for d in self.delays]
        tolerances = [self.method.atol + self.method.rtol * _largest(one) for one in signals]
        crossed, crossing, error = _search(guards, self.method.atol)
        for signal, tolerance in zip(signals, tolerances, strict=True):
            error = casadi.fmax(
                error, casadi.mmax(casadi.fabs(delay_buffer.fit(signal)[:, -1]) / tolerance)
            )
        # A solver may fail beyond an event that a shorter step would have met first.
        finite = symbolic.finite(nodes[-1].x)
        error = casadi.if_else(finite, 0 if self.method.fixed else error, 1e9)
        tiny = length <= 2 * state.event_tolerance
        resolved = (error <= 1) + tiny > 0
        overshoots = resolved * ((1 - crossing) * length > state.event_tolerance)

        factor = _SAFETY * (error + 1e-9) ** _EXPONENT
        following = length * casadi.fmin(casadi.fmax(factor, _LEAST_FACTOR), _GREATEST_FACTOR)
        following = casadi.if_else(
            whole * (error < 0.1), casadi.fmax(following, state.event_step), following
        )
        following = casadi.fmax(following, state.event_tolerance)
        pushed = [
            buffer.pushed(state.t, end, signal, tolerance / 10).packed()
            for buffer, signal, tolerance in zip(
                self.buffers(state), signals, tolerances, strict=True
            )
        ]
        taken = replace(
            nodes[-1],
            event_step=following,
            armed=casadi.fmax(crossed, guards[:, -1] <= 0),
            buffers=column(pushed),
        )
        aim = crossing * length + state.event_tolerance / 2
        stalled = (1 - finite) * (tiny + (state.failures >= _MAX_FAILURES) > 0)
        refused = replace(
            state,
            failures=state.failures + 1 - finite,
            event_step=casadi.if_else(
                full, state.event_step, casadi.if_else(overshoots * finite, aim, following)
            ),
            status=casadi.if_else(full, Status.PAUSED.value, stalled * Status.STALLED.value),
        )
        accepted = resolved * finite * (1 - overshoots) * (1 - full)
        return casadi.if_else(accepted, taken.packed(), refused.packed())

    def _nodes(self, state: SimulationState, end: SX) -> list[SimulationState]:
        def solve(packed: SX, start: SX, stop: SX, x: SX, step: SX) -> tuple[SX, SX]:
            return self._solve(self.layout.unpack(packed), start, stop, x, step)

        solver = symbolic.closure(solve, state.packed(), 0, 0, state.x, 0)
        times = [state.t + node * (end - state.t) for node in NODES[1:-1].tolist()]
        nodes = [state]
        for time in [*times, end]:
            # A fixed step is never cut up, so each node is one step from the first.
            base = state if self.method.fixed else nodes[-1]
            x, step = solver(state.packed(), base.t, time, base.x, base.step)
            nodes.append(replace(state, t=time, x=x, step=step))
        return nodes


def _largest(values: SX) -> SX:
    return column([casadi.mmax(casadi.fabs(row)) for row in casadi.vertsplit(values)])


def _search(guards: SX, floor: float) -> tuple[SX, SX, SX]:
    """Searches the quartics through the guards' values at the nodes for zero crossings.

    Returns which guards turn positive, the first fraction of the step at which one does (else
    infinity), and an error ratio, which is above 1 if the step is too long to be sure of that.
    """
    if not guards.size1():
        return SX(0, 1), SX(math.inf), SX(0)
    coefficients = delay_buffer.fit(guards)
    inner = [delay_buffer.at(coefficients, part / _SCAN) for part in range(1, _SCAN)]
    crossed, first = SX.zeros(guards.size1()), SX(math.inf)
    for part, (left, right) in enumerate(pairwise([guards[:, 0], *inner, guards[:, -1]])):
        turns = (left <= 0) * (right > 0)
        fraction = (part + left / (left - right)) / _SCAN
        first = casadi.fmin(first, casadi.mmin(casadi.if_else(turns, fraction, math.inf)))
        crossed = casadi.fmax(crossed, turns)
    clearance = casadi.fabs(inner[0])
    for value in inner[1:]:
        clearance = casadi.fmin(clearance, casadi.fabs(value))
    unseen = casadi.fabs(coefficients[:, 2:]) @ casadi.DM([1 / 64, 1 / 8, 1])
    ratios = unseen / (clearance / 2 + 1e-3 * _largest(guards) + floor)
    return crossed, first, casadi.fmax(casadi.mmax(ratios), 0)
