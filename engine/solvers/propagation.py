"""Propagates points of a model's state space, such as sigma points, from one stop to the next.

A model with events or switches goes through the simulator's own event integrator, point by point.
Without them that integrator makes one call of the solver, and here all points share that call.
They also do in an interval in which no point comes near a kink, if the model has nothing worse.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import casadi
from casadi import SX, if_else

from senseloop.engine import limits, symbolic
from senseloop.engine.model import ContinuousForm
from senseloop.engine.parameters import Array, Scalar
from senseloop.engine.solvers.batches import batch_size, in_batches
from senseloop.engine.solvers.events import EventIntegrator
from senseloop.engine.solvers.flow import Flow
from senseloop.engine.solvers.integration import Method, integrate
from senseloop.engine.solvers.switching import Switching
from senseloop.engine.solvers.tolerances import Tolerances
from senseloop.engine.symbolic import column, linearised

_MAX_TOGETHER = 600
"""Up to this many numbers, all points are integrated as one system, with the same steps."""
_TANGENTS = 2
"""In one point of a large model. More would leave too few points to fill a batch."""
_LONGEST_STEP = 1e300
_SPREAD_SHARE = 1e-3
"""The largest solver error, as a share of the distance between points."""
_ROUNDING = 1e-13
_FIRST_EVENT_STEP = 1 / 4  # of the interval


class Conditions(NamedTuple):
    """All that a model reads at a stop, besides its uncertain states. They hold until the next."""

    t: Scalar
    u: Array
    rows: Array
    due: Array
    """Which of its blocks have a hit."""
    delayed: Array
    shared: Array
    """The shared states before the blocks sample, and then which events have fired."""


class Interval(NamedTuple):
    start: Conditions
    stop: Scalar
    due: Array
    """Which blocks have a hit at the stop."""
    step: Scalar
    """The solver's step to try first, or 0 if none is known."""
    arrival: Conditions | None = None
    """The inputs at the stop, ahead of its hits."""


@dataclass(frozen=True)
class Accuracy:
    method: Method
    longest_step: Scalar
    """For a model whose equations depend on time."""
    scales: SX | None = None
    """The factor on `atol` for each uncertain state, unless all are 1."""


class Propagator:
    """A point is a value of the form's `uncertain` states."""

    def __init__(self, form: ContinuousForm, accuracy: Accuracy, about: SX | None = None) -> None:
        """With `about`, the equations are linearised about that point."""
        self.form, self.accuracy, self._about = form, accuracy, about
        plain = form.hybrid(replaceable=True).changed(self.as_modelled, self.as_modelled)
        self._tolerances = Tolerances.of(plain, accuracy.method, scaled=True)
        self._switching = Switching(plain, self._tolerances, locate_all=False)
        self._equations = equations = self._switching.equations
        self._events = equations.guards.numel()
        kinks = self._switching.arguments
        timed = symbolic.entries_that_read(kinks, equations.t)
        self.has_events = bool(self._events or self._switching.roles.frozen or timed)
        """Whether every interval needs the event integrator."""
        inputs = column([form.traces.u, equations.rows, form.delayed])
        self.has_input_events = bool(symbolic.entries_that_read(equations.guards, inputs))
        """Whether a jump of an input can fire an event."""
        self._kinks = SX(0, 1) if self.has_events else kinks
        states = form.shared.numel() + self._events
        given = form.traces.u, equations.rows, equations.due, form.delayed
        self.sizes = Conditions._make([1, *(one.numel() for one in given), states])
        self._rate = self._of_uncertain(equations.derivative)
        self._timed = bool(symbolic.entries_that_read(equations.derivative, equations.t))

    def as_modelled(self, expression: SX) -> SX:
        """An expression of the form, linearised if the model is."""
        symbols = self.form.uncertain
        if self._about is None or not expression.numel():
            return expression
        if symbolic.is_linear(lambda x: casadi.substitute(expression, symbols, x), symbols.numel()):
            return expression
        value, slope = casadi.substitute(
            [expression, casadi.jacobian(expression, symbols)], [symbols], [self._about]
        )
        return column(value + slope @ (symbols - self._about))

    def value(self, expression: SX, point: SX, at: Conditions) -> SX:
        """An expression of the form, once the blocks that are due have sampled their inputs."""
        if self.sizes.due:
            expression = casadi.substitute(expression, self._equations.x, self._sampled)
        return self._at(expression, point, at)

    def rate(self, point: SX, at: Conditions) -> SX:
        """The point's time derivative."""
        return self.value(self._of_uncertain(self.form.equations.derivative), point, at)

    def first_shared(self) -> SX:
        start = casadi.substitute(self.form.shared, self._equations.x, self._equations.initial_x)
        return column([self.form.bound(start), SX.zeros(self._events)])

    def shared_after(self, centre: SX, interval: Interval) -> SX:
        """The shared states at the stop. Events count as they happen to the `centre`."""
        if self.has_events:
            return self._through_events(centre, interval)[centre.numel() :, 0]
        return self._sampling(centre, interval.start).shared

    def propagate(self, points: SX, spread: SX, interval: Interval) -> tuple[SX, Scalar]:
        """Each column of `points` at the stop, and the solver's step to try next.

        `spread` is the typical distance between the points. Where it is too small for `rtol` to
        resolve, the solver measures the state from an origin nearer to them.
        """
        size, start = points.size1(), interval.start

        def located(*_: SX) -> SX:
            return symbolic.map_columns(lambda x: self._through_events(x, interval)[:size], points)

        if self.has_events:
            return located(), 0
        centre, scales = points[:, 0], self._scales(points.size2())
        reach = (
            _SPREAD_SHARE * spread + _ROUNDING * casadi.fabs(centre)
        ) / self.accuracy.method.rtol
        origin = (spread > 0) * (centre - casadi.fmin(casadi.fmax(centre, -reach), reach))
        first = self._each(lambda x: self.value(self.form.uncertain, x, start), points)
        held = interval._replace(start=self._sampling(centre, start))
        last, step = self._integrated(
            self._scaled_rate, first / scales, held, origin / scales[:, 0]
        )
        ends = self._each(lambda x: self._updated(x, held), last * scales)
        return self._unless_near_kink(ends, located, first, last * scales, held), step

    def transition(self, x: SX, interval: Interval) -> tuple[SX, SX, Scalar]:
        """The point at the stop, the state transition matrix, and the step to try next.

        The matrix solves the variational equation, so the solver controls its error too.
        """
        size, start = x.numel(), interval.start

        def located(*_: SX) -> SX:
            end = linearised(lambda x: self._through_events(x, interval, True)[:size], x)
            return casadi.densify(casadi.horzcat(*end))

        if self.has_events:
            both = located()
            return both[:, 0], both[:, 1:], 0

        def with_tangents(t: Scalar, point: SX, held: SX) -> SX:
            value, slope = linearised(lambda x: self._scaled_rate(t, x, held), point[:size])
            return column([value, slope @ casadi.reshape(point[size:], size, -1)])

        held, scales = interval._replace(start=self._sampling(x, start)), self._scales(1)
        first, matrix = linearised(lambda x: self.value(self.form.uncertain, x, start), x)
        last, step = first, 0
        if not self._rate.is_zero():
            # Each point holds the state and some of the tangents, which share the model's Jacobian.
            shared = size if size**3 <= _MAX_TOGETHER else _TANGENTS
            identity = casadi.horzcat(SX.eye(size), SX.eye(size)[:, : -size % shared])
            identity = casadi.densify(identity).reshape((size * shared, -1))
            points = casadi.vertcat(casadi.repmat(first / scales, 1, identity.size2()), identity)
            points, step = self._integrated(with_tangents, points, held)
            flow = points[size:, :].reshape((size, -1))[:, :size]
            last = points[:size, 0] * scales
            matrix = casadi.diag(scales) @ flow @ (casadi.diag(1 / scales) @ matrix)
        end, update = linearised(lambda x: self._updated(x, held), last)
        both = casadi.horzcat(end, update @ matrix)
        both = self._unless_near_kink(both, located, first, last, held)
        return both[:, 0], both[:, 1:], step

    def batch_size(self, count: int) -> int:
        """How many of `count` points to propagate at once. Only explicit steps gain by it."""
        shares = self.accuracy.method.solver in ("auto", "rk45") and not self._rate.is_zero()
        return (
            batch_size(self.form.uncertain.numel(), count) if shares and not self.has_events else 1
        )

    @property
    def _sampled(self) -> SX:
        return self.as_modelled(self.form.sampled)

    def _scales(self, count: int) -> SX:
        scales = self.accuracy.scales
        return casadi.repmat(
            SX.ones(self.form.uncertain.numel()) if scales is None else scales, 1, count
        )

    def _of_uncertain(self, rates: SX) -> SX:
        """From the rates of the equations' x, those of the uncertain states."""
        form = self.form
        symbols = column([self._equations.x, form.constants])
        return casadi.substitute(form.uncertain, symbols, column([rates, 0 * form.constants]))

    def _at(self, expression: SX, point: SX, at: Conditions) -> SX:
        form, equations = self.form, self._equations
        states = column([form.uncertain, form.shared])
        scales = casadi.substitute(
            equations.x, states, column([self._scales(1), SX.ones(form.shared.numel())])
        )
        symbols = [equations.t, form.traces.u, equations.rows, equations.due, form.delayed, states]
        given = [*at[:-1], point, column(at.shared)[: form.shared.numel(), 0]]
        expression = casadi.substitute(
            expression, column([symbols, self._tolerances.scales]), column([given, scales])
        )
        return form.bound(expression)

    def _sampling(self, point: SX, at: Conditions) -> Conditions:
        """The conditions after the blocks have sampled."""
        fired = column(at.shared)[self.form.shared.numel() :, 0]
        return at._replace(shared=column([self.value(self.form.shared, point, at), fired]))

    def _updated(self, point: SX, interval: Interval) -> SX:
        if not self.sizes.due:
            return point
        x = casadi.substitute(
            self.form.uncertain, self._equations.x, self.as_modelled(self.form.updated)
        )
        return self._at(x, point, interval.start._replace(t=interval.stop, due=interval.due))

    def _each(self, function: Callable[[SX], SX], points: SX) -> SX:
        """What the hits do to each point."""
        if not self.sizes.due:
            return points
        if points.numel() > _MAX_TOGETHER:
            return symbolic.map_columns(function, points)
        body = symbolic.closure(function, points[:, 0], inline=True)
        return casadi.hcat([body(point) for point in casadi.horzsplit(points)])

    def _unless_near_kink(
        self, smooth: SX, located: Callable[[SX], SX], first: SX, last: SX, interval: Interval
    ) -> SX:
        """`smooth`, or else `located` if a point may have met a kink between `first` and `last`.

        It has not if each kink's argument keeps its sign, and could not have gone to zero and back
        at the greater of its speeds at the two ends.
        """
        if not self._kinks.numel():
            return smooth
        both = casadi.horzcat(self._kinks, self._switching.rate(self._kinks))
        start, stop = interval.start, interval.start._replace(t=interval.stop)

        def is_clear(ends: SX) -> SX:
            pairs = zip(casadi.vertsplit(ends, first.size1()), (start, stop), strict=True)
            before, after = (self._at(both, point, at) for point, at in pairs)
            speed = casadi.fmax(casadi.fabs(before[:, 1]), casadi.fabs(after[:, 1]))
            way = casadi.fabs(before[:, 0] + after[:, 0])
            same_side = casadi.sign(before[:, 0]) * casadi.sign(after[:, 0]) >= 0
            return casadi.mmin(same_side * (way >= (stop.t - start.t) * speed))

        clear = casadi.mmin(symbolic.map_columns(is_clear, casadi.vertcat(first, last)))
        found = symbolic.when(1 - clear, lambda one: column(located(one)), column(smooth))
        return found.reshape(smooth.shape)

    def _scaled_rate(self, t: Scalar, point: SX, held: SX) -> SX:
        at, scales = Conditions(t, *symbolic.split(held, self.sizes[1:])), self._scales(1)
        return self._at(self._rate, point * scales, at) / scales

    def _integrated(
        self, rate: Callable[..., SX], points: SX, interval: Interval, origin: SX | None = None
    ) -> tuple[SX, Scalar]:
        if self._rate.is_zero():
            return points, 0
        method, held = self.accuracy.method, column(interval.start[1:])

        def together(points: SX) -> tuple[SX, Scalar]:
            def piece(state: SX, start: Scalar, stop: Scalar) -> SX:
                now = state[1:].reshape(points.shape)
                ends, step = integrate(
                    rate, start, stop, now, held, method=method, step=state[0], origin=origin
                )
                return column([step, ends])

            first = column([if_else(interval.step > 0, interval.step, math.inf), points])
            last = self._in_pieces(piece, first, interval)
            return last[1:].reshape(points.shape), casadi.fmin(last[0], _LONGEST_STEP)

        size, count = points.shape
        width = batch_size(size, count) if method.solver in ("auto", "rk45") else 1
        return (
            together(points)
            if points.numel() <= _MAX_TOGETHER
            else in_batches(together, points, width)
        )

    def _in_pieces(
        self, piece: Callable[[SX, Scalar, Scalar], SX], state: SX, interval: Interval
    ) -> SX:
        """Advances a state through the interval, by no more than the longest step at a time."""
        start, stop = interval.start.t, interval.stop
        if not self._timed:
            return piece(state, start, stop)

        def further(loop: SX, stop: Scalar, length: Scalar) -> list[SX]:
            end = if_else(stop - loop[0] > 1.5 * length, loop[0] + length, stop)
            return [end, piece(loop[1:], loop[0], end)]

        count = casadi.fmax(casadi.ceil((stop - start) / self.accuracy.longest_step - 1e-9), 1)
        first, length = column([start, state]), (stop - start) / count
        return symbolic.loop(
            lambda loop, stop, _: loop[0] < stop,
            further,
            first,
            stop,
            length,
            limit=limits.INSTANTS,
        )[1:]

    def _through_events(self, point: SX, interval: Interval, differentiated: bool = False) -> SX:
        """The point and the shared states at the stop. The point is NaN if the solver fails."""
        start, sizes = interval.start, [point.numel(), self.sizes.shared]

        def advanced(point: SX, start: SX, stop: SX) -> SX:
            conditions = Conditions(*symbolic.split(start, self.sizes))
            return self._advanced(point, Interval(conditions, stop, [], 0), differentiated)

        if self.has_input_events and (at := interval.arrival):
            advance = symbolic.closure(advanced, point, column(start), 0)
            point, shared = symbolic.split(advance(point, column(start), interval.stop), sizes)
            at = at._replace(t=interval.stop, due=SX.zeros(self.sizes.due), shared=shared)
            ends = advance(point, column(at), interval.stop)
        else:
            ends = advanced(point, column(start), interval.stop)
        point, shared = symbolic.split(ends, sizes)
        interval = interval._replace(start=start._replace(shared=shared))
        return column([self._updated(point, interval), shared])

    def _advanced(self, point: SX, interval: Interval, differentiated: bool) -> SX:
        """The point and the shared states after the event integrator, before any update."""
        equations, form = self._equations, self.form
        flow = Flow(self._switching, range(equations.x.numel()), linearised=differentiated)
        integrator, unpack = EventIntegrator(flow, self._switching.method), flow.layout.unpack
        stop, fired, every = SX.sym("stop"), SX.sym("fired", self._events), SX.ones(self._events)
        start = equations.t
        state = flow.first_state(start, if_else(stop > start, stop, start + 1), equations.rows)
        switches = SX.zeros(flow.guards.numel() - self._events)
        state = replace(
            state,
            x=self._sampled if self.sizes.due else equations.x,
            thresholds=column([if_else(fired, math.inf, 0), switches]),
            event_step=_FIRST_EVENT_STEP * state.span,
            done=stop > start,
        )
        within = Interval(interval.start._replace(t=start), stop, [], 0)
        packed = self._in_pieces(
            lambda one, _, end: integrator.advance(unpack(one), end).packed(),
            state.packed(),
            within,
        )
        state = integrator.fire(integrator.past_ties(unpack(packed)), every)
        ends = casadi.substitute(column([form.uncertain, form.shared]), equations.x, state.x)
        ends = column(
            [if_else(state.status, math.nan, ends), state.thresholds[: self._events, 0] > 0]
        )
        given = column([interval.stop, column(interval.start.shared)[form.shared.numel() :, 0]])
        ends = self._at(ends, point, interval.start)
        return casadi.substitute(ends, column([stop, fired]), given)
