"""Cuts a large set of points into batches, each of which is integrated as one system."""

import math
from collections.abc import Callable

import casadi
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.parameters import Scalar

_WIDEST = 64
_MAX_IN_BATCH = 25_000  # numbers


def batch_size(size: int, count: int) -> int:
    """How many of `count` points, each of that size, to take at once."""
    widest = min(_WIDEST, math.ceil(_MAX_IN_BATCH / size))
    return math.ceil(count / math.ceil(count / widest))


def in_batches(
    together: Callable[[SX], tuple[SX, Scalar]], points: SX, width: int
) -> tuple[SX, Scalar]:
    """`together` of `width` columns at a time. It gives them anew, and the solver's next step."""
    size, count = points.shape
    if width == count:
        return together(points)
    padded = casadi.horzcat(points, points[:, : -count % width])
    ends = symbolic.map_columns(
        lambda batch: list(together(batch.reshape((size, -1)))), padded.reshape((size * width, -1))
    )
    return ends[:-1, :].reshape((size, -1))[:, :count], ends[-1, 0]
