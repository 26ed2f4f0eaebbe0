"""Block diagrams for state estimation in process plants.

The public interface is what `__all__` lists here and in `senseloop.plugin`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from senseloop.output.version import VERSION

if TYPE_CHECKING:
    from senseloop.api.diagram import Diagram, build, load
    from senseloop.api.live import Live
    from senseloop.api.live_history import Reading
    from senseloop.api.result import Result, open_result
    from senseloop.engine.errors import InputError, RunError, SenseloopError

__version__ = VERSION
__all__ = [
    "Diagram",
    "InputError",
    "Live",
    "Reading",
    "Result",
    "RunError",
    "SenseloopError",
    "build",
    "load",
    "open_result",
]

_HOMES = (
    "senseloop.engine.errors",
    "senseloop.api.result",
    "senseloop.api.diagram",
    "senseloop.api.live",
)


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `senseloop --help` does not wait for the engine."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(home), name):
            return getattr(module, name)
    raise AttributeError(f"module 'senseloop' has no attribute '{name}'")
