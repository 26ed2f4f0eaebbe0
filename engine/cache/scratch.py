"""Locks and temporary folders, and the removal of those that a killed process left behind."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_PREFIX = ".part-senseloop-"
_ABANDONED_SECONDS = 24 * 3600
"""Where files cannot be locked, the age at which a temporary folder counts as left behind."""


@contextmanager
def locking(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Locks a cache entry against other processes, and gives whether the lock was obtained.

    The lock ends with its process. Where files cannot be locked, every process counts as having it.
    """
    lock = path.parent.with_name("locks") / path.name
    with ExitStack() as stack:
        locked = True
        try:
            lock.parent.mkdir(parents=True, exist_ok=True)
            while not _lock(stack, lock, os.O_RDWR | os.O_CREAT, wait):
                pass
            stack.callback(remove, lock)
        except OSError as error:
            locked = not isinstance(error, BlockingIOError)
        yield locked


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """A temporary folder in `parent`. It is locked while in use, to tell it from a leftover."""
    parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        while True:
            folder = Path(tempfile.mkdtemp(dir=parent, prefix=_PREFIX))
            with suppress(OSError):
                _lock(stack, folder, os.O_RDONLY, wait=True)
            if folder.exists():  # until it was locked, another process could clear it
                break
        stack.callback(remove, folder)
        yield folder


@contextmanager
def atomic_write(path: Path, *, tidy: bool = True) -> Iterator[Path]:
    """Gives a temporary file, which is renamed to `path` on success and removed on failure.

    With `tidy`, it first clears the leftovers beside `path`.
    """
    if tidy:
        clear_leftovers(path.parent)
    with scratch_folder(path.parent) as folder:
        yield folder / path.name
        (folder / path.name).replace(path)


def clear_leftovers(parent: Path, prefix: str = _PREFIX) -> None:
    """Removes the temporary folders in `parent` that no process is using."""
    with suppress(OSError):
        for folder in [parent / name for name in os.listdir(parent) if name.startswith(prefix)]:
            with suppress(OSError), ExitStack() as stack:
                try:
                    unused = _lock(stack, folder, os.O_RDONLY, wait=False)
                except BlockingIOError:
                    unused = False
                except OSError:
                    unused = time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS
                if unused:
                    remove(folder)


def remove(path: Path) -> None:
    """Removes a file or a folder, as far as that is possible."""
    try:
        path.unlink()
    except OSError:
        shutil.rmtree(path, ignore_errors=True)


def _lock(stack: ExitStack, path: Path, flags: int, wait: bool) -> bool:
    """Locks `path` until `stack` closes. Returns False if it was removed in the meantime."""
    if sys.platform == "win32":
        raise OSError("this system has no flock")
    import fcntl

    descriptor = os.open(path, flags | os.O_NONBLOCK, 0o666)
    with ExitStack() as attempt:
        attempt.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        # A forked worker shares the descriptor, so closing it would not be enough.
        attempt.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                stack.push(attempt.pop_all())
                return True
    return False
