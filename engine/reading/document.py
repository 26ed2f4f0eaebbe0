"""A diagram as plain data that remembers where each value was written."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from senseloop.engine.errors import Key, Problem


@dataclass(frozen=True)
class Document:
    """Nested mappings, lists and scalars. `data` is shared between documents: never change it."""

    data: Any
    file: str
    """The name that messages use."""
    folder: Path
    """What the paths in `data` are relative to."""
    places: Mapping[Key, tuple[str, int | None]] = field(default_factory=dict)
    """The file and line of each value, or the override that set it."""

    def problem(self, message: str, key: Key = (), block: str | None = None) -> Problem:
        """A problem placed at the value under `key`, or at the nearest one that encloses it."""
        enclosing = (key[:length] for length in range(len(key), 0, -1))
        written = next((key for key in enclosing if key in self.places), None)
        file, line = self.places[written] if written else (self.file, None)
        return Problem(message, file, line, block, place=key)
