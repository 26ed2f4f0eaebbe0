"""Runs on the workers of a Dask scheduler."""

import asyncio
import logging
import pickle
import tempfile
import threading
import time
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from senseloop.engine import cache
from senseloop.engine.errors import InputError, RunError
from senseloop.studies.dispatch import Delivery, Finished, dispatch, work_through
from senseloop.studies.parcel import Parcel
from senseloop.studies.survey import Survey
from senseloop.studies.task import Order, Task

_BATCH_SECONDS = 0.1
"""Dask spends some milliseconds on each task, so shorter runs share one."""
_CONNECT_SECONDS = 10

_ONE_RUN_AT_A_TIME = threading.Lock()


def run_on_cluster(survey: Survey, orders: Iterator[Order], address: str) -> Generator[Finished]:
    """The scheduler gives the runs of a worker that dies to the others."""
    study = uuid.uuid4().hex
    with _quiet_closing(), _connected(address) as client:

        @lru_cache(1)
        def count_in(second: int) -> int:
            return len(client.nthreads())

        def workers() -> int:
            return max(1, count_in(int(time.monotonic())))

        if not client.nthreads():
            logging.getLogger("senseloop").warning("Waiting for workers to join %s", address)
        # As a task rather than scattered data, the parcel outlives any worker that holds it.
        parcel = client.submit(bytes, pickle.dumps(Parcel.of(survey)), key=f"parcel-{study}")

        async def perform(batch: list[Order], count: int) -> Any:
            # Pickled, since Dask would search lists and mappings for its own keys.
            future = client.submit(_work, study, parcel, pickle.dumps(batch), count, pure=False)
            return await client.gather(future, asynchronous=True)

        def submit(batch: list[Order]) -> Future[Delivery]:
            # Dask's own executor fails if a worker dies just after handing over its result.
            work = perform(batch, workers())
            return asyncio.run_coroutine_threadsafe(work, client.loop.asyncio_loop)

        try:
            yield from dispatch(orders, submit, workers, _BATCH_SECONDS)
        except RunError:
            raise
        except (Exception, CancelledError) as error:
            raise RunError(
                f"the cluster at {address} gave up ({type(error).__name__}: {error}). See that the "
                "scheduler and its workers are running, and that all have senseloop installed."
            ) from None


@contextmanager
def _quiet_closing() -> Iterator[None]:
    """A client that is closed while it tries to reconnect logs a traceback of its cancellation."""

    def matters(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))

    logger = logging.getLogger("distributed.client")
    logger.addFilter(matters)
    try:
        yield
    finally:
        logger.removeFilter(matters)


def _connected(address: str) -> Any:
    origin = f"--scheduler {address}"
    try:
        from distributed import Client
    except ImportError:
        message = "this needs Dask. Install it with `pip install 'senseloop[cluster]'`."
        raise InputError(message, file=origin) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        message = f"no scheduler answers ({error}). Give the address that `dask scheduler` prints."
        raise InputError(message, file=origin) from None


def _work(study: str, parcel: bytes, batch: bytes, workers: int) -> Delivery:
    def unpack() -> tuple[Task, tempfile.TemporaryDirectory[str]]:
        from distributed import get_worker

        folder = tempfile.TemporaryDirectory(dir=get_worker().local_directory)
        return pickle.loads(parcel).unpack(Path(folder.name)), folder

    with _ONE_RUN_AT_A_TIME, threadpool_limits(1):
        return work_through(
            cache.in_memory("study", study, unpack)[0], pickle.loads(batch), workers
        )
