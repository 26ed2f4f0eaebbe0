"""Runs a circuit from start to stop."""

import time
from typing import Literal

import numpy as np

from senseloop.engine.core import PostProcessing
from senseloop.engine.diagram import Circuit
from senseloop.engine.running.diagnosis import diagnose
from senseloop.engine.running.job import Job, compile_job
from senseloop.engine.running.outcome import Outcome, Recorder
from senseloop.engine.running.runner import DecoupledSolverFailed, Runner
from senseloop.engine.solvers import Status


def simulate(circuit: Circuit, runs_ahead: float = 0) -> Outcome:
    """Raises InputError for a circuit that cannot start. Any later fault is in the outcome."""
    began = time.perf_counter()
    return run_job(compile_job(circuit, runs_ahead=runs_ahead), began)


def run_job(job: Job, began: float) -> Outcome:
    """A job may be run again. `began` is when work on this run started, by `time.perf_counter`."""
    try:
        return _run(job, began)
    except DecoupledSolverFailed:
        # Going instant by instant keeps what can be kept, and finds the block and the time.
        return _run(job.without_decoupling(), began)


def _run(job: Job, began: float) -> Outcome:
    tracing = time.perf_counter() - began
    earlier = sum(code.compiling for code in job.plan.natives)
    runner, recorder = Runner(job), Recorder(job)
    status: Literal["ok", "failed", "interrupted"] = "ok"
    message, total = "", len(job.timeline.times)
    try:
        while (first := runner.done) < total and runner.status == Status.RUNNING:
            end = min(first + runner.window, total)
            rows = np.empty((end - first, job.plan.instant.numel_out(1)))
            try:
                runner.run_to(end, rows)
            finally:
                recorder.take(first, rows[: runner.done - first])
        if runner.status != Status.RUNNING:
            status, message = "failed", str(diagnose(runner))
    except KeyboardInterrupt:
        status, message = "interrupted", f"the run was interrupted at t = {runner.state.t[0]:.6g}"
    compiling = tracing + sum(code.compiling for code in job.plan.natives) - earlier
    seconds = {"compiling": compiling, "running": time.perf_counter() - began - compiling}
    signals, recordings = recorder.signals(), recorder.recordings()
    for name, recording in recordings.items():
        if isinstance(recording.block, PostProcessing):
            later = recording.block.afterwards(recording)
            signals |= {f"{name}.{port}": series for port, series in later.items()}
    return Outcome(
        job.circuit,
        status,
        message,
        recorder.time,
        signals,
        recordings,
        any(code.code() for code in job.plan.natives),
        seconds,
    )
