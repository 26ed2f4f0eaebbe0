"""What is learnt before the first run: whether the cases can be read, and what they depend on."""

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

_TRIES = 64
"""Cases of one family that may be faulty before it is given up."""
_WITHOUT_EFFECT = ("title", "description", "positions")
_WORDS = re.compile(r""""[\d.eE+-]+ *%"|("(?:[^"\\]|\\.)*"|true|false|null)""")


class Survey:
    """Reads one case of each *family*: the cases that differ in numbers alone.

    Only a word can name a file or a choice, so that finds every file. It also does the design
    steps and the tracing that the workers would otherwise all do at once.
    """

    def __init__(self, task: Task, cases: Sequence[Case]) -> None:
        self.task, self._began = task, time.time_ns()
        self.files: dict[Path, tuple[int, int] | None] = {}
        """Each file that a run may read, with its time and size."""
        self.designs: dict[str, Any] = {}
        """What design steps found, by their fingerprints."""
        self.faults: dict[str, InputError] = {}
        """The first fault of each family in which no case can run."""
        self._digests: dict[str, str] = {}
        self._plan: Plan | None = None
        self._watch(Path(p).absolute() for p in task.draft.plugins if not isinstance(p, type))
        self._common = _common_digest(task)
        tries: Counter[str] = Counter()
        for case in cases:
            if (family := family_of(case)) not in self._digests and tries[family] < _TRIES:
                tries[family] += 1
                self._read(family, case)
        self.one_plan = len(cases) == 1
        """Whether the first and last cases share a plan, and so probably all."""
        if self._plan is not None and not self.one_plan:
            with suppress(InputError):
                self.one_plan = compile_job(task.circuit(cases[-1])).plan is self._plan

    @property
    def hopeless(self) -> bool:
        return not self._digests

    def keys(self, case: Case, repeats: int) -> list[str]:
        """For each run of the case, a digest of all that decides what is kept of it."""
        content = f"{self._common}{self._digests.get(family_of(case))}{json.dumps(case)}"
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
            self.faults.setdefault(family, error)
            return
        self.faults.pop(family, None)
        files = sorted(path for path in circuit.netlist.files if path.is_file())
        self._watch(files)
        self._digests[family] = fingerprint(files)
        self.designs.update(_designs(circuit.netlist))

    def _watch(self, paths: Iterable[Path]) -> None:
        for path in paths:
            stamp = _stamp(path)
            # Written since the survey began, it may not be what was read. No stamp matches None.
            late = stamp is not None and self._began < stamp[0] <= time.time_ns()
            self.files.setdefault(path, None if late else stamp)


def family_of(case: Case) -> str:
    """Its paths and words, without its numbers and percentages."""
    return "".join(_WORDS.findall(json.dumps(case)))


def _common_digest(task: Task) -> str:
    draft, data = task.draft, task.draft.document.data
    if isinstance(data, dict):
        data = {key: value for key, value in data.items() if key not in _WITHOUT_EFFECT}
    kinds = library_with(draft.plugins).values()
    foreign = [kind for kind in kinds if not kind.__module__.startswith("senseloop.")]
    studies = sorted(Path(__file__).parent.glob("*.py"))
    measure = getattr(task.measure, "__qualname__", task.measure)
    return fingerprint([cache.code_version(), studies, data, foreign, measure])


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
