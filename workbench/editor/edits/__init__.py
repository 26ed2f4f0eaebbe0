"""The edits that the page can ask for. Each changes the diagram's data, and `patch` its text."""

from typing import Annotated

from pydantic import Field

from senseloop.editor.edits.base import Position, apply
from senseloop.editor.edits.clipboard import Paste, excerpt
from senseloop.editor.edits.entries import Add, Offer, Relocate, Remove, Rename
from senseloop.editor.edits.grouping import group
from senseloop.editor.edits.positions import Arrange, Move, Shift
from senseloop.editor.edits.values import Set, SetRow, is_name_list
from senseloop.editor.edits.wires import Connect, Disconnect, Record

Edit = Annotated[
    Add
    | Offer
    | Relocate
    | Remove
    | Rename
    | Paste
    | Move
    | Shift
    | Arrange
    | Set
    | SetRow
    | Connect
    | Disconnect
    | Record,
    Field(discriminator="do"),
]

__all__ = ["Edit", "Position", "Set", "apply", "excerpt", "group", "is_name_list"]
