"""The block library: standard blocks, installed packages and plugin files."""

import importlib.metadata
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType

from senseloop.blocks import standard_library
from senseloop.engine.diagram import Library, components_in, extended
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Component
from senseloop.loading.plugin_files import import_plugin

Plugin = str | Path | type[Component]
"""A Python file that defines blocks, or a block class."""

ENTRY_POINTS = "senseloop.blocks"


def library_with(plugins: Iterable[Plugin] = ()) -> Library:
    library = _installed()
    for plugin in plugins:
        kinds = (
            [plugin]
            if isinstance(plugin, type)
            else components_in(import_plugin(Path(plugin)).module)
        )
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
