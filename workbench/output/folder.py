"""A result folder holds one result, which is replaced as a whole.

`summary.json` lists the result's files with their checksums. No other file is replaced or removed.
A new result is written to a staging folder. Then the old files are moved out, the summary first,
and the new ones are moved in, the summary last. So a summary always has its whole result beside it.
A swap that does not finish is rolled back: at once, or by the next save if the process was killed.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from senseloop.output import files, targets, unlisted
from senseloop.output.unlisted import REPORT, STORE, SUMMARY

CHECKSUMS = "checksums"
"""The summary's key for the SHA-256 of each file. Its own covers its other keys."""
_STAGING = ".senseloop-saving"

Writer = Callable[[Path], None]


@dataclass(frozen=True)
class ResultFolder:
    path: Path
    inputs: targets.Inputs
    keep: Collection[str] = ()
    """Files of the earlier result that also belong to the new one."""

    def check(self, names: Collection[str]) -> None:
        """Raises InputError unless a result of a summary and these files may be saved."""
        targets.check_writable(self.path)
        if self._real.is_dir():
            with self._exclusive():
                self._earlier_files(names)

    def save(self, writers: Mapping[str, Writer], summary: Mapping[str, Any]) -> None:
        """Replaces the folder's result by the summary, and a file from each writer."""
        targets.check_writable(self.path)
        folder = self._real
        new, old = folder / _STAGING / "new", folder / _STAGING / "old"
        with self._exclusive():
            new.mkdir(parents=True)
            for name, write in writers.items():
                with files.errors_of(self.path / name):
                    write(new / name)
            earlier = self._earlier_files(writers)
            # The store stays in place, because the study still has it open.
            earlier -= {STORE} & {*self.keep}
            for name in earlier & {*self.keep}:
                shutil.copy2(folder / name, new / name)
            names, data = sorted(os.listdir(new)), files.jsonable(summary)
            checksums = {name: _checksum(new / name) for name in names}
            checksums[SUMMARY] = _own_checksum(data)
            with files.errors_of(self.path / SUMMARY):
                files.write_json(new / SUMMARY, data | {CHECKSUMS: checksums})
            old.mkdir()
            for name in sorted(earlier, key=lambda name: name != SUMMARY):
                (folder / name).replace(old / name)
            for name in (*names, SUMMARY):
                (new / name).replace(folder / name)

    @property
    def _real(self) -> Path:
        return Path(os.path.realpath(self.path))

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        """Locks the folder, and clears away an unfinished save before and after."""
        folder = self._real
        with files.errors_of(self.path):
            folder.mkdir(parents=True, exist_ok=True)
            with _locked(folder):
                _clean_up(folder)
                try:
                    yield
                finally:
                    _clean_up(folder)

    def _earlier_files(self, names: Collection[str]) -> set[str]:
        """The files that senseloop wrote. Raises InputError if they or `names` must stay."""
        folder = self._real
        earlier = _written(folder)
        present = {name for name in (*names, SUMMARY) if os.path.lexists(folder / name)}
        replaced = sorted((earlier | present) - {*self.keep})
        targets.check_replaceable({folder / n: self.path / n for n in replaced}, self.inputs)
        if foreign := present - earlier:
            raise targets.foreign_file(self.path / min(foreign))
        return earlier


def names_with_report(names: Collection[str], report: bool) -> list[str]:
    return [*names, *[REPORT] * report]


def read_summary(folder: Path) -> tuple[dict[str, Any], dict[str, str] | None]:
    """The summary without its checksums, and those if it has any. Empty if it cannot be read."""
    with suppress(OSError, ValueError, RecursionError):
        path = folder / SUMMARY
        if path.is_file() and isinstance(summary := json.loads(path.read_bytes()), dict):
            checksums = summary.pop(CHECKSUMS, None)
            return summary, checksums if isinstance(checksums, dict) else None
    return {}, None


def _written(folder: Path) -> set[str]:
    """The files in the folder that senseloop wrote, and that have not changed since."""
    summary, checksums = read_summary(folder)

    def is_ours(path: Path) -> bool:
        if checksums is None or path.name == STORE:
            return unlisted.is_output(path, summary)
        if path.name == SUMMARY:
            return checksums.get(SUMMARY) == _own_checksum(summary)
        return path.name in checksums and checksums[path.name] == _checksum(path)

    with os.scandir(folder) as entries:
        regular = [entry.name for entry in entries if entry.is_file(follow_symlinks=False)]
    return {name for name in regular if targets.recognised(is_ours, folder / name)}


def _clean_up(folder: Path) -> None:
    """Rolls back an unfinished swap, and removes the staging folder. It may be repeated."""
    staging = folder / _STAGING
    new, old = staging / "new", staging / "old"
    if old.is_dir() and (new / SUMMARY).exists() and not os.path.lexists(folder / SUMMARY):
        checksums = read_summary(new)[1] or {}
        for name in checksums.keys() & os.listdir(folder):
            if not (new / name).exists() and _checksum(folder / name) == checksums[name]:
                (folder / name).replace(new / name)
        for name in sorted(os.listdir(old), key=lambda name: name == SUMMARY):
            if not os.path.lexists(folder / name):
                (old / name).replace(folder / name)
    if staging.exists():
        (new / SUMMARY).unlink(missing_ok=True)  # first, since it marks a swap as unfinished
        shutil.rmtree(staging)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Waits for any other save to this folder, where the system can lock folders."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a fork may keep it open
        yield


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _own_checksum(summary: Mapping[str, Any]) -> str:
    text = json.dumps(summary, ensure_ascii=False)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
