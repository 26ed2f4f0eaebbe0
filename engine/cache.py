"""Caches, in memory and in the user's cache folder. An entry is named by its content."""

import hashlib
import os
import pickle
import sys
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Generic, TypeVar

import casadi
import platformdirs

_Value = TypeVar("_Value")


class LRUCache(Generic[_Value]):
    """Keeps the `capacity` most recently used values."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.values: OrderedDict[Any, _Value] = OrderedDict()

    def get(self, key: Any, make: Callable[[], _Value]) -> _Value:
        """The value under `key`. If there is none, `make` is called and its result is kept."""
        value = self.values.pop(key, None)
        self.values[key] = value = make() if value is None else value
        if len(self.values) > self.capacity:
            self.values.popitem(last=False)
        return value


_MEMORY: dict[str, LRUCache[Any]] = {
    "plan": LRUCache(16),
    "log": LRUCache(8),
    "study": LRUCache(4),
    "disk": LRUCache(64),
}


def in_memory(kind: str, key: Any, make: Callable[[], _Value]) -> _Value:
    """The value that this process keeps under `key`. If there is none, `make` makes it.

    This is how diagrams that were loaded separately share work. The key must identify the content.
    """
    value: _Value = _MEMORY[kind].get(key, make)
    return value


def entry(kind: str, key: str) -> Path:
    """The path of the cache entry for `key`. Each version of the code has its own entries."""
    folder = os.environ.get("SENSELOOP_CACHE") or platformdirs.user_cache_dir("senseloop")
    return Path(folder, kind, hashlib.sha256(f"{code_version()}{key}".encode()).hexdigest()[:40])


@cache
def code_version() -> str:
    """A digest of the engine's and the library's source, and of what it runs on."""
    ground = f"{source_version()} {sys.version} {sys.platform} {casadi.__version__}"
    return hashlib.sha256(ground.encode()).hexdigest()


@cache
def source_version() -> str:
    digest, engine = hashlib.sha256(), Path(__file__).parent
    for folder in (engine, engine.with_name("tables"), engine.with_name("blocks")):
        for source in sorted(folder.rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Gives a temporary file, which is renamed to `path` on success and removed on failure."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".part-") as folder:
        scratch = Path(folder, path.name)
        yield scratch
        scratch.replace(path)


@contextmanager
def locking(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Locks a cache entry against other processes, and gives whether the lock was obtained.

    The lock ends with its process. Where files cannot be locked, every process counts as having it.
    """
    with ExitStack() as stack:
        locked = True
        try:
            import fcntl

            lock = path.parent.with_name("locks") / path.name
            lock.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(lock.open("a"))
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except (ImportError, OSError) as error:
            locked = not isinstance(error, BlockingIOError)
        yield locked


def remembered(kind: str, key: str, make: Callable[[], Any]) -> Any:
    """The value stored on disk under `key`. If none can be read, `make` makes it."""
    path = entry(kind, key)

    def stored() -> Any:
        with locking(path):
            with suppress(Exception):  # whatever is wrong with an entry, it can be made again
                return pickle.loads(path.read_bytes())
            value = make()
            with suppress(OSError, pickle.PicklingError, AttributeError), atomic_write(path) as new:
                new.write_bytes(pickle.dumps(value))
            return value

    return in_memory("disk", path, stored)
