"""The user's cache folder: entries named by content, written whole or not at all."""

import hashlib
import os
import pickle
import sys
import tempfile
import weakref
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, Generic, TypeVar

import casadi
import platformdirs

_Owner = TypeVar("_Owner")
_Value = TypeVar("_Value")


class LRUCache(Generic[_Value]):
    """The values last asked for, kept in memory."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.values: OrderedDict[Any, _Value] = OrderedDict()

    def get(self, key: Any, make: Callable[[], _Value]) -> _Value:
        value = self.values.pop(key, None)
        self.values[key] = value = make() if value is None else value
        if len(self.values) > self.capacity:
            self.values.popitem(last=False)
        return value


_RECENT: LRUCache[Any] = LRUCache(64)
_NOTES: dict[int, dict[str, Any]] = {}


def notes_on(owner: object) -> dict[str, Any]:
    """Room for what follows from an immutable object. It ends with it, and no copy inherits it."""
    if (notes := _NOTES.get(id(owner))) is None:
        notes = _NOTES[id(owner)] = {}
        weakref.finalize(owner, _NOTES.pop, id(owner), None)
    return notes


def once(function: Callable[[_Owner], _Value]) -> Callable[[_Owner], _Value]:
    """A function of one immutable object that works its answer out once. Never change that."""

    @wraps(function)
    def noted(owner: _Owner) -> _Value:
        notes = notes_on(owner)
        if function.__qualname__ not in notes:
            notes[function.__qualname__] = function(owner)
        answer: _Value = notes[function.__qualname__]
        return answer

    return noted


def entry(kind: str, key: str) -> Path:
    """Where the entry for `key` belongs. Another version of the code has other entries."""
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
    """A scratch file that becomes `path` if all goes well, and else leaves no trace."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".part-") as folder:
        scratch = Path(folder, path.name)
        yield scratch
        scratch.replace(path)


@contextmanager
def locking(path: Path, *, wait: bool = True) -> Iterator[bool]:
    """Whether this process may make the entry: no other is at it, or the other has finished.

    A claim ends with its process. Where files cannot be locked, every process makes its own.
    """
    with ExitStack() as stack:
        claimed = True
        try:
            import fcntl

            lock = path.parent.with_name("claims") / path.name
            lock.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(lock.open("a"))
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except (ImportError, OSError) as error:
            claimed = not isinstance(error, BlockingIOError)
        yield claimed


def remembered(kind: str, key: str, make: Callable[[], Any]) -> Any:
    """The value stored under `key`, made and stored first if there is none that can be read."""
    path = entry(kind, key)

    def stored() -> Any:
        with locking(path):
            with suppress(Exception):  # whatever is wrong with an entry, it can be made again
                return pickle.loads(path.read_bytes())
            value = make()
            with suppress(OSError, pickle.PicklingError, AttributeError), atomic_write(path) as new:
                new.write_bytes(pickle.dumps(value))
            return value

    return _RECENT.get(path, stored)
