"""Block diagrams for state estimation in process plants.

The public interface is what `__all__` lists here and in `senseloop.plugin`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from senseloop.diagram import Diagram, build, load
    from senseloop.engine.errors import InputError, RunError, SenseloopError
    from senseloop.live import Live
    from senseloop.result import Result, open_result

__version__ = "0.1.0"
__all__ = [
    "Diagram",
    "InputError",
    "Live",
    "Result",
    "RunError",
    "SenseloopError",
    "build",
    "load",
    "open_result",
]

_HOMES = ("senseloop.engine.errors", "senseloop.result", "senseloop.diagram", "senseloop.live")


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `senseloop --help` does not wait for the engine."""
    for home in _HOMES if name in __all__ else ():
        if hasattr(module := importlib.import_module(home), name):
            return getattr(module, name)
    raise AttributeError(f"module 'senseloop' has no attribute '{name}'")
