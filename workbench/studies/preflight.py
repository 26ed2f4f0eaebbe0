"""Checks the cases of a study before the first run, and finds the files that they depend on."""

import hashlib
import json
import re
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from senseloop.engine import cache
from senseloop.engine.compiling import Plan
from senseloop.engine.core import fingerprint
from senseloop.engine.diagram import DiagramFile, Netlist
from senseloop.engine.errors import InputError, RunError
from senseloop.engine.running import compile_job
from senseloop.loading.library import library_with
from senseloop.studies.task import Case, Task

_MAX_TRIES = 64
"""How many invalid cases of one family are tried before the whole family counts as invalid."""
_COSMETIC_KEYS = ("title", "description", "positions")
_NON_NUMERIC = re.compile(r""""[\d.eE+-]+ *%"|("(?:[^"\\]|\\.)*"|true|false|null)""")


class Preflight:
    """Loads one case of each *family*, that is, of the cases that differ only in numbers.

    Numbers cannot name a file or a choice, so this finds every input file. It also runs the design
    steps and compiles the plan once, so that the workers need not repeat them.
    """

    def __init__(self, task: Task, cases: Sequence[Case]) -> None:
        self.task, self._began = task, time.time_ns()
        self.files: dict[Path, tuple[int, int] | None] = {}
        """Each file that a run may read, with its modification time and size."""
        self.designs: dict[str, Any] = {}
        """The results of design steps, by fingerprint."""
        self.errors: dict[str, InputError] = {}
        """The first fault of each family in which no case can run."""
        self.digests: dict[str, str] = {}
        """A hash of the input files of each valid family."""
        self._plan: Plan | None = None
        self._watch(Path(p).absolute() for p in task.draft.plugins if not isinstance(p, type))
        self._common = _common_digest(task)
        tries: Counter[str] = Counter()
        for case in cases:
            if (family := family_of(case)) not in self.digests and tries[family] < _MAX_TRIES:
                tries[family] += 1
                self._read(family, case)
        self.shares_plan = len(cases) == 1
        """Whether the first and last cases share a plan, and so probably all."""
        if self._plan is not None and not self.shares_plan:
            with suppress(InputError):
                self.shares_plan = compile_job(task.circuit(cases[-1])).plan is self._plan

    def keys(self, case: Case, repeats: int) -> list[str]:
        """The storage key of each repeat: a hash of the code, diagram, files and case."""
        content = f"{self._common}{self.digests.get(family_of(case))}{json.dumps(case)}"
        digest = hashlib.sha256(content.encode()).hexdigest()[:32]
        return [f"{digest}.{repeat}" for repeat in range(repeats)]

    def check_files(self) -> None:
        """Raises RunError if a file has changed, since a run may then have read either version."""
        for path, stamp in self.files.items():
            if _stamp(path) != stamp:
                raise RunError(f"{path} changed during the study. Run that again.")

    def _read(self, family: str, case: Case) -> None:
        try:
            circuit = self.task.circuit(case)
            self._plan = self._plan or compile_job(circuit).plan
        except InputError as error:
            self.errors.setdefault(family, error)
            return
        self.errors.pop(family, None)
        files = sorted(path for path in circuit.netlist.files if path.is_file())
        self._watch(files)
        self.digests[family] = fingerprint(files)
        self.designs.update(_designs(circuit.netlist))

    def _watch(self, paths: Iterable[Path]) -> None:
        for path in paths:
            stamp = _stamp(path)
            # A file written since the start may differ from what was read. None fails the check.
            late = stamp is not None and self._began < stamp[0] <= time.time_ns()
            self.files.setdefault(path, None if late else stamp)


def family_of(case: Case) -> str:
    """The case's paths and non-numeric values, as one string."""
    return "".join(_NON_NUMERIC.findall(json.dumps(case)))


def _common_digest(task: Task) -> str:
    draft, data = task.draft, task.draft.document.data
    if isinstance(data, dict):
        data = {key: value for key, value in data.items() if key not in _COSMETIC_KEYS}
    kinds = library_with(draft.plugins).values()
    plugins = [kind for kind in kinds if not kind.__module__.startswith("senseloop.")]
    studies = sorted(Path(__file__).parent.glob("*.py"))
    measure = getattr(task.measure, "__qualname__", task.measure)
    return fingerprint([cache.code_version(), studies, data, plugins, measure])


def _designs(netlist: Netlist) -> Iterator[tuple[str, Any]]:
    yield from ((fingerprint(step), found) for step, found in netlist.designs.values())
    for part in [*netlist.blocks.values(), *(step for step, _ in netlist.designs.values())]:
        if isinstance(part, DiagramFile) and part.diagram is not None:
            yield from _designs(part.netlist)


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size
