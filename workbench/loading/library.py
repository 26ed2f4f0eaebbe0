"""The block library: standard blocks, installed packages and plugin files."""

import hashlib
import importlib.metadata
import sys
import traceback
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType

from senseloop.blocks import standard_library
from senseloop.engine.diagram import Library, components_in, extended
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Component

Plugin = str | Path | type[Component]
"""A Python file that defines blocks, or a block class."""

ENTRY_POINTS = "senseloop.blocks"


def library_with(plugins: Iterable[Plugin] = ()) -> Library:
    library = _installed()
    for plugin in plugins:
        kinds = [plugin] if isinstance(plugin, type) else components_in(_import(Path(plugin)))
        if not kinds:
            message = "it defines no block. Derive a class from senseloop.plugin.Block."
            raise InputError(message, file=str(plugin))
        library = extended(library, kinds, str(plugin))
    return library


@cache
def _installed() -> Library:
    library = standard_library()
    for point in importlib.metadata.entry_points(group=ENTRY_POINTS):
        try:
            found = point.load()
            kinds = components_in(found) if isinstance(found, ModuleType) else [found]
        except Exception as error:
            message = f"its blocks fail to load: {error!r}. Repair or uninstall the package."
            raise InputError(message, file=point.value) from None
        library = extended(library, kinds, point.value)
    return library


def _import(path: Path) -> ModuleType:
    """Imports a plugin file once per content, under a module name made from its hash."""
    try:
        source = path.read_bytes()
    except OSError as error:
        message = f"cannot read the plugin: {error.strerror}. Check the path."
        raise InputError(message, file=str(path)) from None
    name = f"senseloop_plugin_{hashlib.sha256(source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path.resolve())
        try:
            exec(compile(source, str(path), "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
            ]
            line = frames[-1].lineno if frames else getattr(error, "lineno", None)
            message = f"the plugin raised {type(error).__name__}: {error}. Mend it."
            raise InputError(message, file=str(path), line=line) from None
    return sys.modules[name]
