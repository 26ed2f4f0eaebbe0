"""The middle of a long delay's history, kept apart so that the cost of a step stays fixed."""

import math
from collections import deque

import numpy as np

from senseloop.engine.solvers import CAPACITY, DelayBuffer


class DelayOverflow:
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
