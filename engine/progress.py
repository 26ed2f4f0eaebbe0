"""Progress reports from long-running work, such as a run or a design step."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, float], None]
"""Takes what is being done and the fraction done. It stops a run by raising KeyboardInterrupt."""

_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """Sends this thread's progress reports to `watcher` within a `with` block."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def report(task: str, fraction: float) -> None:
    if watcher := _WATCHER.get():
        watcher(task, fraction)
