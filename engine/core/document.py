"""A diagram as plain data that remembers where each value was written."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from senseloop.engine.errors import InputError, Key, Problem, SenseloopError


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
    load: str = field(default="", compare=False)
    """The same for all readings within one study, during which user code does not change."""

    def problem(self, message: str, key: Key = (), block: str | None = None) -> Problem:
        """A problem placed at the value under `key`, or at the nearest one that encloses it."""
        enclosing = (key[:length] for length in range(len(key), 0, -1))
        written = next((key for key in enclosing if key in self.places), None)
        file, line = self.places[written] if written else (self.file, None)
        return Problem(message, file, line, block, place=key)


Role = Literal["block", "model", "design", "input"]


@dataclass(frozen=True)
class Entry:
    """A named entry of a diagram file, and where it stands."""

    name: str
    role: Role
    document: Document
    key: Key
    type: str = ""
    choice: str | None = None

    def problems(self, error: Exception) -> list[Problem]:
        """What an error raised on this entry's behalf says, placed at the parameter it names."""
        if not isinstance(error, InputError):
            plain = isinstance(error, ValueError | SenseloopError)
            error = InputError(str(error) if plain else f"{type(error).__name__}: {error}")
        return [
            replace(problem, block=problem.block or self.name)
            if problem.file
            else self.document.problem(problem.message, (*self.key, *problem.key), self.name)
            for problem in error.problems
        ]
