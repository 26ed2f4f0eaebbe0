"""Edits of where the blocks are drawn."""

from typing import Literal

import numpy as np

from senseloop.editor.buffer import TextBuffer
from senseloop.editor.edits.base import BaseEdit, Position
from senseloop.editor.edits.tree import collection_at
from senseloop.rewriting.outline import Data


class Move(BaseEdit):
    do: Literal["move"]
    block: str
    to: Position

    def change(self, data: Data, buffer: TextBuffer) -> list[str]:
        place(data, self.block, self.to)
        return [self.block]


class Shift(BaseEdit):
    """Moves blocks from their saved positions, or else from where they are `drawn`.

    A shift by nothing pins them there, so that the automatic layout no longer moves them.
    """

    do: Literal["shift"]
    drawn: dict[str, Position]
    by: Position = (0, 0)

    def change(self, data: Data, buffer: TextBuffer) -> None:
        saved = buffer.graph.graph["positions"]
        for name, at in self.drawn.items():
            if name in buffer.graph and (any(self.by) or name not in saved):
                x, y = saved[name] if np.isfinite(saved.get(name, np.nan)).all() else at
                place(data, name, (round(x) + self.by[0], round(y) + self.by[1]))


class Arrange(BaseEdit):
    do: Literal["arrange"]

    def change(self, data: Data, buffer: TextBuffer) -> None:
        data.pop("positions", None)


def place(data: Data, name: str, at: Position) -> None:
    collection_at(data, ["positions"])[name] = [str(pixels) for pixels in at]
