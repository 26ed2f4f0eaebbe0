"""The cache folder. Each entry is a file that begins with a checksum of its name and content."""

import hashlib
import math
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

from senseloop.engine.cache.keys import code_version, is_certain
from senseloop.engine.cache.memory import in_memory
from senseloop.engine.cache.scratch import atomic_write, clear_leftovers, locking, remove
from senseloop.engine.cache.warning import OneWarning

_KINDS = ("design", "figures", "native", "steady")
_NAME = re.compile(r"[0-9a-f]{40}(\.so)?")
"""Only such names are ever removed, because the user may keep other files in the folder."""
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_DEFAULT_MEGABYTES = 1000
_BLOCK_BYTES = 4096  # what the smallest file takes on a disk
_HEADROOM = 0.1  # of the limit: what eviction frees, so that not every write must list the folder

_UNWRITABLE, _BAD_LIMIT = OneWarning(), OneWarning()
_room: dict[tuple[Path, float], float] = {}
"""By folder and limit, the bytes that this process may write before it measures the size again."""


def entry(kind: str, key: str) -> Path:
    """The path of the cache entry for `key`. Each version of the code has its own entries."""
    assert kind in _KINDS, "the size limit covers only these folders"
    folder = os.environ.get("SENSELOOP_CACHE") or platformdirs.user_cache_dir("senseloop")
    return Path(folder, kind, hashlib.sha256(f"{code_version()}{key}".encode()).hexdigest()[:40])


def read(path: Path) -> bytes | None:
    """The content of an entry, or None if it is missing or damaged."""
    _clear_leftovers_once(path.parents[1])
    try:
        stored = path.read_bytes() if path.is_file() else b""
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    if stored[:_CHECKSUM_BYTES] != _checksum(path, content):
        return None
    with suppress(OSError):
        os.utime(path)  # eviction goes by this time
    return content


def write(path: Path, content: bytes) -> None:
    """Writes an entry completely or not at all. The first failure gives a warning."""
    root = path.parents[1]
    try:
        if path.is_dir():
            remove(path)
        with atomic_write(path, tidy=False) as new:
            new.write_bytes(_checksum(path, content) + content)
    except OSError as error:
        _UNWRITABLE.give(
            f"the cache in {root} cannot be written ({error.strerror}), so later runs repeat some "
            "work. Set SENSELOOP_CACHE to a folder that you can write to and that has free space."
        )
        return
    limit = _limit()
    room = _room.get((root, limit), 0) - max(len(content), _BLOCK_BYTES)
    _room[root, limit] = room if room >= 0 else _evict(root, limit)


def remembered(kind: str, key: str, make: Callable[[], Any]) -> Any:
    """The value stored on disk under `key`. If none can be read, `make` makes it."""
    if not is_certain(key):
        return make()
    path = entry(kind, key)

    def stored() -> Any:
        with locking(path):
            if (content := read(path)) is not None:
                with suppress(Exception):  # such as a class that a newer library no longer has
                    return pickle.loads(content)
            value = make()
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                write(path, pickle.dumps(value))
            return value

    return in_memory("disk", path, stored)


def _checksum(path: Path, content: bytes) -> bytes:
    digest = hashlib.sha256(path.name.encode())
    digest.update(content)
    return digest.digest()


def _limit() -> float:
    """The size limit in bytes."""
    text = os.environ.get("SENSELOOP_CACHE_MB") or str(_DEFAULT_MEGABYTES)
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return 1e6 * float(text)
    _BAD_LIMIT.give(
        f"SENSELOOP_CACHE_MB is '{text}', so the cache keeps its usual limit of "
        f"{_DEFAULT_MEGABYTES} MB. Set it to a number of megabytes, such as 500."
    )
    return 1e6 * _DEFAULT_MEGABYTES


def _evict(root: Path, limit: float) -> float:
    """Removes the least recently used entries of a cache over its limit. Returns the room left."""
    entries = []
    for path in (path for kind in _KINDS for path in _entries(root / kind)):
        with suppress(OSError):
            status = path.stat()
            entries.append((status.st_mtime_ns, max(status.st_size, _BLOCK_BYTES), path))
    total = sum(size for _, size, _ in entries)
    target = limit if total <= limit else (1 - _HEADROOM) * limit
    for _, size, path in sorted(entries):
        if total > target:
            remove(path)
            total -= size
    return min(limit - total, _HEADROOM * limit)  # other processes write too


@cache
def _clear_leftovers_once(root: Path) -> None:
    with suppress(OSError):
        clear_leftovers(Path(tempfile.gettempdir()))
    for kind in _KINDS:
        clear_leftovers(root / kind, ".part-")
    for lock in _entries(root / "locks"):
        with locking(lock, wait=False):  # a lock's file is removed when it is released
            pass


def _entries(folder: Path) -> Iterator[Path]:
    with suppress(OSError):
        yield from (folder / name for name in os.listdir(folder) if _NAME.fullmatch(name))
