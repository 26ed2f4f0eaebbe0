"""Runs on this machine's cores."""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from multiprocessing.connection import Connection
from pathlib import Path

from threadpoolctl import threadpool_limits

from senseloop.engine import progress
from senseloop.engine.errors import RunError
from senseloop.studies.dispatch import BatchResult, Finished, dispatch, run_batch
from senseloop.studies.forking import release_inherited_locks, safe_to_fork
from senseloop.studies.task import RunRequest, Task

# A forked worker starts with the libraries imported, the designs made and the plan traced.
# Elsewhere than on Linux, system libraries do not survive a fork.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_DIED = "a worker process died, perhaps for lack of memory. Try fewer `--workers`."
_NOT_STARTED = (
    "the worker processes could not start. Each imports your script, so put the study under "
    '`if __name__ == "__main__":`. Or run it with `workers=1`.'
)

_task: Task
"""The task of this worker process."""


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_locally(task: Task, requests: Iterator[RunRequest], workers: int) -> Generator[Finished]:
    """Yields runs as they finish. A single worker runs in this process. BLAS uses one thread."""
    with threadpool_limits(1):
        if workers > 1:
            yield from _in_processes(task, requests, workers)
            return
        for request in requests:
            with progress.watched_by(None):
                run = task.execute(request)
            yield request.key, run


def _in_processes(task: Task, requests: Iterator[RunRequest], workers: int) -> Iterator[Finished]:
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(1)  # a worker is importing a script without a guard; its parent says so
    context = multiprocessing.get_context(_START_METHOD)
    with ExitStack() as stack:
        given: Task | Path = task
        if _START_METHOD == "spawn":
            # Sending a large argument would block for ever if the worker died before reading it.
            given = Path(stack.enter_context(tempfile.TemporaryDirectory()), "task.pickle")
            given.write_bytes(pickle.dumps(Task(task.draft, task.measure)))
        reader, writer = context.Pipe(duplex=False)
        starts, started = map(stack.enter_context, context.Pipe(duplex=False))
        arguments = (given, reader, writer, started)
        pool = ProcessPoolExecutor(workers, context, _initialise_worker, arguments)
        must_fork = _START_METHOD == "fork"

        def submit(batch: list[RunRequest]) -> Future[BatchResult]:
            nonlocal must_fork
            if not must_fork:
                return pool.submit(_work, batch, workers)
            must_fork = False
            with safe_to_fork():  # the pool forks all its workers for its first batch
                return pool.submit(_work, batch, workers)

        with reader, pool, writer:  # closing the pipe first stops the workers
            try:
                yield from dispatch(requests, submit, lambda: workers)
            except BrokenProcessPool:
                spawning = isinstance(given, Path) and not starts.poll()
                raise RunError(_NOT_STARTED if spawning else _DIED) from None


def _initialise_worker(
    task: Task | Path, reader: Connection, writer: Connection, started: Connection
) -> None:
    global _task
    if isinstance(task, Path):
        _task = pickle.loads(task.read_bytes())
        threadpool_limits(1)
        started.send(True)
    else:
        _task = task
        release_inherited_locks()
    gc.freeze()  # garbage collection would touch, and so copy, the parent's memory pages
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))  # for libraries that load later
    writer.close()
    threading.Thread(target=_exit_with_parent, args=[reader], daemon=True).start()


def _exit_with_parent(reader: Connection) -> None:
    """Exits the worker when the pipe closes, which happens if the parent closes it or dies."""
    try:
        reader.poll(None)
    finally:
        os._exit(0)


def _work(batch: list[RunRequest], workers: int) -> BatchResult:
    with progress.watched_by(None):
        return run_batch(_task, batch, workers)
