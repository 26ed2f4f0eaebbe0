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
from senseloop.studies.dispatch import Delivery, Finished, dispatch, work_through
from senseloop.studies.task import Order, Task

# A forked worker starts with the libraries imported, the designs made and the plan traced.
# Elsewhere than on Linux, system libraries do not survive a fork.
_START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_task: Task
"""In a worker, the study that it serves."""


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_locally(task: Task, orders: Iterator[Order], workers: int) -> Generator[Finished]:
    """One worker is this process itself. Each does its linear algebra in one thread."""
    with threadpool_limits(1):
        if workers > 1:
            yield from _in_processes(task, orders, workers)
            return
        for order in orders:
            with progress.watched_by(None):
                run = task.perform(order)
            yield order.key, run


def _in_processes(task: Task, orders: Iterator[Order], workers: int) -> Iterator[Finished]:
    context = multiprocessing.get_context(_START_METHOD)
    lifeline, held = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _enlist, (task, lifeline, held))
    with lifeline, pool, held:  # letting go comes first, so that no long run is waited for
        try:
            yield from dispatch(
                orders, lambda batch: pool.submit(_work, batch, workers), lambda: workers
            )
        except BrokenProcessPool:
            message = "a worker process died, perhaps for lack of memory. Try fewer `--workers`."
            raise RunError(message) from None


def _enlist(task: Task, lifeline: Connection, held: Connection) -> None:
    global _task
    _task = task
    gc.freeze()  # or each collection would walk, and so copy, all that the parent holds
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))  # for libraries that load later
    if _START_METHOD == "spawn":
        threadpool_limits(1)
    held.close()
    threading.Thread(target=_end_with_parent, args=[lifeline], daemon=True).start()


def _end_with_parent(lifeline: Connection) -> None:
    """The pipe closes when the parent lets go of it, or dies in any way."""
    try:
        lifeline.poll(None)
    finally:
        os._exit(0)


def _work(batch: list[Order], workers: int) -> Delivery:
    with progress.watched_by(None):
        return work_through(_task, batch, workers)
