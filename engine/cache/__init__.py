"""Caches, in memory and in the user's cache folder. An entry is named by its content."""

from senseloop.engine.cache.disk import entry, read, remembered, write
from senseloop.engine.cache.keys import UNCERTAIN, code_version, is_certain, source_version
from senseloop.engine.cache.memory import LRUCache, in_memory
from senseloop.engine.cache.scratch import atomic_write, locking, scratch_folder
from senseloop.engine.cache.warning import OneWarning

__all__ = [
    "UNCERTAIN", "LRUCache", "OneWarning", "atomic_write", "code_version", "entry", "in_memory",
    "is_certain", "locking", "read", "remembered", "scratch_folder", "source_version", "write",
]  # fmt: skip
