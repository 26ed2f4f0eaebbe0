"""The component classes that a diagram may name."""

import inspect
from collections.abc import Iterable, Mapping
from types import ModuleType

from senseloop.engine.core import Block, DesignStep
from senseloop.engine.diagram.subsystem import Subsystem
from senseloop.engine.diagram.variant import Variant
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Component

Library = Mapping[str, type[Component]]

STRUCTURAL: Library = {"Subsystem": Subsystem, "Variant": Variant}


def components_in(module: ModuleType) -> list[type[Component]]:
    """The blocks and design steps that a module defines, but for private and abstract ones.

    A base class is abstract if it has an abstract method, or lists `ABC` among its own bases.
    """
    return [
        kind
        for name, kind in vars(module).items()
        if isinstance(kind, type)
        and issubclass(kind, Block | DesignStep)
        and kind.__module__ == module.__name__
        and not name.startswith("_")
        and not inspect.isabstract(kind)
        and "ABC" not in (base.__name__ for base in kind.__bases__)
    ]


def extended(library: Library, kinds: Iterable[type[Component]], origin: str) -> Library:
    """The library with more classes. None may take the name of another."""
    more = dict(library)
    for kind in kinds:
        if more.setdefault(kind.__name__, kind) is not kind:
            raise InputError(
                f"there already is a block called '{kind.__name__}'. Rename the class.", file=origin
            )
    return more
