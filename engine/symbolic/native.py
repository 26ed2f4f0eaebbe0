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
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path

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

_NO_MACHINE_CODE = cache.OneWarning()


class _CompilerError(Exception):
    """Says why there is no machine code."""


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
        if self._code is None and (library := cache.read(self.path)) is not None:
            with suppress(_CompilerError):
                self._code = self._linked(library)

    def _linked(self, library: bytes) -> list[Function]:
        """Loads a private copy, because a change to a loaded file would crash the process."""
        for parent in self._scratch_places():
            with suppress(OSError, RuntimeError), cache.scratch_folder(parent) as folder, LOCK:
                (copy := folder / self.path.name).write_bytes(library)
                return [casadi.external(one.name(), str(copy)) for one in self.functions]
        raise _CompilerError("the C compiler's output cannot be loaded")

    def _scratch_places(self) -> Iterator[Path]:
        """The system's temporary folder may be full, or may forbid running code."""
        with suppress(OSError):
            yield Path(tempfile.gettempdir())
        yield self.path.parent

    def _build(self) -> None:
        """A failure is not retried. While another process compiles, the evaluator continues."""
        if self._code is not None or self._failed:
            return
        began = time.perf_counter()
        with cache.locking(self.path, wait=bool(policy())) as locked:
            self._load()
            if locked and self._code is None:
                self._compile()
                self._failed = self._code is None
        self.compiling += time.perf_counter() - began

    def _compile(self) -> None:
        if math.isinf(self.seconds_to_compile):
            return
        try:
            library = self._compiled(_compiler())
            self._code = self._linked(library)
        except RuntimeError:  # from CasADi, for a function that has no C form
            return
        except _CompilerError as error:
            _NO_MACHINE_CODE.give(
                f"{error}, so runs are slower than they could be. Install gcc or clang, or set CC "
                "to a compiler that works. To run without one, set SENSELOOP_NATIVE to never."
            )
            return
        cache.write(self.path, library)

    def _compiled(self, compiler: list[str]) -> bytes:
        generator = casadi.CodeGenerator("code")
        for function in self.functions:
            generator.add(function)
        tuning = ["-march=native"] if _processor() else []
        command = [*compiler, *_FLAGS, *tuning, "code.c", "-o", "code.so", "-lm"]
        for parent in self._scratch_places():
            with suppress(OSError), cache.scratch_folder(parent) as folder:
                (folder / "code.c").write_text(generator.dump())
                _execute(command, folder, 30 + 5 * self.seconds_to_compile)
                if not (folder / "code.so").is_file():
                    raise _CompilerError(f"the C compiler '{compiler[0]}' wrote no output")
                return (folder / "code.so").read_bytes()
        raise _CompilerError("the C compiler has no folder to write in (see TMPDIR)")


def _compiler() -> list[str]:
    """The command of the C compiler."""
    try:
        chosen = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise _CompilerError(f"CC is no valid command ({error})") from None
    for name in chosen[:1] or ("cc", "gcc", "clang"):
        if path := shutil.which(name):
            return [os.path.abspath(path), *chosen[1:]]
    raise _CompilerError(
        f"the C compiler '{chosen[0]}' was not found" if chosen else "no C compiler was found"
    )


@lru_cache
def _processor() -> str:
    """The x86 instruction sets at hand, if the system tells. Machines may share a cache folder."""
    with suppress(OSError), open("/proc/cpuinfo", encoding="ascii") as lines:
        return next((line for line in lines if line.startswith("flags")), "")
    return ""


def _execute(command: list[str], folder: Path, seconds: float) -> None:
    """Raises _CompilerError if it fails. A command that is cut short leaves no children running."""
    name, log = f"the C compiler '{command[0]}'", folder / "messages"
    with log.open("wb") as messages:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=os.environ | {"TMPDIR": str(folder.absolute())},
                start_new_session=True,
                stdin=subprocess.DEVNULL,
                stdout=messages,
                stderr=messages,
            )
        except OSError as error:
            raise _CompilerError(f"{name} cannot be started ({error.strerror})") from None
    with process:
        try:
            status = process.wait(seconds)
        except BaseException as error:
            with suppress(AttributeError, OSError):  # Windows has no process groups
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            if isinstance(error, subprocess.TimeoutExpired):
                raise _CompilerError(f"{name} did not finish in {seconds:.0f} s") from None
            raise
    if status:
        lines = log.read_text(errors="replace").strip().splitlines()
        said = [line for line in lines if "error" in line] or lines or [f"exit status {status}"]
        raise _CompilerError(f"{name} failed ({said[0][:200]})")
