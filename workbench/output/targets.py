"""Checks that a file may be written: it is no input, and no file of the user's is in its place."""

import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from senseloop.engine.errors import InputError
from senseloop.output.files import write_error

Inputs = Callable[[], Iterable[Path]]
"""Lists the files that the work reads. It is called only if a file would be replaced."""


def check_file(
    path: Path, inputs: Inputs, is_output: Callable[[Path], bool] = lambda path: True
) -> None:
    """Raises InputError unless `path` may be written.

    A file that is there already must be empty, or be an earlier output by `is_output`.
    """
    real = Path(os.path.realpath(path))
    try:
        if real.is_dir():
            raise InputError("this is a folder. Give the name of a file.", file=str(path))
        check_writable(path.parent if not path.is_symlink() else real.parent)
        if os.path.lexists(real):
            check_replaceable({real: path}, inputs)
            if not real.is_file() or (real.stat().st_size and not recognised(is_output, real)):
                raise foreign_file(path)
    except OSError as error:
        raise write_error(error, path) from error


def check_writable(folder: Path) -> None:
    """Raises InputError unless files can be made in `folder`. It need not exist yet."""
    real = Path(os.path.realpath(folder))
    try:
        existing = next(path for path in (real, *real.parents) if os.path.lexists(path))
        if not existing.is_dir():
            message = "cannot write here: this is a file, not a folder. Choose another place."
            raise InputError(message, file=str(existing))
        tempfile.TemporaryFile(dir=existing).close()
        for name in real.relative_to(existing).parts:
            with suppress(FileNotFoundError):
                os.lstat(existing / name)  # raises for a name that the file system cannot hold
    except OSError as error:
        raise write_error(error, folder) from error


def check_replaceable(names: dict[Path, Path], inputs: Inputs) -> None:
    """Raises InputError if a file is an input or read-only. `names` has its name for messages."""
    read = {_identity(path) for path in inputs()} - {None} if names else set()
    for path, name in names.items():
        if _identity(path) in read:
            message = "this file is an input, and the output would replace it. Write elsewhere."
            raise InputError(message, file=str(name))
        if path.is_file() and not os.access(path, os.W_OK):
            message = "this file is read-only. Make it writable, or write elsewhere."
            raise InputError(message, file=str(name))


def foreign_file(path: Path) -> InputError:
    return InputError(
        "this file is in the way. senseloop did not write it, or it was changed since. "
        "Move it, or write elsewhere.",
        file=str(path),
    )


def recognised(test: Callable[[Path], bool], path: Path) -> bool:
    """The result of `test`, or False if the file cannot be read in the format that it expects."""
    try:
        return test(path)
    except Exception:  # the file may hold anything, and each reader has its own errors
        return False


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for all spellings of a path, and for all links to its file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
