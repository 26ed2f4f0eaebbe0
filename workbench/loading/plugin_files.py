"""Imports plugin files, and imports them again when something that they read has changed."""

import hashlib
import importlib
import os
import re
import site
import sys
import sysconfig
import traceback
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from senseloop.engine.errors import InputError

Stamp = tuple[int, int] | None
"""A file's modification time and size, or None if it is missing."""

_QUOTED_WORD = re.compile(rb"""(?<=['"])\w+(?=['"])""")

_opened: ContextVar[set[str] | None] = ContextVar("opened", default=None)


@dataclass(frozen=True)
class PluginFile:
    """An imported plugin, and what it read while it was imported."""

    module: ModuleType
    files: dict[Path, Stamp]
    modules: dict[str, tuple[Any, Path]]
    """The user's modules that it imported, each with its source file and its spec.

    A reload gives a module a new spec.
    """
    words: frozenset[str]
    """The quoted words in its source and in that of `modules`, which may name `variables`."""
    variables: dict[str, str]

    def is_current(self) -> bool:
        same_modules = all(_spec(name) is spec for name, (spec, _) in self.modules.items())
        return same_modules and self._has_same_inputs()

    def _has_same_inputs(self) -> bool:
        same_files = all(stamp_of(path) == stamp for path, stamp in self.files.items())
        return same_files and _variables(self.words) == self.variables

    def reload_modules(self) -> None:
        """After a change, reloads the modules, but for those that the user has reloaded."""
        if self._has_same_inputs():
            return
        for name, (spec, _) in self.modules.items():
            if _spec(name) is spec:
                # Python's bytecode cache misses an edit within the same second.
                with suppress(OSError, TypeError):
                    os.unlink(spec.cached)
                importlib.reload(sys.modules[name])


_imported: dict[str, PluginFile] = {}


def import_plugin(path: Path) -> PluginFile:
    """Its module is named by a hash of its content, so the name is the same on every machine."""
    try:
        source = path.read_bytes()
    except OSError as error:
        message = f"cannot read the plugin: {error.strerror}. Check the path."
        raise InputError(message, file=str(path)) from None
    name, file = f"senseloop_plugin_{hashlib.sha256(source).hexdigest()[:16]}", str(path.resolve())
    last = _imported.get(file)
    if last is None or last.module.__name__ != name or not last.is_current():
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = file
        try:
            last = _imported[file] = _execute(module, source, path, last)
        except Exception as error:
            del sys.modules[name]
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
            ]
            line = frames[-1].lineno if frames else getattr(error, "lineno", None)
            message = f"the plugin raised {type(error).__name__}: {error}. Mend it."
            raise InputError(message, file=str(path), line=line) from None
    sys.modules[name] = last.module
    return last


def stamp_of(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _execute(module: ModuleType, source: bytes, path: Path, last: PluginFile | None) -> PluginFile:
    _watch_open()
    code, before, opened = compile(source, str(path), "exec"), set(sys.modules), set[str]()
    related = [
        other
        for other in _imported.values()
        if other is last or other.modules.keys() & code.co_names
    ]
    token = _opened.set(opened)
    try:
        for other in related:
            other.reload_modules()
        exec(code, vars(module))
    finally:
        _opened.reset(token)
    # Python lists a module when its import ends, so each comes after those that it imports.
    used = {*code.co_names, *(name for other in related for name in other.modules)}
    names = [name for name in [*sys.modules] if name in used or name not in before]
    modules = {
        name: (spec, Path(spec.origin))
        for name in names
        if (spec := _spec(name)) and str(spec.origin).endswith(".py") and _is_users(spec.origin)
        if name != "__main__" and name.partition(".")[0] != "senseloop"
    }
    texts = [file for _, file in modules.values() if file.is_file()]
    data = [Path(file) for file in opened if _is_users(file) and not file.endswith((".py", ".pyc"))]
    files = {file: stamp_of(file) for file in [*texts, *data] if file.is_file()}
    # A module that was not imported anew has not read its files again.
    files = {file: stamp_of(file) for other in related for file in other.files} | files
    sources = source + b"".join(file.read_bytes() for file in texts)
    words = frozenset(word.decode() for word in _QUOTED_WORD.findall(sources))
    return PluginFile(module, files, modules, words, _variables(words))


def _spec(name: str) -> Any:
    return getattr(sys.modules.get(name), "__spec__", None)


def _variables(words: frozenset[str]) -> dict[str, str]:
    return {name: os.environ[name] for name in words.intersection(os.environ)}


def _is_users(file: str) -> bool:
    return not file.startswith(_system_folders())


@cache
def _system_folders() -> tuple[str, ...]:
    packages = [*site.getsitepackages(), site.getusersitepackages()]
    folders = [sysconfig.get_path("stdlib"), *packages, "/proc", "/sys"]
    return tuple(folder + os.sep for folder in folders)


@cache
def _watch_open() -> None:
    """From now on, notes in `_opened` each file that Python opens for reading."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (opened := _opened.get()) is not None:
            file, _, flags = arguments
            if not isinstance(file, int) and not flags & (os.O_WRONLY | os.O_RDWR):
                opened.add(os.path.abspath(os.fsdecode(file)))

    sys.addaudithook(note)
