"""Checks the cases of a study before the first run, and finds the files that they depend on."""

import hashlib
import json
import re
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from senseloop.engine import cache
from senseloop.engine.compiling import Plan, calls_user_code
from senseloop.engine.core import (
    Block,
    PostProcessing,
    fingerprint,
    structure_and_values,
    user_classes,
)
from senseloop.engine.diagram import Circuit, DiagramFile, Netlist
from senseloop.engine.errors import InputError, RunError
from senseloop.engine.running import compile_job
from senseloop.loading.plugin_files import Stamp, import_plugin, stamp_of
from senseloop.studies.task import Case, Task

_MAX_TRIES = 64
"""How many invalid cases of one family are tried before the whole family counts as invalid."""
_COSMETIC_KEYS = ("title", "description", "positions")
_NON_NUMERIC = re.compile(r""""[\d.eE+-]+ *%"|("(?:[^"\\]|\\.)*"|true|false|null)""")


class Preflight:
    """Loads one case of each *family*, that is, of the cases that differ only in numbers.

    Numbers cannot name a file or a choice, so this finds every input file. It also runs the design
    steps and compiles the plan once, so that the workers need not repeat them.

    The files do not tell what user code does. So the key of a run with user code also covers what
    that code gives: the prepared blocks, the traces and the timetables.
    """

    def __init__(self, task: Task, cases: Sequence[Case]) -> None:
        self.task, self._began = task, time.time_ns()
        self.files: dict[Path, Stamp] = {}
        """Each file that a run may read, with its modification time and size."""
        self.designs: dict[str, Any] = {}
        """The results of design steps, by fingerprint."""
        self.errors: dict[str, InputError] = {}
        """The first fault of each family in which no case can run."""
        self.digests: dict[str, str] = {}
        """A hash of the input files of each valid family."""
        self._plan: Plan | None = None
        self._with_user_code: set[str] = set()
        self._run_digests: dict[tuple[str, int], str] = {}
        plugins = [Path(p).absolute() for p in task.draft.plugins if not isinstance(p, type)]
        self._watch(plugins)
        self._imported_files: dict[Path, Stamp] = {}
        for plugin in plugins:
            with suppress(InputError):  # each case reports it
                self._imported_files |= import_plugin(plugin).files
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
        if family_of(case) not in self._with_user_code:
            return [f"{digest}.{repeat}" for repeat in range(repeats)]
        for repeat in range(repeats):
            if (digest, repeat) not in self._run_digests:
                found = self._run_digest(case, repeat)
                self._run_digests[digest, repeat] = found or uuid.uuid4().hex
        return [f"{digest}{self._run_digests[digest, n]}.{n}" for n in range(repeats)]

    def check_files(self) -> None:
        """Raises RunError if a file has changed, since a run may then have read either version."""
        for path, stamp in (self._imported_files | self.files).items():
            if stamp_of(path) != stamp:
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
        self.designs.update(designs := dict(_designs(circuit.netlist)))
        if user_classes(circuit.blocks) or not all(map(cache.is_certain, designs)):
            self._with_user_code.add(family)

    def _run_digest(self, case: Case, repeat: int) -> str | None:
        """None if the run must be made again, whatever is stored."""
        try:
            return _digest_of_run(self.task.circuit(case), repeat)
        except Exception:  # the run itself reports it
            return None

    def _watch(self, paths: Iterable[Path]) -> None:
        for path in paths:
            stamp = stamp_of(path)
            # A file written since the start may differ from what was read. None fails the check.
            late = stamp is not None and self._began < stamp[0] <= time.time_ns()
            self.files.setdefault(path, None if late else stamp)


def family_of(case: Case) -> str:
    """The case's paths and non-numeric values, as one string."""
    return "".join(_NON_NUMERIC.findall(json.dumps(case)))


def _common_digest(task: Task) -> str:
    data = task.draft.document.data
    if isinstance(data, dict):
        data = {key: value for key, value in data.items() if key not in _COSMETIC_KEYS}
    studies = sorted(Path(__file__).parent.glob("*.py"))
    measure = getattr(task.measure, "__qualname__", task.measure)
    return fingerprint([cache.code_version(), studies, data, measure])


def _digest_of_run(circuit: Circuit, repeat: int) -> str | None:
    """A digest of all that a run starts from, or None if user code acts after that start."""
    settings = circuit.netlist.simulation
    settings = settings.model_copy(update={"seed": settings.seed + repeat})
    job = compile_job(replace(circuit, netlist=replace(circuit.netlist, simulation=settings)))
    blocks = [part.block for part in job.model.parts.values()]
    if calls_user_code(job.model, job.plan) or any(map(_scores_by_user_code, blocks)):
        return None
    signals = [block.outgoing for block in blocks]
    content = [job.plan.key, structure_and_values(job.model), signals, job.timeline]
    return fingerprint(content)[-32:]


def _scores_by_user_code(block: Block) -> bool:
    scores = type(block).scores is not Block.scores or isinstance(block, PostProcessing)
    return scores and bool(user_classes(type(block)))


def _designs(netlist: Netlist) -> Iterator[tuple[str, Any]]:
    yield from ((fingerprint(step), found) for step, found in netlist.designs.values())
    for part in [*netlist.blocks.values(), *(step for step, _ in netlist.designs.values())]:
        if isinstance(part, DiagramFile) and part.diagram is not None:
            yield from _designs(part.netlist)
