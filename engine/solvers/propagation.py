"""Propagates points of a model's state space, such as sigma points, over an interval of time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import casadi
from casadi import SX

from senseloop.engine import limits, symbolic
from senseloop.engine.model import Model
from senseloop.engine.parameters import Number, Scalar
from senseloop.engine.solvers.integration import Method, integrate

_Dynamics = Callable[[Scalar, SX, SX], SX]

_MAX_TOGETHER = 600
"""Up to this many numbers, all points are integrated as one system, with the same steps."""
_WIDEST = 64
_MAX_IN_BATCH = 25_000
"""Beyond that they go in batches, of up to this many points and numbers."""
_TANGENTS = 2
"""In one point of a large model. More would leave too few points to fill a batch."""
_LONGEST_STEP = 1e300
_SPREAD_SHARE = 1e-3
"""The largest solver error, as a share of the distance between points."""
_ROUNDING = 1e-13


@dataclass(frozen=True)
class SampleTimes:
    """The hits of a sampled model, as tunable values."""

    offset: Number
    period: Number
    several: bool
    """Whether one interval may hold more than one hit."""

    def last(self, t: Scalar) -> Scalar:
        """The time of the last hit up to `t`. Before an offset has passed, that of the first."""
        slack = 1e-9 + 1e-15 * casadi.fabs(t) / self.period
        count = casadi.floor((t - self.offset) / self.period + slack)
        return self.offset + self.period * casadi.if_else((self.offset > 0) * (count < 0), 0, count)


Stepping = Method | SampleTimes
"""How a model advances: by an integration method, or from hit to hit."""


class Interval(NamedTuple):
    """A span of time, over which the input `u` is held."""

    start: Scalar
    stop: Scalar
    u: SX
    step: Scalar
    """The solver's step to try first, or 0 if none is known."""


def propagate(
    model: Model, points: SX, spread: SX, interval: Interval, stepping: Stepping
) -> tuple[SX, Scalar]:
    """Each column of `points` at the end of the interval, and the solver's step to try next.

    `spread` is the typical distance between the points. Where it is too small for `rtol` to
    resolve, the solver measures the state from an origin nearer to them.
    """
    if isinstance(stepping, SampleTimes):
        return _in_batches(model.dynamics, points, interval, stepping)
    centre = points[:, 0]
    reach = (_SPREAD_SHARE * spread + _ROUNDING * casadi.fabs(centre)) / stepping.rtol
    origin = (spread > 0) * (centre - casadi.fmin(casadi.fmax(centre, -reach), reach))
    return _in_batches(model.dynamics, points, interval, stepping, origin)


def transition(
    model: Model, x: SX, interval: Interval, stepping: Stepping
) -> tuple[SX, SX, Scalar]:
    """The state at the end of the interval, the state transition matrix, and the step to try next.

    The matrix solves the variational equation, so the solver controls its error too.
    """
    size = x.numel()

    def with_tangents(t: Scalar, point: SX, u: SX) -> SX:
        value, slope = symbolic.linearised(lambda x: model.dynamics(t, x, u), point[:size])
        return symbolic.column([value, slope @ casadi.reshape(point[size:], size, -1)])

    # Each point holds the state and some of the tangents, which share the model's Jacobian.
    shared = size if size**3 <= _MAX_TOGETHER else _TANGENTS
    identity = casadi.densify(_padded(SX.eye(size), shared)).reshape((size * shared, -1))
    points = casadi.vertcat(casadi.repmat(x, 1, identity.size2()), identity)
    points, step = _in_batches(with_tangents, points, interval, stepping)
    return points[:size, 0], points[size:, :].reshape((size, -1))[:, :size], step


def batch_size(size: int, count: int, stepping: Stepping) -> int:
    """How many of `count` points to propagate at once. Only adaptive explicit steps gain by it."""
    if isinstance(stepping, SampleTimes) or stepping.solver not in ("auto", "rk45"):
        return 1
    widest = min(_WIDEST, math.ceil(_MAX_IN_BATCH / size))
    return math.ceil(count / math.ceil(count / widest))


def _in_batches(
    change: _Dynamics, points: SX, interval: Interval, stepping: Stepping, origin: SX | None = None
) -> tuple[SX, Scalar]:
    def together(points: SX) -> tuple[SX, Scalar]:
        if isinstance(stepping, SampleTimes):
            return _updated(change, points, interval, stepping), 0.0
        start, stop, u, step = interval
        step = casadi.if_else(step > 0, step, math.inf)
        points, step = integrate(
            change, start, stop, points, u, method=stepping, step=step, origin=origin
        )
        return points, casadi.fmin(step, _LONGEST_STEP)

    size, count = points.shape
    width = batch_size(size, count, stepping)
    if points.numel() <= _MAX_TOGETHER or width == count:
        return together(points)
    ends = symbolic.map_columns(
        lambda batch: list(together(batch.reshape((size, -1)))),
        _padded(points, width).reshape((size * width, -1)),
    )
    return ends[:-1, :].reshape((size, -1))[:, :count], ends[-1, 0]


def _padded(columns: SX, width: int) -> SX:
    """With the first columns repeated, up to a multiple of `width`."""
    return casadi.horzcat(columns, columns[:, : -columns.size2() % width])


def _updated(change: _Dynamics, points: SX, interval: Interval, hits: SampleTimes) -> SX:
    """The points after the updates of a sampled model in the interval."""

    def moved(t: Scalar, points: SX, u: SX) -> SX:
        body = symbolic.closure(change, t, points[:, 0], u, inline=True)
        return casadi.hcat([body(t, point, u) for point in casadi.horzsplit(points)])

    def once_more(state: SX, _: Scalar, u: SX) -> list[SX]:
        now = casadi.reshape(state[1:], points.shape)
        return [state[0] + hits.period, moved(state[0], now, u)]

    def behind(state: SX, stop: Scalar, _: SX) -> Scalar:
        return state[0] < stop - hits.period / 2

    start, stop, u, _ = interval
    if not hits.several:
        return casadi.if_else(stop > start, moved(start, points, u), points)
    first = symbolic.column([start, points])
    end = symbolic.loop(behind, once_more, first, stop, u, limit=limits.INSTANTS)
    return casadi.reshape(end[1:], points.shape)
