"""senseloop as a user meets it: warm, cold, or on the command line."""

import shutil
import sys
import time
from pathlib import Path
from typing import NamedTuple

import senseloop
from benchmarks.harness.isolation import (
    empty_cache,
    environment,
    execute,
    in_fresh_process,
    peak_megabytes,
)
from benchmarks.harness.timing import timer


class Warm:
    """`Diagram.run` of a diagram that has run before, with SENSELOOP_NATIVE set to `native`."""

    def __init__(self, diagram, native="auto"):
        self.diagram, self.native = diagram, native
        self.result = self._with_policy(diagram.run)

    def __str__(self):
        is_native = self.result.summary["evaluator"] == "native"
        return "warm, native" if is_native else "warm, no native code"

    def timer(self):
        return self._with_policy(timer(self._run))

    def _run(self):
        self.result = self.diagram.run()

    def _with_policy(self, work):
        with environment(SENSELOOP_NATIVE=self.native):
            return work()


class Cold(NamedTuple):
    seconds: float
    stages: dict[str, float]
    megabytes: float | None


def cold(make, *arguments, native="auto"):
    """Making a diagram and running it, in a new process with an empty cache, imports aside."""
    with empty_cache(), environment(SENSELOOP_NATIVE=native):
        return in_fresh_process(_first_run, make, arguments)


def command(*arguments):
    beside_python = shutil.which("senseloop", path=Path(sys.executable).parent)
    return execute(beside_python or "senseloop", *arguments)


def _first_run(make, arguments):
    senseloop.build({"blocks": {"clock": {"type": "Clock"}}, "simulation": {"stop": 1}})  # imports
    began = time.perf_counter()
    diagram = make(*arguments)
    loading = time.perf_counter() - began
    stages = diagram.run().summary["seconds"] | {"loading": loading}
    return Cold(time.perf_counter() - began, stages, peak_megabytes())
