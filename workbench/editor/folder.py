"""The files that the editor may read and write: diagrams within one folder."""

import hashlib
import itertools
import os
import shutil
import threading
from dataclasses import dataclass, field
from pathlib import Path

from senseloop.engine.errors import InputError
from senseloop.engine.limits import FILE_BYTES
from senseloop.engine.text import decode
from senseloop.output.files import errors_of, writing

_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "cp1252")


class ConflictError(InputError):
    """The file is no longer the one that was opened."""


@dataclass(frozen=True)
class Folder:
    """Reads and writes diagrams. A *stamp* is a file's SHA-256 hash; empty if it is absent."""

    root: Path
    read_only: str = ""
    """The reason why saving is refused; empty if it is allowed."""
    saving: threading.Lock = field(default_factory=threading.Lock)
    """Held while a file is being replaced."""

    def locate(self, name: str) -> Path:
        """The real path of a diagram, after any symbolic links."""
        try:
            path = (self.root / name).resolve()
        except (OSError, ValueError, RuntimeError):
            raise InputError("this is no file name.", file=name) from None
        if not path.is_relative_to(self.root.resolve()):
            raise InputError(
                "this lies outside the diagram's folder. Open it with its own 'senseloop edit'.",
                file=name,
            )
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError("a diagram's name ends with .yaml or .yml.", file=name)
        return path

    def read(self, name: str) -> tuple[str, str]:
        """The text and its stamp."""
        content = self._content(name)
        return decode(content or b"", name), _stamp(content)

    def write(self, name: str, text: str, stamp: str) -> str:
        """Replace the file in one step, if it still has this stamp, and return the new stamp."""
        if self.read_only:
            raise InputError(self.read_only, file=name)
        with self.saving:
            old = self._content(name)
            if _stamp(old) != stamp:
                raise ConflictError(
                    "this file changed on disk after it was opened, so nothing was saved.",
                    file=name,
                )
            content = _encode_like(old or b"", text, name)
            path = self.locate(name)
            if old is not None and not os.access(path, os.W_OK):
                raise InputError("this file is read-only. Make it writable.", file=name)
            with writing(path) as scratch:
                scratch.write_bytes(content)
                if old is not None:
                    shutil.copymode(path, scratch)
        return _stamp(content)

    def create(self, name: str, text: str) -> str:
        """Write a file that does not exist yet, and return its stamp."""
        self.check_absent(name)
        return self.write(name, text, "")

    def check_absent(self, name: str) -> None:
        if self.locate(name).exists() or (self.root / name).is_symlink():
            raise InputError("this file exists already. Choose another name.", file=name)

    def add_copy(self, source: Path, name: str) -> None:
        """Copy a shipped file here, unless this folder has the same already."""
        path, content = self.root / name, source.read_bytes()
        if not path.resolve().is_relative_to(self.root.resolve()):
            raise InputError("this leads out of the folder. Move the link.", file=name)
        with errors_of(path):
            if not os.path.lexists(path):
                with writing(path) as scratch:
                    scratch.write_bytes(content)
            elif not path.is_file() or path.read_bytes() != content:
                message = "the diagram needs this file, but it exists and differs. Move it."
                raise InputError(message, file=name)

    def _content(self, name: str) -> bytes | None:
        path = self.locate(name)
        try:
            if not path.exists():
                return None
            if not path.is_file() or path.stat().st_size > FILE_BYTES:
                raise InputError(f"this is not a file of at most {FILE_BYTES:,} bytes.", file=name)
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}.", file=name) from None


def _stamp(content: bytes | None) -> str:
    return "" if content is None else hashlib.sha256(content).hexdigest()


def _encode_like(old: bytes, text: str, name: str) -> bytes:
    """Keep the file's encoding, byte-order mark and line ends; failing that, use UTF-8."""
    old_text = decode(old, name)
    for encoding, mark, newline in itertools.product(_ENCODINGS, ("", "\ufeff"), ("\n", "\r\n")):
        try:
            if (mark + old_text.replace("\n", newline)).encode(encoding) == old:
                return (mark + text.replace("\n", newline)).encode(encoding)
        except UnicodeEncodeError:
            continue
    return text.encode()
