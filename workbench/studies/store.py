"""The store of finished runs: an append-only JSON Lines file."""

import json
import tempfile
import weakref
from pathlib import Path
from typing import IO

from senseloop.engine.errors import InputError
from senseloop.output.files import write_error
from senseloop.output.targets import foreign_file
from senseloop.output.unlisted import STORE, is_store
from senseloop.studies.task import Run

FORMAT = 1


class RunStore:
    """Runs by key, with only their file offsets in memory. Without a folder it is temporary.

    A truncated line, or a line of another format, is skipped, so its run is repeated.
    """

    def __init__(self, folder: Path | None) -> None:
        self._name = str(folder / STORE if folder else tempfile.gettempdir())
        self._offsets: dict[str, int] = {}
        self._to_retry: set[str] = set()
        try:
            self._file = _open(folder)
        except OSError as error:
            raise write_error(error, self._name) from None
        weakref.finalize(self, self._file.close)
        self._file.seek(0)
        offset, line = 0, b"\n"
        for line in self._file:
            if entry := _parse(line):
                self._index(*entry, offset)
            offset += len(line)
        if not line.endswith(b"\n"):
            self._append(b"\n")

    def has(self, key: str) -> bool:
        """Whether the run is stored and need not be retried."""
        return key in self._offsets and key not in self._to_retry

    def add(self, key: str, run: Run) -> None:
        entry = {"format": FORMAT, "key": key, "run": run._asdict()}
        self._index(key, run, self._append(json.dumps(entry).encode() + b"\n"))

    def __getitem__(self, key: str) -> Run:
        self._file.seek(self._offsets[key])
        entry = _parse(self._file.readline())
        if entry is None or entry[0] != key:
            raise InputError("it was changed during the study. Run that again.", file=self._name)
        return entry[1]

    def _index(self, key: str, run: Run, offset: int) -> None:
        self._offsets[key] = offset
        (self._to_retry.add if run.status == "error" else self._to_retry.discard)(key)

    def _append(self, line: bytes) -> int:
        """Returns the line's offset, read after writing because another study may append too."""
        try:
            self._file.write(line)
            self._file.flush()
            return self._file.raw.tell() - len(line)  # type: ignore[attr-defined,no-any-return]
        except OSError as error:
            raise write_error(error, self._name) from None


def _open(folder: Path | None) -> IO[bytes]:
    if folder is None:
        return tempfile.TemporaryFile("a+b")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / STORE
    if path.exists() and not (path.is_file() and is_store(path)):
        raise foreign_file(path)
    return path.open("a+b")


def _parse(line: bytes) -> tuple[str, Run] | None:
    try:
        entry = json.loads(line)
        return (str(entry["key"]), Run(**entry["run"])) if entry["format"] == FORMAT else None
    except (ValueError, KeyError, TypeError):
        return None
