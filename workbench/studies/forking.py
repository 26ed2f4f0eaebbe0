"""Forks worker processes while other threads of the user's program may be using senseloop.

A fork copies every lock as it stands, but not the threads that would release them.
"""

import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from senseloop.engine import symbolic

_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_PACKAGES = ("senseloop", "networkx")  # plugin modules are named senseloop_plugin_...
_IMPORT_SECONDS = 5
"""How long to wait for another thread's import, which may itself be waiting for this thread."""


@contextmanager
def safe_to_fork() -> Iterator[None]:
    """Waits until no other thread has a trace or an import half done, and lets none trace."""
    with symbolic.LOCK:
        deadline = time.monotonic() + _IMPORT_SECONDS
        while _others_import() and time.monotonic() < deadline:
            time.sleep(0.01)
        yield


def release_inherited_locks() -> None:
    """Resets the locks of senseloop's modules in a forked process.

    In Python 3.11, each `cached_property` has a lock too, which is shared by all instances.
    """
    modules = [module for name, module in sys.modules.items() if name.startswith(_PACKAGES)]
    values: list[Any] = [v for module in modules for v in getattr(module, "__dict__", {}).values()]
    members = [m for kind in values if isinstance(kind, type) for m in vars(kind).values()]
    values += [getattr(m, "lock", None) for m in members if isinstance(m, cached_property)]
    for value in values:
        if type(value) in _LOCKS:
            value._at_fork_reinit()  # as the standard library does with its own locks


def _others_import() -> bool:
    return any(
        frame.f_code.co_filename == "<frozen importlib._bootstrap>"
        for thread, top in sys._current_frames().items()
        if thread != threading.get_ident()
        for frame, _ in traceback.walk_stack(top)
    )
