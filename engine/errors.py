"""The two ways things go wrong: bad input, and a run that fails."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self

Key = tuple[str | int, ...]


@dataclass(frozen=True)
class Problem:
    """One fault in the input. The message gives the cause, then the remedy."""

    message: str
    file: str | None = None
    line: int | None = None
    block: str | None = None
    key: Key = ()
    """The parameter at fault, such as ("fields", "T", "source"); the engine finds its line."""
    place: Key = field(default=(), compare=False)
    """Once the line is found, the whole key in the file, such as ("wires", 2)."""

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        block = f"block '{self.block}'" if self.block else ""
        return ": ".join(part for part in (place, block, self.message) if part)


class SenseloopError(Exception):
    """Base of every error that senseloop raises on purpose."""


class InputError(SenseloopError):
    """A file, parameter or option is wrong. `problems` lists every fault found."""

    def __init__(
        self, message: str, *, file: str | None = None, line: int | None = None, key: Key = ()
    ) -> None:
        super().__init__(message)
        self.problems: tuple[Problem, ...] = (Problem(message, file, line, key=key),)

    @classmethod
    def of(cls, problems: Iterable[Problem]) -> Self:
        error = cls("")
        error.problems = tuple(dict.fromkeys(problems))
        return error

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class InputWarning(UserWarning):
    """The input can be run, but its results may mislead."""


class RunError(SenseloopError):
    """A run stopped early. `result` holds what was recorded until then."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


@contextmanager
def at_key(*key: str | int) -> Iterator[None]:
    """Attributes every InputError of the `with` block to the parameter at `key`."""
    try:
        yield
    except InputError as error:
        raise InputError.of(replace(problem, key=key) for problem in error.problems) from None


def suggest(name: Any, options: Iterable[str]) -> str:
    """A sentence that offers the option nearest to a misspelt name, or else lists them."""
    known = list(options)
    folded = {option.casefold(): option for option in known}
    if near := difflib.get_close_matches(str(name).casefold(), folded, n=1):
        return f"Did you mean '{folded[near[0]]}'?"
    if not known:
        return "There are none to choose from."
    return f"Choose from: {', '.join(known[:24])}{', ...' if len(known) > 24 else ''}."
