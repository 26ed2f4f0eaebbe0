"""How long work tells whoever is watching how far it is."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar

from senseloop.engine.ambient import holding

Watcher = Callable[[str, float], None]
"""Takes what is being done and the fraction done. It stops a run by raising KeyboardInterrupt."""

_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def watched_by(watcher: Watcher | None) -> AbstractContextManager[object]:
    return holding(_WATCHER, watcher)


def report(task: str, fraction: float) -> None:
    if watcher := _WATCHER.get():
        watcher(task, fraction)
