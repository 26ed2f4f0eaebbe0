"""Keeps workers supplied with orders, without ever holding all of them."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from itertools import islice
from queue import SimpleQueue
from typing import NamedTuple

from senseloop.studies.task import Order, Run, Task

Finished = tuple[str, Run]
"""A run under its order's key."""

_QUEUED_PER_WORKER = 3
_LONGEST_BATCH = 64


class Delivery(NamedTuple):
    finished: list[Finished]
    seconds: float


def work_through(task: Task, batch: Sequence[Order], workers: int) -> Delivery:
    began = time.perf_counter()
    finished = [(order.key, task.perform(order, workers)) for order in batch]
    return Delivery(finished, time.perf_counter() - began)


def dispatch(
    orders: Iterator[Order],
    submit: Callable[[list[Order]], Future[Delivery]],
    workers: Callable[[], int],
    batch_seconds: float = 0,
) -> Iterator[Finished]:
    """The runs in the order in which they end. Short ones go in batches of `batch_seconds`."""
    ended: SimpleQueue[Future[Delivery]] = SimpleQueue()
    waiting, length = 0, 1
    while True:
        while waiting < _QUEUED_PER_WORKER * workers() and (batch := [*islice(orders, length)]):
            submit(batch).add_done_callback(ended.put)
            waiting += 1
        if not waiting:
            return
        finished, seconds = ended.get().result()
        waiting -= 1
        fitting = int(batch_seconds * len(finished) / max(seconds, 1e-6))
        length = max(1, min(fitting, 2 * length, _LONGEST_BATCH))
        yield from finished
