"""Runs a circuit from start to stop."""

import time
import warnings
from typing import Literal

import numpy as np

from senseloop.engine.core import PostProcessing
from senseloop.engine.diagram import Circuit
from senseloop.engine.errors import InputWarning
from senseloop.engine.running.diagnosis import diagnose, time_reached
from senseloop.engine.running.job import Job, compile_job
from senseloop.engine.running.outcome import Outcome, Recorder
from senseloop.engine.running.runner import BriefChange, DecoupledSolverFailed, Runner
from senseloop.engine.running.scaling import better_scales
from senseloop.engine.solvers import Status

_MAX_SCALINGS = 3


def simulate(circuit: Circuit, runs_ahead: float = 0) -> Outcome:
    """Raises InputError for a circuit that cannot start. Any later fault is in the outcome."""
    began = time.perf_counter()
    return run_job(compile_job(circuit, runs_ahead=runs_ahead), began)


def run_job(job: Job, began: float) -> Outcome:
    """A job may be run again. `began` is when work on this run started, by `time.perf_counter`.

    The run is repeated if it shows that a shortcut was not safe, or that the tolerances did not
    suit the sizes of the states.
    """
    sound: Outcome | None = None
    for attempt in range(_MAX_SCALINGS + 1):
        outcome, runner, initial = _run_safely(job, began)
        if outcome.status == "failed" and sound is not None:
            message = (
                f"{job.circuit.netlist.document.file}: some states are far below 1, and the solver "
                "fails with tolerances to suit them, so they may be inaccurate. Give `atol`."
            )
            warnings.warn(message, InputWarning, stacklevel=1)
            return sound
        if outcome.status == "interrupted" or attempt == _MAX_SCALINGS:
            break
        stalled = runner.status == Status.STALLED
        if (scales := better_scales(runner, initial, failed=stalled)) is None:
            break
        sound, job = outcome if outcome.status == "ok" else None, runner.job.with_scales(scales)
    return outcome


def _run_safely(job: Job, began: float) -> tuple[Outcome, Runner, np.ndarray]:
    """Also gives the runner at the end, and the magnitudes of the states at the start."""
    runner = Runner(job)
    initial = runner.peaks()
    try:
        return _run(runner, began), runner, initial
    except (DecoupledSolverFailed, BriefChange):
        # Going instant by instant keeps what can be kept, and finds the block and the time.
        return _run_safely(job.replanned(busy=None, locate_all=True), began)


def _run(runner: Runner, began: float) -> Outcome:
    job, tracing = runner.job, time.perf_counter() - began
    earlier = sum(code.compiling for code in job.plan.natives)
    recorder = Recorder(job)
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
        if runner.status == Status.STALLED and job.plan.flow.switching.roles.monitored:
            raise BriefChange
        if runner.status != Status.RUNNING:
            status, message = "failed", str(diagnose(runner))
    except KeyboardInterrupt:
        status, message = "interrupted", f"the run was interrupted at t = {time_reached(runner)}"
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
