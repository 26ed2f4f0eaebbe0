"""What keeps cold and warm apart: environments, empty caches and fresh processes."""

import multiprocessing
import os
import shlex
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from unittest import mock


def environment(**variables):
    return mock.patch.dict(os.environ, variables)


@contextmanager
def empty_cache():
    with tempfile.TemporaryDirectory() as folder, environment(SENSELOOP_CACHE=folder):
        yield


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_megabytes():
    """Of this process, or None. `getrusage` would count the peak of its parent too."""
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024 / 1e6
    return None


def execute(*command):
    """What the command prints, when run in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{shlex.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def installed(module):
    return find_spec(module) is not None


def compiler():
    """The words that start the C compiler; none if there is none that works."""
    words = shlex.split(os.environ.get("CC") or "cc")
    with suppress(OSError, RuntimeError):
        execute(*words, "--version")
        return words
    return []
