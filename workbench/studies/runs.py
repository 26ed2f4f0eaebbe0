"""The one way to do many runs: each case with each seed, and none that is stored already."""

import importlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypedDict

from senseloop.engine import limits, progress
from senseloop.engine.errors import InputError, RunError
from senseloop.studies import local
from senseloop.studies.dispatch import Finished
from senseloop.studies.journal import Journal
from senseloop.studies.survey import Survey, family_of
from senseloop.studies.task import Case, Order, Run, Task


class Where(TypedDict, total=False):
    """An `Execution` as keywords."""

    workers: int | None
    scheduler: str | None
    store: str | Path | None


@dataclass(frozen=True)
class Execution:
    """Where runs are done and kept. None of it changes a result."""

    workers: int | None = None
    """Local processes; one for each core if absent."""
    scheduler: str | None = None
    store: str | Path | None = None
    """The folder in which finished runs are kept and found again."""
    needed_later: Sequence[str] = ()
    """Modules to import once the first run is in, when a core is idle while one worker compiles."""

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"there cannot be {self.workers} workers. Ask for 1 or more.")
        if self.scheduler is not None and self.workers is not None:
            raise InputError("a scheduler has its own workers. Leave out `workers`.")
        if self.scheduler is not None and not self.scheduler.strip():
            raise InputError("the scheduler's address is empty. Give it as tcp://HOST:PORT.")

    @cached_property
    def journal(self) -> Journal:
        return Journal(None if self.store is None else Path(self.store))


@dataclass(frozen=True)
class Runs:
    """Each case with its runs, one for each seed, read from the journal as they are asked for."""

    cases: Sequence[Case]
    seeds: int
    reused: int
    """How many runs were found stored."""
    _survey: Survey
    _journal: Journal

    def __iter__(self) -> Iterator[tuple[Case, list[Run]]]:
        for case in self.cases:
            yield case, [self._journal[key] for key in self._survey.keys(case, self.seeds)]


def run_all(
    task: Task, cases: Sequence[Case], seeds: int, execution: Execution, *, lenient: bool = False
) -> Runs:
    """Runs each case with the diagram's seed and the `seeds` - 1 after it.

    A faulty number gives a run in error. A faulty word is refused at once, unless `lenient`.
    Raises RunError if the work is cut short; what was finished by then is stored.
    """
    check_count(len(cases), seeds)
    survey = Survey(task, cases)
    if survey.hopeless or (survey.faults and not lenient):
        raise next(iter(survey.faults.values()))
    journal, total = execution.journal, len(cases) * seeds
    for case in cases if survey.faults else ():
        if fault := survey.faults.get(family_of(case)):
            for key in survey.keys(case, seeds):
                journal.add(key, Run("error", None, str(fault), {}))

    def wanted() -> Iterator[tuple[str, Case, int]]:
        for case in cases:
            if family_of(case) not in survey.faults:
                keys = enumerate(survey.keys(case, seeds))
                yield from ((key, case, repeat) for repeat, key in keys if not journal.has(key))

    done = reused = sum(journal.has(key) for case in cases for key in survey.keys(case, seeds))
    count = sum(1 for _ in wanted())
    orders = (
        Order(key, case, repeat, count - 1 - number if survey.one_plan else seeds - 1 - repeat)
        for number, (key, case, repeat) in enumerate(wanted())
    )
    try:
        with closing(_performed(survey, orders, count, execution)) as finished:
            for key, run in finished:
                survey.check_files()
                journal.add(key, run)
                for module in execution.needed_later if done == reused else ():
                    importlib.import_module(module)
                done += 1
                progress.report(f"Run {done:,} of {total:,}", (done - reused) / count)
    except (KeyboardInterrupt, RunError) as error:
        cause = str(error) if isinstance(error, RunError) else "the study was interrupted."
        stored = f"\n{done:,} of {total:,} runs are stored, and the same study goes on from there."
        raise RunError(cause + stored * bool(execution.store)) from None
    return Runs(cases, seeds, reused, survey, journal)


def check_count(cases: int, seeds: int) -> None:
    if seeds < 1:
        raise InputError(f"there cannot be {seeds} seeds. Ask for 1 or more.")
    if cases * seeds > limits.RUNS:
        raise InputError(
            f"{cases * seeds:,} runs are over the limit of {limits.RUNS:,} for one study. "
            "Ask for fewer values or seeds."
        )


def _performed(
    survey: Survey, orders: Iterator[Order], count: int, execution: Execution
) -> Generator[Finished]:
    if execution.scheduler and count:
        from senseloop.studies.cluster import run_on_cluster

        return run_on_cluster(survey, orders, execution.scheduler)
    return local.run_locally(survey.task, orders, min(execution.workers or local.cores(), count))
