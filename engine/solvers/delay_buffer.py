"""The delay buffer: the past input of a delay, as a queue of quartic pieces.

The solver stops wherever one piece gives way to the next, so a delay passes on every jump and
kink at its exact time, whatever caused it. A piece that continues its predecessor extends it
instead, which keeps those stops from multiplying in a feedback loop.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Self

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.parameters import Array, Scalar

NODES = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
"""Where a step is sampled, as fractions of it: the Chebyshev-Lobatto points."""
CAPACITY = 32
END = 2
"""A piece is its origin, its length, its end, then five coefficients for each channel."""
_FIT = np.linalg.inv(np.vander(2 * NODES - 1, increasing=True)).T


def fit(values: SX) -> SX:
    """Coefficients in s = 2 · fraction - 1, a row for each row of values at the nodes."""
    # Fitting the differences keeps a constant exact.
    coefficients = (values - casadi.repmat(values[:, 0], 1, len(NODES))) @ casadi.DM(_FIT)
    return casadi.horzcat(coefficients[:, 0] + values[:, 0], coefficients[:, 1:])


def at(coefficients: SX, fraction: Scalar) -> SX:
    value = coefficients[:, -1]
    for power in reversed(range(len(NODES) - 1)):
        value = value * (2 * fraction - 1) + coefficients[:, power]
    return value


def slope_at(coefficients: SX, fraction: Scalar) -> SX:
    """The derivative of `at` with respect to the fraction."""
    slope = 0
    for power in reversed(range(1, len(NODES))):
        slope = slope * (2 * fraction - 1) + 2 * power * coefficients[:, power]
    return slope


def piece_slope(piece: SX, time: Scalar) -> SX:
    coefficients = casadi.reshape(piece[3:], -1, len(NODES))
    return slope_at(coefficients, (time - piece[0]) / piece[1]) / piece[1]


def piece_value(piece: SX, time: Scalar) -> SX:
    return at(casadi.reshape(piece[3:], -1, len(NODES)), (time - piece[0]) / piece[1])


def piece_size(channels: int) -> int:
    return 3 + len(NODES) * channels


def buffer_size(channels: int) -> int:
    return 2 + CAPACITY * piece_size(channels)


@dataclass(frozen=True)
class DelayBuffer:
    """The oldest and the newest pieces. A `DelayOverflow` keeps those in between."""

    count: Array
    readable: Array
    """How many pieces come before those that the runner keeps, or infinity."""
    pieces: list[Array]

    @classmethod
    def unpack(cls, column: Array, channels: int) -> Self:
        count, readable, *pieces = symbolic.split(
            column, [1, 1, *[piece_size(channels)] * CAPACITY]
        )
        return cls(count, readable, pieces)

    @classmethod
    def starting(cls, start: Scalar, value: SX) -> Self:
        first = symbolic.column(
            [start, 1, start, value, SX.zeros((len(NODES) - 1) * value.numel())]
        )
        return cls(1, math.inf, [first] * CAPACITY)

    def packed(self) -> SX:
        return symbolic.column([self.count, self.readable, self.pieces])

    def popped(self) -> Self:
        pieces = [*self.pieces[1:], self.pieces[-1]]
        return type(self)(self.count - 1, self.readable - 1, pieces)

    def pushed(self, start: SX, end: SX, values: SX, tolerance: SX) -> Self:
        """With the signal's `values` at the nodes from `start` to `end`."""
        last: SX = sum(
            casadi.if_else(self.count == place + 1, piece, 0)
            for place, piece in enumerate(self.pieces)
        )
        matches = [
            casadi.fabs(piece_value(last, start + node * (end - start)) - value) <= tolerance
            for node, value in zip(NODES.tolist(), casadi.horzsplit(values), strict=True)
        ]
        continues = casadi.logic_all(symbolic.column(matches))
        piece = casadi.if_else(
            continues,
            casadi.vertcat(last[:END], end, last[END + 1 :]),
            casadi.vertcat(start, end - start, end, casadi.vec(fit(values))),
        )
        count = self.count + 1 - continues
        pieces = [
            casadi.if_else(count == place + 1, piece, old) for place, old in enumerate(self.pieces)
        ]
        return replace(self, count=count, pieces=pieces)


class DelayOverflow:
    """The pieces between those of a `DelayBuffer`, kept apart so that a step's cost is fixed."""

    def __init__(self) -> None:
        self.pieces: deque[np.ndarray] = deque()

    def refill(self, buffer: DelayBuffer) -> None:
        """Leaves pieces to read and room to write in the buffer, which is a view of the state."""
        count = int(buffer.count[0])
        front = int(min(buffer.readable[0], count))
        held = [piece.copy() for piece in buffer.pieces[:count]]
        self.pieces.extendleft(reversed(held[:front]))
        self.pieces.extend(held[front:])
        kept = [self.pieces.popleft() for _ in range(min(len(self.pieces), CAPACITY // 2))]
        buffer.readable[:] = len(kept) if len(self.pieces) > 1 else math.inf
        if self.pieces:
            kept.append(self.pieces.pop())  # the newest, which the next step may extend
        buffer.count[:] = len(kept)
        for place, piece in zip(buffer.pieces, kept, strict=False):
            place[:] = piece
