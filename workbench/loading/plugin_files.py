"""Imports plugin files, and imports them again when something that they read has changed."""

import dis
import hashlib
import importlib
import os
import re
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from senseloop.engine.errors import InputError

Stamp = tuple[int, int] | None
"""A file's modification time and size, or None if it is missing."""

_QUOTED_WORD = re.compile(rb"""(?<=['"])\w+(?=['"])""")

_opened: ContextVar[set[str] | None] = ContextVar("opened", default=None)


@dataclass(frozen=True)
class PluginFile:
    """An imported plugin, what it read while it was imported, and what it has imported since."""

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
        # Python lists a module when its import ends, so each comes after those that it imports.
        for name in [name for name in [*sys.modules] if name in self.modules]:
            if _spec(name) is (spec := self.modules[name][0]):
                # Python's bytecode cache misses an edit within the same second.
                with suppress(OSError, TypeError):
                    os.unlink(spec.cached)
                importlib.reload(sys.modules[name])

    def is_running(self) -> bool:
        """Whether its code, or that of one of its modules, is on the call stack."""
        callers = {frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None)}
        return not callers.isdisjoint([self.module.__name__, *self.modules])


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
    _watch_reading()
    code, before, opened = compile(source, str(path), "exec"), set(sys.modules), set[str]()
    imports = _imported_names(code)
    related = [one for one in _imported.values() if one is last or one.modules.keys() & imports]
    token = _opened.set(opened)
    try:
        for other in related:
            other.reload_modules()
        exec(code, vars(module))
    finally:
        _opened.reset(token)
    used = {*imports, *(name for other in related for name in other.modules)}
    modules = _users_modules(name for name in [*sys.modules] if name in used or name not in before)
    texts = [file for _, file in modules.values() if file.is_file()]
    data = [Path(file) for file in opened if _is_users(file) and not file.endswith((".py", ".pyc"))]
    files = {file: stamp_of(file) for file in [*texts, *data] if file.is_file()}
    # A module that was not imported anew has not read its files again.
    files = {file: stamp_of(file) for other in related for file in other.files} | files
    sources = source + b"".join(file.read_bytes() for file in texts)
    words = frozenset(word.decode() for word in _QUOTED_WORD.findall(sources))
    return PluginFile(module, files, modules, words, _variables(words))


def _imported_names(code: CodeType) -> set[str]:
    """The names that top-level code mentions, and the modules that its functions import."""

    def imports(code: CodeType) -> set[str]:
        own = {one.argval for one in dis.get_instructions(code) if one.opname == "IMPORT_NAME"}
        return own.union(*(imports(one) for one in code.co_consts if isinstance(one, CodeType)))

    return {*code.co_names, *imports(code)}


def _users_modules(names: Iterable[str]) -> dict[str, tuple[Any, Path]]:
    return {
        name: (spec, Path(spec.origin))
        for name in names
        if (spec := _spec(name)) and str(spec.origin).endswith(".py") and _is_users(spec.origin)
        if name != "__main__" and name.partition(".")[0] != "senseloop"
    }


def _note_late_import(file: str) -> None:
    """Adds the module that is being imported from `file` to each plugin whose code imports it."""
    for plugin in [*_imported.values()]:
        if plugin.is_running():
            names = [one for one in [*sys.modules] if getattr(_spec(one), "origin", "") == file]
            for name, (spec, source) in _users_modules(names).items():
                plugin.modules[name], plugin.files[source] = (spec, source), stamp_of(source)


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
def _watch_reading() -> None:
    """From now on, notes in `_opened` each file that Python reads, and notes late imports."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (opened := _opened.get()) is not None:
            file, _, flags = arguments
            if not isinstance(file, int) and not flags & (os.O_WRONLY | os.O_RDWR):
                opened.add(os.path.abspath(os.fsdecode(file)))
        elif event == "exec":
            file = getattr(arguments[0], "co_filename", "")
            if file.endswith(".py") and _is_users(file):
                _note_late_import(file)

    sys.addaudithook(note)
