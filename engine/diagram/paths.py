"""Paths with `..`, which leads to the parent of a linked folder's target."""

import os
from collections.abc import Callable
from pathlib import Path


def link_target(path: Path) -> Path:
    """The real path if `path` is a symbolic link, or else `path` itself."""
    return Path(os.path.realpath(path)) if os.path.islink(path) else path


def normalised(path: Path, target: Callable[[Path], Path]) -> Path:
    """An absolute path to the same file, without `..`. Only a link before a `..` is resolved.

    `target` says where a folder really is.
    """
    path = path.absolute()
    if ".." not in path.parts:
        return path
    found = Path(path.anchor)
    for part in path.parts[1:]:
        found = target(found).parent if part == ".." else found / part
    return found
