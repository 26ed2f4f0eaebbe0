"""Runs on this machine's cores."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection

from threadpoolctl import threadpool_limits

from senseloop.engine import progress
from senseloop.engine.errors import RunError
from senseloop.studies.dispatch import BatchResult, Finished, dispatch, run_batch
from senseloop.studies.task import RunRequest, Task

# A forked worker starts with the libraries imported, the designs made and the plan traced.
# Elsewhere than on Linux, system libraries do not survive a fork.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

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
    context = multiprocessing.get_context(_START_METHOD)
    reader, writer = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _initialise_worker, (task, reader, writer))
    with reader, pool, writer:  # closing the pipe first stops the workers
        try:
            yield from dispatch(
                requests, lambda batch: pool.submit(_work, batch, workers), lambda: workers
            )
        except BrokenProcessPool:
            message = "a worker process died, perhaps for lack of memory. Try fewer `--workers`."
            raise RunError(message) from None


def _initialise_worker(task: Task, reader: Connection, writer: Connection) -> None:
    global _task
    _task = task
    gc.freeze()  # garbage collection would touch, and so copy, the parent's memory pages
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))  # for libraries that load later
    if _START_METHOD == "spawn":
        threadpool_limits(1)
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
