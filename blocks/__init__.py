"""The block library: one sub-package for each role."""

import importlib
import pkgutil
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from senseloop.engine.diagram import Library


@cache
def standard_library() -> "Library":
    """Every block and design step that a module of this package defines."""
    from senseloop.engine.diagram import STRUCTURAL, components_in, extended

    modules = pkgutil.walk_packages(__path__, f"{__name__}.")
    kinds = (kind for one in modules for kind in components_in(importlib.import_module(one.name)))
    return extended(STRUCTURAL, kinds, __name__)
