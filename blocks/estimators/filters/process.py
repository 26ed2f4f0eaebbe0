"""A filter's view of its model, in a trace: how the state moves, and what sensors read of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import casadi
from casadi import SX

from senseloop.blocks.design.reduction.probing import plant_state
from senseloop.blocks.estimators.filters.constants import with_constants
from senseloop.blocks.estimators.filters.matrices import each
from senseloop.engine import limits, symbolic
from senseloop.engine.core import Block
from senseloop.engine.model import motion, outputs
from senseloop.engine.parameters import Number, Scalar
from senseloop.engine.solvers import Method, integrate

Equation = Callable[[Scalar, SX, SX], SX]
"""A function of the time, the state and the inputs."""

_MOST_TOGETHER = 600
"""Up to this many numbers, points are integrated as one system, with the same steps."""
_WIDEST = 64
_MOST_IN_BATCH = 25_000
"""Beyond that they go in batches, of up to this many points and numbers."""
_TANGENTS = 2
"""In one point of a large model. More would leave too few points to fill a batch."""
_LONGEST_STEP = 1e300
_SPREAD_SHARE = 1e-3
"""The most that the solver may err, of the distance between points."""
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Steps:
    """The hits of a sampled model."""

    offset: Number
    period: Number
    several: bool
    """Whether more than one may lie between two hits of the filter."""

    def last(self, t: Scalar) -> Scalar:
        """The time of the last hit up to `t`. Until an offset is over, that of the first."""
        slack = 1e-9 + 1e-15 * casadi.fabs(t) / self.period
        count = casadi.floor((t - self.offset) / self.period + slack)
        return self.offset + self.period * casadi.if_else((self.offset > 0) * (count < 0), 0, count)


class Interval(NamedTuple):
    """From one hit of the filter to the next. At its first hit, it has no length."""

    start: Scalar
    stop: Scalar
    u: SX
    step: Scalar
    """The solver's step to try first, or 0 if none is known."""


@dataclass(frozen=True)
class Process:
    """The state is the model's, then the unknown constants, then the sensors' biases."""

    model: Block
    unknowns: Sequence[str]
    biased: Sequence[int]
    """The reading that each bias belongs to."""
    selection: SX
    """From the model's stacked outputs to the readings."""
    steps: Steps | None
    method: Method
    about: SX | None = None
    """The state about which the equations are linearised, if they are."""

    def motion(self, t: Scalar, x: SX, u: SX) -> SX:
        """dx/dt, or the next state of a sampled model."""

        def exact(x: SX) -> SX:
            model, state, extra = self._parted(x)
            resting = extra if self.steps else SX.zeros(extra.numel())
            return casadi.vertcat(motion(model, t, state, u), resting)

        return self._as_seen(exact, x)

    def readings(self, t: Scalar, x: SX, u: SX) -> SX:
        """What the sensors would read without noise."""

        def exact(x: SX) -> SX:
            model, state, extra = self._parted(x)
            stacked = symbolic.column(list(outputs(model, t, state, u).values()))
            y = casadi.densify(self.selection @ stacked)
            for place, reading in enumerate(self.biased, len(self.unknowns)):
                y[reading] += extra[place]
            return y

        return self._as_seen(exact, x)

    def reported(self, t: Scalar, x: SX, u: SX) -> SX:
        """The channels of the plant's state, then the unknowns."""
        model, state, extra = self._parted(x)
        return casadi.vertcat(plant_state(model, t, state, u), extra)

    def batch(self, size: int, count: int) -> int:
        """How many of that many points to carry at once. Only adaptive explicit steps gain."""
        if self.steps or self.method.solver not in ("auto", "rk45"):
            return 1
        widest = min(_WIDEST, math.ceil(_MOST_IN_BATCH / size))
        return math.ceil(count / math.ceil(count / widest))

    def carried(self, points: SX, spread: SX, interval: Interval) -> tuple[SX, Scalar]:
        """Each column at the end of the interval, and the step to try next.

        Where the points' `spread` is so small that `rtol` would not see it, the solver measures
        the state from an origin nearer to them.
        """
        if self.steps:
            return self._carried(self.motion, points, interval)
        centre = points[:, 0]
        reach = (_SPREAD_SHARE * spread + _ROUNDING * casadi.fabs(centre)) / self.method.rtol
        origin = (spread > 0) * (centre - casadi.fmin(casadi.fmax(centre, -reach), reach))
        return self._carried(self.motion, points, interval, origin)

    def transition(self, x: SX, interval: Interval) -> tuple[SX, SX, Scalar]:
        """The state at the end of the interval, its Jacobian, and the step to try next.

        The Jacobian solves the variational equation, so the solver controls its error too.
        """
        size = x.numel()

        def with_tangents(t: Scalar, point: SX, u: SX) -> SX:
            value, slope = linearised(lambda x: self.motion(t, x, u), point[:size])
            tangents = casadi.reshape(point[size:], size, -1)
            return symbolic.column([value, slope @ tangents])

        # Each point holds the state and some of the tangents, which share the model's Jacobian.
        shared = size if size**3 <= _MOST_TOGETHER else _TANGENTS
        identity = casadi.densify(_filled(SX.eye(size), shared)).reshape((size * shared, -1))
        points = casadi.vertcat(casadi.repmat(x, 1, identity.size2()), identity)
        points, step = self._carried(with_tangents, points, interval)
        return points[:size, 0], points[size:, :].reshape((size, -1))[:, :size], step

    def _carried(
        self, change: Equation, points: SX, interval: Interval, origin: SX | None = None
    ) -> tuple[SX, Scalar]:
        size, count = points.shape
        width = self.batch(size, count)
        if points.numel() <= _MOST_TOGETHER or width == count:
            return self._together(change, points, interval, origin)
        ends = each(
            lambda batch: list(self._together(change, batch.reshape((size, -1)), interval, origin)),
            _filled(points, width).reshape((size * width, -1)),
        )
        return ends[:-1, :].reshape((size, -1))[:, :count], ends[-1, 0]

    def _together(
        self, change: Equation, points: SX, interval: Interval, origin: SX | None
    ) -> tuple[SX, Scalar]:
        if self.steps:
            return _stepped(change, points, interval, self.steps), 0.0
        start, stop, u, step = interval
        step = casadi.if_else(step > 0, step, math.inf)
        points, step = integrate(
            change, start, stop, points, u, method=self.method, step=step, origin=origin
        )
        return points, casadi.fmin(step, _LONGEST_STEP)

    def _parted(self, x: SX) -> tuple[Block, SX, SX]:
        extras = len(self.unknowns) + len(self.biased)
        state, extra = symbolic.split(x, [x.numel() - extras, extras])
        values = dict(zip(self.unknowns, extra.elements(), strict=False))
        return with_constants(self.model, values), state, extra

    def _as_seen(self, exact: Callable[[SX], SX], x: SX) -> SX:
        if self.about is None or is_linear(exact, x.numel()):
            return exact(x)
        value, slope = linearised(exact, self.about)
        return value + slope @ (x - self.about)


def linearised(function: Callable[[SX], SX], x: SX) -> tuple[SX, SX]:
    """The function's value at x, and its exact Jacobian there."""
    symbols = SX.sym("x", x.numel())
    value = function(symbols)
    value, slope = casadi.substitute([value, casadi.jacobian(value, symbols)], [symbols], [x])
    return value, slope


def is_linear(function: Callable[[SX], SX], size: int) -> bool:
    """Whether the function is A x + b. A Jacobian would not tell: that of sign(x) is zero."""
    symbols = SX.sym("x", size)
    value = function(symbols)
    whole = symbolic.opened([value], [symbols])
    if whole.find_functions():
        return False
    rest = casadi.separate_linear(value, symbols, symbolic.column(whole.free_sx()))[2]
    return not casadi.depends_on(rest, symbols)


def _filled(columns: SX, width: int) -> SX:
    """With the first columns again, up to a multiple of `width`."""
    return casadi.horzcat(columns, columns[:, : -columns.size2() % width])


def _stepped(change: Equation, points: SX, interval: Interval, steps: Steps) -> SX:
    def moved(t: Scalar, points: SX, u: SX) -> SX:
        body = symbolic.closure(change, t, points[:, 0], u, inline=True)
        return casadi.hcat([body(t, point, u) for point in casadi.horzsplit(points)])

    def once_more(state: SX, _: Scalar, u: SX) -> list[SX]:
        now = casadi.reshape(state[1:], points.shape)
        return [state[0] + steps.period, moved(state[0], now, u)]

    def behind(state: SX, stop: Scalar, _: SX) -> Scalar:
        return state[0] < stop - steps.period / 2

    start, stop, u, _ = interval
    if not steps.several:
        return casadi.if_else(stop > start, moved(start, points, u), points)
    first = symbolic.column([start, points])
    end = symbolic.loop(behind, once_more, first, stop, u, limit=limits.INSTANTS)
    return casadi.reshape(end[1:], points.shape)
