"""The store of finished runs: a line of JSON for each, appended as it ends."""

import json
import tempfile
import weakref
from pathlib import Path
from typing import IO

from senseloop.engine.errors import InputError
from senseloop.studies.task import Run

FORMAT = 1
FILE = "runs.jsonl"


class Journal:
    """Runs by key. Only their places in the file stay in memory. Without a folder it is temporary.

    A line that a kill cut short, or one of another format, is passed over: its run is done again.
    """

    def __init__(self, folder: Path | None) -> None:
        self._name = str(folder / FILE if folder else tempfile.gettempdir())
        self._places: dict[str, int] = {}
        self._unsettled: set[str] = set()
        try:
            self._file = _opened(folder)
        except OSError as error:
            raise self._refusal(error) from None
        weakref.finalize(self, self._file.close)
        self._file.seek(0)
        place, line = 0, b"\n"
        for line in self._file:
            if entry := _parsed(line):
                self._note(*entry, place)
            place += len(line)
        if not line.endswith(b"\n"):
            self._append(b"\n")

    def has(self, key: str) -> bool:
        """Whether that run need not be done again."""
        return key in self._places and key not in self._unsettled

    def add(self, key: str, run: Run) -> None:
        entry = {"format": FORMAT, "key": key, "run": run._asdict()}
        self._note(key, run, self._append(json.dumps(entry).encode() + b"\n"))

    def __getitem__(self, key: str) -> Run:
        self._file.seek(self._places[key])
        entry = _parsed(self._file.readline())
        if entry is None or entry[0] != key:
            raise InputError("it was changed during the study. Run that again.", file=self._name)
        return entry[1]

    def _note(self, key: str, run: Run, place: int) -> None:
        self._places[key] = place
        (self._unsettled.add if run.status == "error" else self._unsettled.discard)(key)

    def _append(self, line: bytes) -> int:
        """Gives the line's place, which another study in the same folder may have moved on."""
        try:
            self._file.write(line)
            self._file.flush()
            return self._file.raw.tell() - len(line)  # type: ignore[attr-defined,no-any-return]
        except OSError as error:
            raise self._refusal(error) from None

    def _refusal(self, error: OSError) -> InputError:
        message = f"cannot write here: {error.strerror}. Choose another place."
        return InputError(message, file=self._name)


def _opened(folder: Path | None) -> IO[bytes]:
    if folder is None:
        return tempfile.TemporaryFile("a+b")
    folder.mkdir(parents=True, exist_ok=True)
    return (folder / FILE).open("a+b")


def _parsed(line: bytes) -> tuple[str, Run] | None:
    try:
        entry = json.loads(line)
        return (str(entry["key"]), Run(**entry["run"])) if entry["format"] == FORMAT else None
    except (ValueError, KeyError, TypeError):
        return None
