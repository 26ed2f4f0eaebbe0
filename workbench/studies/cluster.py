"""Executes the runs of a study on the workers of a Dask scheduler."""

import asyncio
import hashlib
import logging
import pickle
import tempfile
import threading
import time
import uuid
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from threadpoolctl import threadpool_limits

from senseloop.engine import cache
from senseloop.engine.errors import InputError, RunError
from senseloop.engine.running import given_designs
from senseloop.loading.library import Plugin
from senseloop.loading.plugin_files import import_plugin
from senseloop.studies.dispatch import BatchResult, Finished, dispatch, run_batch
from senseloop.studies.preflight import Preflight
from senseloop.studies.task import RunRequest, Task

_BATCH_SECONDS = 0.1
"""Dask spends some milliseconds on each task, so shorter runs share one."""
_CONNECT_SECONDS = 10

_ONE_RUN_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class JobBundle:
    """A study with its input files and design results, for workers that share no file system.

    The pickles come only from the user's own study. `designs` is unpickled after the plugins are
    imported, because it may hold their classes.
    """

    version: str
    task: bytes
    files: dict[tuple[str, ...], bytes]
    """File contents, by the parts of the absolute path."""
    designs: bytes
    modules: dict[str, str]
    """A digest of each of the user's modules that the plugin files import. These are not sent."""

    @classmethod
    def of(cls, preflight: Preflight) -> Self:
        import cloudpickle  # comes with Dask, and can pickle classes defined in a script

        draft = preflight.task.draft
        plugins = [p if isinstance(p, type) else Path(p).absolute() for p in draft.plugins]
        return cls(
            cache.source_version(),
            cloudpickle.dumps(Task(replace(draft, plugins=(*plugins,)), preflight.task.measure)),
            {path.parts[1:]: path.read_bytes() for path in preflight.files},
            cloudpickle.dumps(preflight.designs),
            _imported_modules(draft.plugins),
        )

    def unpack(self, mirror: Path) -> tuple[Task, dict[str, Any]]:
        """Writes the files under `mirror`, and returns the task and the design results."""
        if self.version != cache.source_version():
            raise RunError("a worker has another version of senseloop. Install this one on all.")
        for parts, content in self.files.items():
            mirror.joinpath(*parts).parent.mkdir(parents=True, exist_ok=True)
            mirror.joinpath(*parts).write_bytes(content)

        def mirrored(path: str | Path) -> Path:
            return mirror.joinpath(*Path(path).parts[1:])

        task: Task = pickle.loads(self.task)
        document = replace(task.draft.document, folder=mirrored(task.draft.document.folder))
        plugins = tuple(p if isinstance(p, type) else mirrored(p) for p in task.draft.plugins)
        for name, digest in _imported_modules(plugins).items():
            if self.modules.get(name, digest) != digest:
                raise RunError(
                    f"a worker has another version of the module '{name}', which a plugin imports. "
                    "Copy this one to all workers."
                )
        draft = replace(task.draft, document=document, plugins=plugins, mirror=mirror)
        return Task(draft, task.measure), pickle.loads(self.designs)


def _imported_modules(plugins: Iterable[Plugin]) -> dict[str, str]:
    files = [import_plugin(Path(plugin)) for plugin in plugins if not isinstance(plugin, type)]
    return {
        name: hashlib.sha256(source.read_bytes()).hexdigest()
        for file in files
        for name, (_, source) in file.modules.items()
    }


def run_on_cluster(
    preflight: Preflight, requests: Iterator[RunRequest], address: str
) -> Generator[Finished]:
    """Yields runs as they finish. If a worker dies, the scheduler reassigns its runs."""
    study = uuid.uuid4().hex
    with _hide_cancellation_logs(), _connect(address) as client:

        @lru_cache(1)
        def worker_count(second: int) -> int:  # cached, to ask the scheduler once a second
            return len(client.nthreads())

        def workers() -> int:
            return max(1, worker_count(int(time.monotonic())))

        if not client.nthreads():
            logging.getLogger("senseloop").warning("Waiting for workers to join %s", address)
        # As a task rather than scattered data, the bundle outlives any worker that holds it.
        bundle = client.submit(bytes, pickle.dumps(JobBundle.of(preflight)), key=f"bundle-{study}")

        async def execute(batch: list[RunRequest], count: int) -> Any:
            # Pickled, since Dask would search lists and mappings for its own keys.
            future = client.submit(_work, study, bundle, pickle.dumps(batch), count, pure=False)
            return await client.gather(future, asynchronous=True)

        def submit(batch: list[RunRequest]) -> Future[BatchResult]:
            # Dask's own executor fails if a worker dies just after handing over its result.
            work = execute(batch, workers())
            return asyncio.run_coroutine_threadsafe(work, client.loop.asyncio_loop)

        try:
            yield from dispatch(requests, submit, workers, _BATCH_SECONDS)
        except RunError:
            raise
        except (Exception, CancelledError) as error:
            raise RunError(
                f"the cluster at {address} gave up ({type(error).__name__}: {error}). See that the "
                "scheduler and its workers are running, and that all have senseloop installed."
            ) from None


@contextmanager
def _hide_cancellation_logs() -> Iterator[None]:
    """Hides the CancelledError that a Dask client logs if it is closed while reconnecting."""

    def keep(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))

    logger = logging.getLogger("distributed.client")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)


def _connect(address: str) -> Any:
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


def _work(study: str, bundle: bytes, batch: bytes, workers: int) -> BatchResult:
    def unpack() -> tuple[tuple[Task, dict[str, Any]], tempfile.TemporaryDirectory[str]]:
        from distributed import get_worker

        folder = tempfile.TemporaryDirectory(dir=get_worker().local_directory)
        return pickle.loads(bundle).unpack(Path(folder.name)), folder

    with _ONE_RUN_AT_A_TIME, threadpool_limits(1):
        (task, designs), _ = cache.in_memory("study", study, unpack)
        with given_designs(designs):
            return run_batch(task, pickle.loads(batch), workers)
