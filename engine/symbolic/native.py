"""Just-in-time compilation of CasADi functions to machine code, when that saves time.

The code is generated from the trace, so it holds numbers and no text of the user's. It does the
same arithmetic in the same order as CasADi's evaluator, so a run may change over at any instant.
"""

import math
import os
import platform
import shlex
import shutil
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import casadi
from casadi import Function

from senseloop.engine import cache
from senseloop.engine.errors import InputError
from senseloop.engine.symbolic.tracing import LOCK

_FLAGS = (
    *("-O1", "-shared", "-fPIC", "-w"),  # -O2 takes twice as long, for code that is 5 % faster
    *("-ftree-vectorize", "-fno-tree-slp-vectorize", "-fpeel-loops"),
    *("-ffp-contract=off", "-fno-math-errno"),
    *("-DGCC_HASCLASSVISIBILITY", "-fvisibility=hidden", "-finline-small-functions"),
)
_POLICIES = {"auto": None, "always": True, "never": False}
# The next four model gcc's compile time.
_SECONDS_TO_START = 0.3
_SECONDS_PER_INSTRUCTION = 1e-4
_LONG = 7000  # instructions of one function, at which each costs twice as much
_PER_LOOP = 6  # instructions that cost as much to compile as an operation on vectors
_MAX_SECONDS = 60
_SHARE_SPENT = 0.2  # of the compile time, that the evaluator must have worked before compiling


def policy() -> bool | None:
    """What SENSELOOP_NATIVE asks for: always, never, or None for when it saves time."""
    chosen = os.environ.get("SENSELOOP_NATIVE") or "auto"
    if chosen not in _POLICIES:
        raise InputError(f"SENSELOOP_NATIVE is '{chosen}'. Set it to auto, always or never.")
    return _POLICIES[chosen]


class Native:
    """Decides when to compile some functions, compiles them, and caches the code under `key`."""

    def __init__(self, functions: Sequence[Function], key: str) -> None:
        self.functions = functions
        self.path = cache.entry(
            "native", f"{platform.machine()} {_processor()} {_FLAGS} {key}"
        ).with_suffix(".so")
        self.spent = 0.0
        """Seconds that the evaluator has worked on these functions, over all runs."""
        self.compiling = 0.0
        """Seconds that making the code has taken."""
        self._code: list[Function] | None = None
        self._looked = self._failed = False

    def code(self) -> list[Function] | None:
        """What to call in place of the functions, as far as the policy and the cache allow."""
        if (wanted := policy()) is False:
            return None
        if wanted:
            self._build()
        elif not self._looked:
            self._load()
        return self._code

    def worked(self, seconds: float, run: float, left: float, runs_ahead: float) -> None:
        """Records `seconds` of the evaluator's work, and compiles if that is now worth its cost.

        `run` is the predicted time of a whole run, of which the share `left` is still to do.
        `runs_ahead` more runs are expected to follow.
        """
        if policy() is None and self._code is None:
            self.spent += seconds
            if self.repays(run * (left + runs_ahead), runs_ahead):
                self._build()

    def repays(self, seconds_ahead: float, runs_ahead: float = 0) -> bool:
        """Whether the evaluator's work, past and predicted, takes longer than compiling."""
        total = self.spent + seconds_ahead
        if total <= _SECONDS_TO_START or total <= self.seconds_to_compile:
            return False
        # A stiff start makes the prediction far too long, so some of the work must be measured.
        return self.spent * (1 + runs_ahead) > _SHARE_SPENT * self.seconds_to_compile

    @cached_property
    def seconds_to_compile(self) -> float:
        """The predicted compile time, which grows much faster than a function's length."""
        every = [one for top in self.functions for one in (top, *top.find_functions())]
        # CVODES and Python callbacks have no C form.
        if {one.class_name() for one in every} & {"CvodesInterface", "CallbackInternal"}:
            return math.inf
        sizes = [one.n_instructions() + one.nnz_in() for one in every if one.is_a("SXFunction")]
        sizes += [_PER_LOOP * one.n_instructions() for one in every if one.is_a("MXFunction")]
        seconds = _SECONDS_PER_INSTRUCTION * sum(n * (1 + (n / _LONG) ** 2) for n in sizes)
        return _SECONDS_TO_START + seconds if seconds < _MAX_SECONDS else math.inf

    def _load(self) -> None:
        self._looked = True
        if self._code is None and self.path.is_file():
            with suppress(RuntimeError), LOCK:
                self._code = [casadi.external(one.name(), str(self.path)) for one in self.functions]

    def _build(self) -> None:
        """A failure is not retried. While another process compiles, the evaluator continues."""
        if self._code is not None or self._failed:
            return
        began = time.perf_counter()
        with cache.locking(self.path, wait=bool(policy())) as locked:
            self._load()
            if locked and self._code is None:
                with suppress(OSError, RuntimeError, ValueError, subprocess.SubprocessError):
                    self._compile()
                    self._load()
                self._failed = self._code is None
        self.compiling += time.perf_counter() - began

    def _compile(self) -> None:
        found = [path for name in ("cc", "gcc", "clang") if (path := shutil.which(name))]
        compiler = shlex.split(os.environ.get("CC", "")) or found[:1]
        if not compiler or math.isinf(self.seconds_to_compile):
            return
        generator = casadi.CodeGenerator("code")
        for function in self.functions:
            generator.add(function)
        with cache.atomic_write(self.path) as scratch:
            source = scratch.with_suffix(".c")
            source.write_text(generator.dump())
            tuning = ["-march=native"] if _processor() else []
            command = [*compiler, *_FLAGS, *tuning, source.name, "-o", scratch.name, "-lm"]
            _execute(command, scratch.parent, 30 + 5 * self.seconds_to_compile)


@lru_cache
def _processor() -> str:
    """The x86 instruction sets at hand, if the system tells. Machines may share a cache folder."""
    with suppress(OSError), open("/proc/cpuinfo", encoding="ascii") as lines:
        return next((line for line in lines if line.startswith("flags")), "")
    return ""


def _execute(command: list[str], folder: Path, seconds: float) -> None:
    """Raises if the command fails. One that is cut short leaves no children running."""
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **quiet) as process:
        try:
            status = process.wait(seconds)
        except BaseException:
            with suppress(AttributeError, OSError):  # Windows has no process groups
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            raise
    if status:
        raise subprocess.CalledProcessError(status, command)
