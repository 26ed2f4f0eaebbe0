"""What all edits share: each changes the diagram's data, and `patch` then changes its text."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from senseloop.editor.buffer import TextBuffer
from senseloop.engine.errors import InputError
from senseloop.rewriting.outline import Data, outline
from senseloop.rewriting.patch import patch

Position = tuple[int, int]


class BaseEdit(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    def change(self, data: Data, buffer: TextBuffer) -> list[str] | None:
        """Changes `data` in place, and gives the blocks to select afterwards, if any."""
        raise NotImplementedError


def editable_data(buffer: TextBuffer) -> dict[str, Data]:
    """The diagram's data as it is written."""
    if buffer.draft.problems:  # Such as a decimal comma, which an edit would hide.
        raise InputError.of(buffer.draft.problems)
    data = outline(buffer.text).data or {}
    if not isinstance(data, dict):
        raise InputError("this text is no diagram. Mend it in the YAML pane first.")
    return data


def apply(edits: Sequence[BaseEdit], buffer: TextBuffer) -> tuple[str, list[str]]:
    """The text after all the edits, and the blocks to select."""
    data = editable_data(buffer)
    selected = [name for edit in edits for name in edit.change(data, buffer) or ()]
    return patch(buffer.text, data), selected
