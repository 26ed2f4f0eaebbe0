"""The loop in cstr.c, compiled with -O2 and called in this process."""

import ctypes
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.harness.isolation import compiler, execute


def estimates(noise, steps):
    found = np.empty_like(noise.measurement)
    _compiled()(len(found), steps, noise.process, noise.measurement, found)
    return found


@cache
def _compiled():
    source = Path(__file__).absolute().with_name("cstr.c")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        library = Path(folder, "cstr.so")
        execute(*compiler(), "-O2", "-shared", "-fPIC", source, "-o", library, "-lm")
        run = ctypes.CDLL(str(library)).run
    rows = np.ctypeslib.ndpointer(float, ndim=2, flags="C_CONTIGUOUS")
    run.argtypes, run.restype = [ctypes.c_int, ctypes.c_int, rows, rows, rows], None
    return run
