"""Runs every case of a study with every seed, and skips the runs that are already stored."""

import importlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypedDict

from senseloop.engine import limits, progress
from senseloop.engine.errors import InputError, RunError
from senseloop.output.folder import ResultFolder
from senseloop.studies import local
from senseloop.studies.dispatch import Finished
from senseloop.studies.preflight import Preflight, family_of
from senseloop.studies.store import RunStore
from senseloop.studies.task import Case, Run, RunRequest, Task


class Where(TypedDict, total=False):
    """The keyword arguments of `Execution` that the Python interface accepts."""

    workers: int | None
    scheduler: str | None
    store: str | Path | None


@dataclass(frozen=True)
class Execution:
    """Where runs are executed and stored. These settings do not affect the results."""

    workers: int | None = None
    """The number of local processes; by default one per core."""
    scheduler: str | None = None
    store: str | Path | None = None
    """The folder that stores finished runs, so that a study can be resumed."""
    preload: Sequence[str] = ()
    """Modules to import after the first run, on the core that is idle during compilation."""
    output: ResultFolder | None = None
    """Where the findings will be saved, so that a study can check its files before it runs."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"there cannot be {self.workers} workers. Ask for 1 or more.")
        if self.scheduler is not None and self.workers is not None:
            raise InputError("a scheduler has its own workers. Leave out `workers`.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("the scheduler's address is empty. Give it as tcp://HOST:PORT.")

    @cached_property
    def run_store(self) -> RunStore:
        return RunStore(None if self.store is None else Path(self.store))


@dataclass(frozen=True)
class Runs:
    """Iterates over each case with its runs, one per seed, read lazily from the store."""

    cases: Sequence[Case]
    seeds: int
    reused: int
    """How many runs were found stored."""
    _preflight: Preflight
    _store: RunStore

    def __iter__(self) -> Iterator[tuple[Case, list[Run]]]:
        for case in self.cases:
            yield case, [self._store[key] for key in self._preflight.keys(case, self.seeds)]


def run_all(
    task: Task, cases: Sequence[Case], seeds: int, execution: Execution, *, lenient: bool = False
) -> Runs:
    """Runs each case with `seeds` consecutive seeds, starting at the diagram's own.

    An invalid number gives a run with status `error`. An invalid name raises InputError, unless
    `lenient`. Raises RunError if the study stops early; the finished runs stay stored.
    """
    check_count(len(cases), seeds)
    preflight = Preflight(task, cases)
    if not preflight.digests or (preflight.errors and not lenient):
        raise next(iter(preflight.errors.values()))
    store, total = execution.run_store, len(cases) * seeds
    for case in cases if preflight.errors else ():
        if invalid := preflight.errors.get(family_of(case)):
            for key in preflight.keys(case, seeds):
                store.add(key, Run("error", None, str(invalid), {}))

    def pending() -> Iterator[tuple[str, Case, int]]:
        for case in cases:
            if family_of(case) not in preflight.errors:
                keys = enumerate(preflight.keys(case, seeds))
                yield from ((key, case, repeat) for repeat, key in keys if not store.has(key))

    done = reused = sum(store.has(key) for case in cases for key in preflight.keys(case, seeds))
    count = sum(1 for _ in pending())

    def requests() -> Iterator[RunRequest]:
        for number, (key, case, repeat) in enumerate(pending()):
            remaining = count - number if preflight.shares_plan else seeds - repeat
            yield RunRequest(key, case, repeat, remaining - 1)

    try:
        with closing(_execute(preflight, requests(), count, execution)) as finished:
            for key, run in finished:
                preflight.check_files()
                store.add(key, run)
                for module in execution.preload if done == reused else ():
                    importlib.import_module(module)
                done += 1
                progress.report(f"Run {done:,} of {total:,}", (done - reused) / count)
    except (KeyboardInterrupt, RunError) as error:
        cause = str(error) if isinstance(error, RunError) else "the study was interrupted."
        stored = f"\n{done:,} of {total:,} runs are stored, and the same study goes on from there."
        raise RunError(cause + stored * bool(execution.store)) from None
    return Runs(cases, seeds, reused, preflight, store)


def check_count(cases: int, seeds: int) -> None:
    if seeds < 1:
        raise InputError(f"there cannot be {seeds} seeds. Ask for 1 or more.")
    if cases * seeds > limits.RUNS:
        raise InputError(
            f"{cases * seeds:,} runs are over the limit of {limits.RUNS:,} for one study. "
            "Ask for fewer values or seeds."
        )


def _execute(
    preflight: Preflight, requests: Iterator[RunRequest], count: int, execution: Execution
) -> Generator[Finished]:
    if execution.scheduler and count:
        from senseloop.studies.cluster import run_on_cluster

        return run_on_cluster(preflight, requests, execution.scheduler)
    workers = min(execution.workers or local.cores(), count)
    return local.run_locally(preflight.task, requests, workers)
