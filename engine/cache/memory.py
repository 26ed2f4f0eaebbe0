"""The values that a process keeps."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from senseloop.engine.cache.keys import is_certain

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
    "traced": LRUCache(16),
    "log": LRUCache(8),
    "study": LRUCache(4),
    "disk": LRUCache(64),
}


def in_memory(kind: str, key: Any, make: Callable[[], _Value]) -> _Value:
    """The value that this process keeps under `key`. If there is none, `make` makes it.

    This is how diagrams that were loaded separately share work. The key must identify the content.
    """
    value: _Value = _MEMORY[kind].get(key, make) if is_certain(key) else make()
    return value
