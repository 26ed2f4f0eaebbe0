"""A plan's function as machine code, compiled when that repays its cost and cached by content.

The code is generated from the trace, so it holds numbers and no text of the user's. It does the
same arithmetic in the same order as CasADi's evaluator, so a run may change over at any instant.
"""

import os
import platform
import shlex
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path

import casadi

from senseloop.engine import cache, tracing
from senseloop.engine.compiling.chunks import Chunks
from senseloop.engine.errors import InputError

_FLAGS = (
    *("-O1", "-shared", "-fPIC", "-w"),  # -O2 takes twice as long, for code that is 5 % faster
    *("-ffp-contract=off", "-fno-math-errno"),
    *("-DGCC_HASCLASSVISIBILITY", "-fvisibility=hidden", "-finline-functions"),
)
_POLICIES = {"auto": None, "always": True, "never": False}
_SECONDS_TO_START = 0.3
_SECONDS_PER_INSTRUCTION = 1e-4
_MOST_INSTRUCTIONS = 500_000
_SHARE_SPENT = 0.2

RUNS_AHEAD: ContextVar[float] = ContextVar("runs_ahead", default=0)


@contextmanager
def expecting(runs: float) -> Iterator[None]:
    """Tells a run that so many more will use its plan, so that it compiles early if at all."""
    token = RUNS_AHEAD.set(runs)
    try:
        yield
    finally:
        RUNS_AHEAD.reset(token)


def policy() -> bool | None:
    """What SENSELOOP_NATIVE asks for: always, never, or None for when it repays."""
    chosen = os.environ.get("SENSELOOP_NATIVE") or "auto"
    if chosen not in _POLICIES:
        raise InputError(f"SENSELOOP_NATIVE is '{chosen}'. Set it to auto, always or never.")
    return _POLICIES[chosen]


class Native:
    """The machine code of one function, if and when there is any."""

    def __init__(self, function: casadi.Function, key: str, status: int) -> None:
        self.function, self.status = function, status
        self.key = f"{platform.machine()} {_FLAGS} {key}"
        self.chunks: Chunks | None = None
        self.spent = 0.0
        """Seconds that the evaluator has worked on this function, over all runs."""
        self.failed = False

    @property
    def path(self) -> Path:
        return cache.entry("native", self.key).with_suffix(".so")

    def load(self) -> None:
        """Takes the code from the cache if it is there and sound."""
        if self.chunks is None and not self.failed and self.path.is_file():
            with suppress(RuntimeError), tracing.LOCK:
                external = casadi.external(self.function.name(), str(self.path))
                self.chunks = Chunks(external, self.status)

    def repays(self, seconds_ahead: float) -> bool:
        """Whether the evaluator's work, done and foreseen, outweighs compiling."""
        total = self.spent + seconds_ahead
        if total <= _SECONDS_TO_START or total <= self.seconds_to_compile:
            return False
        # A stiff start foretells a long run that never comes, so some of the work must be sure.
        return self.spent * (1 + RUNS_AHEAD.get()) > _SHARE_SPENT * self.seconds_to_compile

    @cached_property
    def seconds_to_compile(self) -> float:
        functions = [self.function, *self.function.find_functions()]
        count = sum(f.n_instructions() + f.nnz_in() for f in functions if f.is_a("SXFunction"))
        endless = count > _MOST_INSTRUCTIONS
        return float("inf") if endless else _SECONDS_TO_START + _SECONDS_PER_INSTRUCTION * count

    def build(self) -> float:
        """Compiles and loads the code, and gives the seconds that took. A failure is final.

        While another process compiles the same code, this one carries on without it.
        """
        began = time.perf_counter()
        if self.chunks is None and not self.failed:
            with cache.claiming(self.path, wait=bool(policy())) as claimed:
                self.load()
                if claimed and self.chunks is None:
                    with suppress(OSError, RuntimeError, ValueError, subprocess.SubprocessError):
                        self._compile()
                        self.load()
                    self.failed = self.chunks is None
        return time.perf_counter() - began

    def _compile(self) -> None:
        named = shlex.split(os.environ.get("CC", ""))
        compiler = (
            named or [path for name in ("cc", "gcc", "clang") if (path := shutil.which(name))][:1]
        )
        # CVODES and Python callbacks have no C form.
        kinds = {function.class_name() for function in self.function.find_functions()}
        if not compiler or kinds & {"CvodesInterface", "CallbackInternal"}:
            return
        generator = casadi.CodeGenerator("instant")
        generator.add(self.function)
        with cache.replacing(self.path) as scratch:
            source = scratch.with_suffix(".c")
            source.write_text(generator.dump())
            command = [*compiler, *_FLAGS, source.name, "-o", scratch.name, "-lm"]
            subprocess.run(
                command,
                cwd=scratch.parent,
                check=True,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=60 + 10 * min(self.seconds_to_compile, 60),
            )
