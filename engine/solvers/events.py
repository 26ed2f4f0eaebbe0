"""Carries the continuous state to a given time, locating events and feeding delays on the way."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import casadi
from casadi import SX

from senseloop.engine import limits, symbolic
from senseloop.engine.model import System
from senseloop.engine.solvers import delay_buffer as queues
from senseloop.engine.solvers.delay_buffer import CAPACITY, END, NODES, Queue
from senseloop.engine.solvers.event_order import unhindered
from senseloop.engine.solvers.integration import Method, integrate
from senseloop.engine.solvers.state import Carry, Status
from senseloop.engine.symbolic import column

_SCAN = 16
"""A stride's guards are searched for a change of sign in this many parts."""
_MOST_STRIDES = 1_000_000
_MOST_HASTE = 1000
_STEPS_PER_STRIDE = 1000
_MOST_SETBACKS = 100
_COINCIDENT = 1000
"""An event that is due within this many grains after an instant belongs to that instant."""


class Flow:
    """The system between instants, for the continuous states at `places`.

    With guards or delays it moves in strides, each short enough for a quartic to follow the
    guards and the delayed signals. Without them one call of the solver covers the interval.
    """

    def __init__(self, system: System, places: Sequence[int], kinks: SX, method: Method) -> None:
        self.system, self.method = system, method
        self.x = symbolic.take(system.x, places)
        self.delays = list(system.delays.values())
        self.channels = [delay.signal.numel() for delay in self.delays]
        self.guards = casadi.vertcat(system.guards, kinks)
        guards = self.guards.numel()
        self.layout = Carry(
            len(places),
            system.z.numel(),
            system.rows.numel(),
            *(guards, guards, guards),
            sum(map(queues.queue_size, self.channels)),
        )
        self.derivative = symbolic.take(system.derivative, places)
        self.reset = symbolic.take(system.reset, places)
        self.watching = bool(guards or self.delays)
        if self.watching:
            # A stride on which the solver gives up is tried again shorter.
            self.method = replace(method, most_steps=_STEPS_PER_STRIDE)
            like = SX.zeros(sum(self.layout.parts()))
            self._strides = symbolic.closure(self._watched, like, 0, SX.zeros(guards), 0)

    def advance(self, carry: Carry, stop: SX, enabled: SX) -> Carry:
        """The carry at `stop`, before the events there. Only the `enabled` guards count."""
        if self.watching:
            return self.layout.unpack(self._strides(carry.packed(), stop, enabled, stop))
        x, step = self._solve(carry, carry.t, stop, carry.x, carry.step)
        arrived = symbolic.finite(x)
        return replace(
            carry,
            x=casadi.if_else(arrived, x, carry.x),
            t=casadi.if_else(arrived, stop, carry.t),
            step=step,
            status=casadi.if_else(carry.status, carry.status, (1 - arrived) * Status.STALLED.value),
        )

    def settled(self, carry: Carry, enabled: SX) -> Carry:
        """The carry after the events of the `enabled` guards at its own time."""
        return self.layout.unpack(self._strides(carry.packed(), carry.t, enabled, math.inf))

    def onto_events(self, carry: Carry) -> Carry:
        """With the state moved just past any event that only rounding keeps from being due."""
        guards, slope = self.system.guards, self.value(self.derivative, carry)
        if not guards.numel() or slope.is_zero():
            return carry
        reach = _COINCIDENT * carry.grain
        now = self.value(guards, carry)
        soon = self.value(guards, replace(carry, x=carry.x + reach * slope))
        waits = reach * now / (now - soon) + carry.grain / 2
        wait = casadi.mmax(casadi.if_else((now <= 0) * (soon > 0), waits, 0))
        moves = (wait > 0) * (carry.done > 0) * (carry.status == 0)
        return replace(carry, x=casadi.if_else(moves, carry.x + wait * slope, carry.x))

    def value(self, expression: SX, carry: Carry) -> SX:
        """An expression of the system, at the time and state of a carry."""
        return self._at(expression, carry.t, carry.x, *self._held(carry))

    def at_hit(self, expression: SX, carry: Carry, due: SX) -> SX:
        """Like `value`, and with the given blocks due."""
        return self._at(expression, carry.t, carry.x, *self._held(carry), due)

    def delayed(self, t: SX, heads: SX) -> SX:
        pieces = symbolic.split(heads, [queues.piece_size(size) for size in self.channels])
        pairs = zip(pieces, self.delays, strict=True)
        return column([queues.piece_value(piece, t - delay.time) for piece, delay in pairs])

    def heads(self, carry: Carry) -> SX:
        return column([queue.pieces[0] for queue in self.queues(carry)])

    def queues(self, carry: Carry) -> list[Queue]:
        packed = symbolic.split(carry.queues, [queues.queue_size(size) for size in self.channels])
        return list(map(Queue.unpack, packed, self.channels))

    def _held(self, carry: Carry) -> tuple[SX, SX, SX]:
        return carry.z, carry.rows, self.heads(carry)

    def _at(self, expression: SX, t: SX, x: SX, z: SX, rows: SX, heads: SX, *due: SX) -> SX:
        system = self.system
        symbols = [system.t, self.x, system.z, system.rows, system.delayed, system.due]
        values = [t, x, z, rows, self.delayed(t, heads), *due]
        return casadi.substitute(expression, column(symbols[: len(values)]), column(values))

    def _solve(self, carry: Carry, start: SX, stop: SX, x: SX, step: SX) -> tuple[SX, SX]:
        if self.derivative.is_zero():
            return x, step

        def derivative(*given: SX) -> SX:
            return self._at(self.derivative, *given)

        held = self._held(carry)
        return integrate(derivative, start, stop, x, *held, method=self.method, step=step)

    def _watched(self, packed: SX, stop: SX, enabled: SX, until: SX) -> SX:
        """Goes on to `stop`, and fires the events that come before `until`."""

        def proceed(packed: SX, stop: SX, enabled: SX, until: SX) -> SX:
            carry = self.layout.unpack(packed)
            pending = self._pending(carry, enabled * (carry.t < until))
            return (carry.status == 0) * ((carry.t < stop) + pending > 0)

        def change(packed: SX, stop: SX, enabled: SX, _: SX) -> SX:
            pending = self._pending(self.layout.unpack(packed), enabled)
            packed = symbolic.when(1 - pending, self._stride, packed, stop)
            return symbolic.when(pending, self._settle, packed, enabled)

        start = replace(self._rearmed(self.layout.unpack(packed), enabled), setbacks=0).packed()
        end = symbolic.loop(proceed, change, start, stop, enabled, until, limit=_MOST_STRIDES)
        carry = self.layout.unpack(end)
        gave_up = proceed(end, stop, enabled, until) * Status.STALLED.value
        return replace(carry, status=carry.status + gave_up).packed()

    def _rearmed(self, carry: Carry, enabled: SX) -> Carry:
        quiet = (self.value(self.guards, carry) <= 0) * enabled
        return replace(carry, armed=casadi.fmax(carry.armed, quiet))

    def _firing(self, carry: Carry, enabled: SX) -> SX:
        return carry.armed * enabled * (self.value(self.guards, carry) > 0)

    def _handovers(self, carry: Carry) -> list[SX]:
        """When each delay runs out of its present piece."""
        pairs = zip(self.queues(carry), self.delays, strict=True)
        return [queue.pieces[0][END] + delay.time for queue, delay in pairs]

    def _spent(self, carry: Carry) -> SX:
        return column([time <= carry.t + carry.grain for time in self._handovers(carry)])

    def _pending(self, carry: Carry, enabled: SX) -> SX:
        return casadi.sum1(column([0, self._spent(carry), self._firing(carry, enabled)])) > 0

    def _settle(self, packed: SX, enabled: SX) -> SX:
        """Moves spent delays on to their next piece or, if there are none, fires the events."""
        carry = self.layout.unpack(packed)
        spent, before = self._spent(carry), self.queues(carry)
        pairs = list(zip(spent.elements(), before, strict=True))
        dry = sum((due * (queue.readable <= 1) for due, queue in pairs), SX(0)) > 0
        after = [casadi.if_else(due > dry, q.popped().packed(), q.packed()) for due, q in pairs]
        moved = replace(carry, queues=column(after), status=dry * Status.PAUSED.value)
        if not carry.armed.numel():
            return moved.packed()
        fired = self._fire(carry, enabled)
        return casadi.if_else(casadi.sum1(column([0, spent])) > 0, moved.packed(), fired.packed())

    def _fire(self, carry: Carry, enabled: SX) -> Carry:
        firing = unhindered(self.system, self._firing(carry, enabled))
        events = symbolic.take(firing, range(self.system.fired.numel()))
        x = casadi.substitute(self.value(self.reset, carry), self.system.fired, events)
        gaps = carry.t - carry.last_fired
        # Gaps this short would use up the limit on events; gaps far shorter are an accumulation.
        hasty = gaps < carry.span / limits.EVENTS
        weight = casadi.if_else(gaps < 1e-9 * carry.span, _MOST_HASTE / 10, 1)
        haste = casadi.if_else(firing, hasty * (carry.haste + weight), carry.haste)
        # The next event may come sooner than the last did, as with a ball that bounces.
        gap = casadi.mmin(casadi.if_else(firing, gaps, math.inf))
        # A fixed step is cut only where events recur within two of them.
        stride = casadi.if_else(gap > 0, gap / 2, math.inf) if self.method.fixed else gap / 10
        after = replace(
            carry,
            x=x,
            armed=carry.armed - firing,
            last_fired=casadi.if_else(firing, carry.t, carry.last_fired),
            haste=haste,
            setbacks=0,
            stride=casadi.fmax(stride, 4 * carry.grain),
            status=(casadi.mmax(haste) >= _MOST_HASTE) * Status.CHATTER.value,
        )
        return self._rearmed(after, enabled)

    def _stride(self, packed: SX, stop: SX) -> SX:
        carry = self.layout.unpack(packed)
        full = sum((queue.count >= CAPACITY for queue in self.queues(carry)), SX(0)) > 0
        limit = casadi.mmin(column([stop, *self._handovers(carry)]))
        limit = casadi.if_else(stop - limit <= carry.grain, stop, limit)
        whole = carry.t + carry.stride >= limit - carry.grain / 4
        end = casadi.if_else(whole, limit, carry.t + carry.stride)
        length = end - carry.t

        nodes = self._nodes(carry, end)
        guards = casadi.hcat([self.value(self.guards, node) for node in nodes])
        signals = [casadi.hcat([self.value(d.signal, node) for node in nodes]) for d in self.delays]
        tolerances = [self.method.atol + self.method.rtol * _largest(one) for one in signals]
        crossed, crossing, error = _search(guards, self.method.atol)
        for signal, tolerance in zip(signals, tolerances, strict=True):
            error = casadi.fmax(
                error, casadi.mmax(casadi.fabs(queues.fit(signal)[:, -1]) / tolerance)
            )
        # A solver may fail beyond an event that a shorter stride would have met first.
        sound = symbolic.finite(nodes[-1].x)
        error = casadi.if_else(sound, 0 if self.method.fixed else error, 1e9)
        tiny = length <= 2 * carry.grain
        resolved = (error <= 1) + tiny > 0
        overshoots = resolved * ((1 - crossing) * length > carry.grain)

        following = length * casadi.fmin(casadi.fmax(0.8 * (error + 1e-9) ** -0.25, 0.2), 4)
        following = casadi.if_else(
            whole * (error < 0.1), casadi.fmax(following, carry.stride), following
        )
        following = casadi.fmax(following, carry.grain)
        pushed = [
            queue.pushed(carry.t, end, signal, tolerance / 10).packed()
            for queue, signal, tolerance in zip(
                self.queues(carry), signals, tolerances, strict=True
            )
        ]
        taken = replace(
            nodes[-1],
            stride=following,
            armed=casadi.fmax(crossed, guards[:, -1] <= 0),
            queues=column(pushed),
        )
        aim = crossing * length + carry.grain / 2
        stalled = (1 - sound) * (tiny + (carry.setbacks >= _MOST_SETBACKS) > 0)
        refused = replace(
            carry,
            setbacks=carry.setbacks + 1 - sound,
            stride=casadi.if_else(
                full, carry.stride, casadi.if_else(overshoots * sound, aim, following)
            ),
            status=casadi.if_else(full, Status.PAUSED.value, stalled * Status.STALLED.value),
        )
        accepted = resolved * sound * (1 - overshoots) * (1 - full)
        return casadi.if_else(accepted, taken.packed(), refused.packed())

    def _nodes(self, carry: Carry, end: SX) -> list[Carry]:
        def solve(packed: SX, start: SX, stop: SX, x: SX, step: SX) -> tuple[SX, SX]:
            return self._solve(self.layout.unpack(packed), start, stop, x, step)

        solver = symbolic.closure(solve, carry.packed(), 0, 0, carry.x, 0)
        times = [carry.t + node * (end - carry.t) for node in NODES[1:-1].tolist()]
        nodes = [carry]
        for time in [*times, end]:
            # A fixed step is never cut up, so each node is one step from the first.
            base = carry if self.method.fixed else nodes[-1]
            x, step = solver(carry.packed(), base.t, time, base.x, base.step)
            nodes.append(replace(carry, t=time, x=x, step=step))
        return nodes


def _largest(values: SX) -> SX:
    return column([casadi.mmax(casadi.fabs(row)) for row in casadi.vertsplit(values)])


def _search(guards: SX, floor: float) -> tuple[SX, SX, SX]:
    """From the guards at the nodes: which turn positive, the first fraction at which one does
    (else infinity), and a ratio above 1 if the stride is too long to be sure of that."""
    if not guards.size1():
        return SX(0, 1), SX(math.inf), SX(0)
    coefficients = queues.fit(guards)
    inner = [queues.at(coefficients, part / _SCAN) for part in range(1, _SCAN)]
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
