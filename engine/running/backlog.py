"""The middle of a long delay's queue, kept outside the carry so that a step's cost stays fixed."""

import math
from collections import deque

import numpy as np

from senseloop.engine.solvers import CAPACITY, Queue


class Backlog:
    def __init__(self) -> None:
        self.pieces: deque[np.ndarray] = deque()

    def tend(self, queue: Queue) -> None:
        """Leaves pieces to read and room to write in the queue, which is a view of the carry."""
        count = int(queue.count[0])
        front = int(min(queue.readable[0], count))
        held = [piece.copy() for piece in queue.pieces[:count]]
        self.pieces.extendleft(reversed(held[:front]))
        self.pieces.extend(held[front:])
        kept = [self.pieces.popleft() for _ in range(min(len(self.pieces), CAPACITY // 2))]
        queue.readable[:] = len(kept) if len(self.pieces) > 1 else math.inf
        if self.pieces:
            kept.append(self.pieces.pop())  # the newest, which the next stride may extend
        queue.count[:] = len(kept)
        for place, piece in zip(queue.pieces, kept, strict=False):
            place[:] = piece
