"""Sends batches of runs to workers through a bounded queue, so that memory use stays small."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from itertools import islice
from queue import SimpleQueue
from typing import NamedTuple

from senseloop.studies.task import Run, RunRequest, Task

Finished = tuple[str, Run]
"""The storage key of a run, and its result."""

_QUEUED_PER_WORKER = 3  # batches, so that no worker waits for its next one
_MAX_BATCH_SIZE = 64  # runs; limits the work lost when a worker dies


class BatchResult(NamedTuple):
    finished: list[Finished]
    seconds: float


def run_batch(task: Task, batch: Sequence[RunRequest], workers: int) -> BatchResult:
    began = time.perf_counter()
    finished = [(request.key, task.execute(request, workers)) for request in batch]
    return BatchResult(finished, time.perf_counter() - began)


def dispatch(
    requests: Iterator[RunRequest],
    submit: Callable[[list[RunRequest]], Future[BatchResult]],
    workers: Callable[[], int],
    batch_seconds: float = 0,
) -> Iterator[Finished]:
    """Yields runs as they finish. Short runs are grouped in batches of about `batch_seconds`."""
    ended: SimpleQueue[Future[BatchResult]] = SimpleQueue()
    waiting, size = 0, 1
    while True:
        while waiting < _QUEUED_PER_WORKER * workers() and (batch := [*islice(requests, size)]):
            submit(batch).add_done_callback(ended.put)
            waiting += 1
        if not waiting:
            return
        finished, seconds = ended.get().result()
        waiting -= 1
        ideal = int(batch_seconds * len(finished) / max(seconds, 1e-6))
        size = max(1, min(ideal, 2 * size, _MAX_BATCH_SIZE))
        yield from finished
