"""The event integrator: advances the continuous state, and stops at events and switches."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import casadi
from casadi import SX, if_else

from senseloop.engine import symbolic
from senseloop.engine.solvers import delay_buffer
from senseloop.engine.solvers.delay_buffer import CAPACITY, END, NODES
from senseloop.engine.solvers.firing import after_events, after_switching, rearmed
from senseloop.engine.solvers.flow import Flow
from senseloop.engine.solvers.integration import Method
from senseloop.engine.solvers.state import SimulationState, Status
from senseloop.engine.solvers.switching import NEGLIGIBLE
from senseloop.engine.solvers.zero_crossings import crossings_in, largest, spread
from senseloop.engine.symbolic import column, take

_Action = Callable[[Flow, SimulationState, SX], SimulationState]

_MAX_EVENT_STEPS = 1_000_000
_SOLVER_STEPS = 1000
"""The most within one step of the event integrator."""
_MAX_FAILURES = 100
_PRECISE_AIMS = 8
"""After this many steps at one crossing, rounding is in the way, and each may miss twice as far."""
_COINCIDENT = 1e-9
"""A crossing within this share of the run's length after an instant belongs to that instant."""
# The elementary step size controller, as in `runge_kutta`, for the error of a quartic.
_SAFETY, _EXPONENT, _LEAST_FACTOR, _GREATEST_FACTOR = 0.8, -1 / 4, 0.2, 4


class EventIntegrator:
    """Advances a `Flow` between instants, with event location.

    With guards or delays it takes steps of its own, each short enough for a quartic to follow the
    guards and the delayed signals. Without them, one call of the solver covers the interval.
    `enabled` arguments say which of the model's events may fire. Switches always may.
    """

    def __init__(self, flow: Flow, method: Method) -> None:
        self.flow, self.layout, self.method = flow, flow.layout, method
        self.events = flow.equations.guards.numel()
        self._watches = bool(flow.guards.numel() or flow.delays)
        # A fixed step must be cut where it would take the argument of a root below zero.
        self._cuts_at_roots = method.fixed and flow.switching.roles.integrates_roots
        self.stepwise = self._watches or self._cuts_at_roots
        if self.stepwise:
            # A step on which the solver gives up is tried again shorter.
            self.method = replace(method, most_steps=_SOLVER_STEPS, short_calls=True)
            like = SX.zeros(sum(self.layout.parts()))
            self._steps = symbolic.closure(self._run, like, 0, SX.zeros(self.events), 0)

    def advance(self, state: SimulationState, stop: SX) -> SimulationState:
        """The state at `stop`, before anything fires there."""
        if self.stepwise:
            return self.layout.unpack(self._steps(state.packed(), stop, SX.ones(self.events), stop))
        end = self.flow.solve(state, casadi.fmax(stop, state.t), self.method)
        if self.layout.seen:
            end = replace(end, seen=if_else(stop > state.t, self.flow.watching(end).seen, end.seen))
        arrived = symbolic.finite(end.x)
        return replace(
            end,
            x=if_else(arrived, end.x, state.x),
            t=if_else(arrived, end.t, state.t),
            status=if_else(state.status, state.status, (1 - arrived) * Status.STALLED.value),
        )

    def fire(self, state: SimulationState, enabled: SX) -> SimulationState:
        """The state after the switches and the `enabled` events at its own time."""
        if not self.flow.guards.numel():
            return state
        return self.layout.unpack(self._steps(state.packed(), state.t, enabled, math.inf))

    def past_ties(self, state: SimulationState) -> SimulationState:
        """Advances the state just past any crossing that only rounding puts after its time."""
        flow, switching = self.flow, self.flow.switching
        apart = sorted(set(range(flow.equations.x.numel())).difference(flow.places))
        unlocated = switching.unlocated_guards(take(flow.equations.x, apart))
        roles, count = switching.roles, switching.modes.numel()
        jumps = [self.events + place for place, k in enumerate(roles.located) if k in roles.frozen]
        chosen = [*range(self.events), *jumps, *(place + count for place in jumps)]
        guards = column([take(flow.guards, chosen), unlocated])
        if not guards.numel():
            return state
        thresholds = column([take(state.thresholds, chosen), SX.zeros(unlocated.numel())])
        values, rates, slope = symbolic.split(
            flow.value(column([guards, switching.rate(guards), flow.derivative]), state),
            [guards.numel(), guards.numel(), len(flow.places)],
        )
        waits, reach = -values / rates, _COINCIDENT * state.span + 4 * state.event_tolerance
        ties = (thresholds == 0) * (values <= 0) * (rates > 0) * (waits <= reach)
        t = state.t + casadi.mmax(if_else(ties, waits + state.event_tolerance / 2, 0))
        t = if_else((state.done > 0) * (state.status == 0), t, state.t)
        return replace(state, t=t, x=if_else(t > state.t, state.x + (t - state.t) * slope, state.x))

    def _run(self, packed: SX, stop: SX, enabled: SX, until: SX) -> SX:
        """Advances to `stop`, and fires the guards that are positive before `until`."""

        def proceed(packed: SX, stop: SX, enabled: SX, until: SX) -> SX:
            state = self.layout.unpack(packed)
            firing = casadi.sum1(column([0, self._firing(state, enabled)])) * (state.t < until)
            pending = casadi.sum1(column([firing, self._exhausted(state)]))
            return (state.status == 0) * ((state.t < stop) + pending > 0)

        def fired(action: _Action, packed: SX, firing: SX, enabled: SX) -> SX:
            return self._rearmed(action(self.flow, unpack(packed), firing), enabled).packed()

        def change(packed: SX, stop: SX, enabled: SX, _: SX) -> SX:
            """Delays move on first, then switches, then events. Only then does time pass."""
            state = self.layout.unpack(packed)
            firing, idle = self._firing(state, enabled), SX(1)
            events, switches = symbolic.split(firing, [self.events, firing.numel() - self.events])
            for flags, action in (
                (self._exhausted(state), self._next_pieces),
                (switches, partial(fired, after_switching)),
                (events, partial(fired, after_events)),
            ):
                if flags.numel():
                    due = idle * (casadi.sum1(flags) > 0)
                    packed, idle = symbolic.when(due, action, packed, firing, enabled), idle - due
            if self.layout.seen:
                jumped = idle * (casadi.sum1(self.flow.jumps(state)) > 0)
                status = if_else(jumped, Status.JUMPED.value, unpack(packed).status)
                packed, idle = replace(unpack(packed), status=status).packed(), idle - jumped
            return symbolic.when(idle, self._step, packed, stop)

        unpack = self.layout.unpack
        start = replace(
            self._rearmed(unpack(packed), enabled), failures=0, aim=math.inf, aims=0
        ).packed()
        end = symbolic.loop(proceed, change, start, stop, enabled, until, limit=_MAX_EVENT_STEPS)
        gave_up = proceed(end, stop, enabled, until) * Status.STALLED.value
        return replace(unpack(end), status=unpack(end).status + gave_up).packed()

    def _guards(self, state: SimulationState) -> SX:
        return self.flow.value(self.flow.guards, state)

    def _with_switches(self, enabled: SX) -> SX:
        return column([enabled, SX.ones(self.flow.guards.numel() - self.events)])

    def _firing(self, state: SimulationState, enabled: SX) -> SX:
        return self._with_switches(enabled) * (self._guards(state) > state.thresholds)

    def _rearmed(self, state: SimulationState, enabled: SX) -> SimulationState:
        """An event's guard means nothing while a switch has yet to change its mode."""
        current = casadi.sum1(column([0, self._firing(state, SX.zeros(self.events))])) == 0
        guards = self._guards(state)
        return rearmed(self.flow, state, guards, self._with_switches(enabled * current))

    def _handovers(self, state: SimulationState) -> list[SX]:
        """When each delay runs out of its present piece."""
        pairs = zip(self.flow.buffers(state), self.flow.delays, strict=True)
        return [buffer.pieces[0][END] + delay.time for buffer, delay in pairs]

    def _exhausted(self, state: SimulationState) -> SX:
        return column([time <= state.t + state.event_tolerance for time in self._handovers(state)])

    def _next_pieces(self, packed: SX, *_: SX) -> SX:
        """Moves exhausted delays on to their next piece, or pauses if one has none at hand."""
        state = self.layout.unpack(packed)
        pairs = list(zip(self._exhausted(state).elements(), self.flow.buffers(state), strict=True))
        empty = sum((due * (buffer.readable <= 1) for due, buffer in pairs), SX(0)) > 0
        after = [if_else(due > empty, one.popped().packed(), one.packed()) for due, one in pairs]
        return replace(state, buffers=column(after), status=empty * Status.PAUSED.value).packed()

    def _step(self, packed: SX, stop: SX) -> SX:
        """Tries one step. It is rejected if it is too long, or if it passes a crossing."""
        flow, state = self.flow, self.layout.unpack(packed)
        tolerance, buffers = state.event_tolerance, flow.buffers(state)
        full = sum((buffer.count >= CAPACITY for buffer in buffers), SX(0)) > 0
        limit = casadi.mmin(column([stop, state.aim, *self._handovers(state)]))
        limit = if_else(stop - limit <= tolerance, stop, limit)
        whole = state.t + state.event_step >= limit - tolerance / 4
        end = if_else(whole, limit, state.t + state.event_step)
        length, aimed = end - state.t, end >= state.aim
        tiny = length <= 2 * tolerance

        nodes = self._nodes(state, end, tiny)
        guards = casadi.hcat([self._guards(node) for node in nodes])
        levels = if_else(state.thresholds < math.inf, state.thresholds, 0)
        noise = flow.value(self._guard_noise(), state)
        negligible = self._with_switches(SX.zeros(self.events)) * NEGLIGIBLE * noise
        # Times are rounded, which shows in each signal in proportion to its slope.
        rounding = tolerance / casadi.fmax(length, tolerance)
        crossings = crossings_in(
            guards - casadi.repmat(levels, 1, len(nodes)),
            noise + rounding * spread(guards),
            negligible,
        )
        error, pushed = crossings.error, []
        for delay, buffer, scale in zip(flow.delays, buffers, flow.delay_scales, strict=True):
            signal = casadi.hcat([flow.value(delay.signal, node) for node in nodes])
            allowed = self.method.atol * scale + self.method.rtol * largest(signal)
            allowed += rounding * spread(signal)
            pushed.append(buffer.pushed(state.t, end, signal, allowed / 10).packed())
            if not self.method.fixed:
                ratios = casadi.fabs(delay_buffer.fit(signal)[:, -1]) / allowed
                error = casadi.fmax(error, casadi.mmax(ratios))
        # A solver may fail beyond an event that a shorter step would have met first.
        slope = flow.value(flow.derivative, nodes[-1]) if self._cuts_at_roots else []
        finite = symbolic.finite([nodes[-1].x, slope])
        error = if_else(finite, error, 1e9)
        resolved = (error <= 1) + tiny > 0
        precision = tolerance * 2 ** casadi.fmax(state.aims - _PRECISE_AIMS, 0)
        overshoots = resolved * finite * ((1 - crossings.first) * length > precision)

        factor = _SAFETY * (error + 1e-9) ** _EXPONENT
        following = length * casadi.fmin(casadi.fmax(factor, _LEAST_FACTOR), _GREATEST_FACTOR)
        # A step that was cut short says nothing against a longer one.
        keeps = whole * (error < 0.1) + resolved * finite * (aimed + overshoots) > 0
        following = if_else(keeps, casadi.fmax(following, state.event_step), following)
        following = casadi.fmax(following, tolerance)
        closes_in = aimed * (crossings.following < 1)
        taken = replace(
            flow.watching(nodes[-1]),
            event_step=following,
            aim=if_else(closes_in, end + crossings.following * length + precision / 2, math.inf),
            aims=aimed * (state.aims + 1),
            thresholds=if_else(crossings.crossed, levels, state.thresholds),
            buffers=column(pushed),
        )
        taken = rearmed(flow, taken, guards[:, -1], SX.ones(flow.guards.numel()))
        gives_up = tiny + (state.failures >= _MAX_FAILURES) * (not self.method.fixed) > 0
        rejected = replace(
            state,
            failures=state.failures + 1 - finite,
            event_step=following,
            aim=if_else(overshoots, state.t + crossings.first * length + precision / 2, state.aim),
            aims=state.aims + overshoots,
            status=(1 - finite) * gives_up * Status.STALLED.value,
        )
        result = if_else(resolved * finite * (1 - overshoots), taken.packed(), rejected.packed())
        return if_else(full, replace(state, status=Status.PAUSED.value).packed(), result)

    def _guard_noise(self) -> SX:
        switching = self.flow.switching
        events = switching.tolerances.propagated(self.flow.equations.guards)
        return column([events, switching.guard_noise()])

    def _nodes(self, state: SimulationState, end: SX, tiny: SX) -> list[SimulationState]:
        """The states at the `NODES` of a step to `end`."""
        flow = self.flow

        def solve(packed: SX, start: SX, stop: SX, x: SX, step: SX) -> tuple[SX, SX]:
            base = replace(self.layout.unpack(packed), t=start, x=x, step=step)
            reached = flow.solve(base, stop, self.method)
            return reached.x, reached.step

        solver = symbolic.closure(solve, state.packed(), 0, 0, state.x, 0)
        fractions = NODES[1:-1].tolist() if self._watches else []
        slope = flow.value(flow.derivative, state) if flow.switching.roles.frozen else None
        nodes = [state]
        for time in [*(state.t + fraction * (end - state.t) for fraction in fractions), end]:
            # A fixed step is never cut up, so each node is one step from the first.
            base = state if self.method.fixed else nodes[-1]
            x, step = solver(state.packed(), base.t, time, base.x, base.step)
            if slope is not None:
                # A frozen formula may have no value past its switch. An Euler step gets there.
                x = if_else(tiny > symbolic.finite(x), state.x + (time - state.t) * slope, x)
            nodes.append(replace(state, t=time, x=x, step=step))
        return nodes
