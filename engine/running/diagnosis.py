"""Says why a run stopped: the block, the time, the cause and a remedy."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from senseloop.engine.errors import InputError, Problem
from senseloop.engine.model import Alarm
from senseloop.engine.running.runner import Runner
from senseloop.engine.solvers import Status
from senseloop.engine.symbolic import Buffered

_CLOSING_IN_SECONDS = 2.0
_HALVINGS = 24


def diagnose(runner: Runner) -> Problem:
    block, cause = _cause(runner)
    message = f"the run stopped at t = {runner.carry.t[0]:.6g}: {cause}"
    if block is None:
        return Problem(message, runner.job.circuit.netlist.document.file)
    (problem,) = runner.job.blueprint.parts[block].entry.problems(InputError(message))
    return problem


def _cause(runner: Runner) -> tuple[str | None, str]:
    plan, carry = runner.job.plan, runner.carry
    system = plan.system
    for callback in plan.callbacks:
        if error := callback.error:
            carry.t[:] = runner.column[0]
            return callback.block, f"its Python code raised {type(error).__name__}: {error}"
    owners = system.owners(system.continuous, "state")
    owners = [owners[place] for place in plan.places]
    match runner.status:
        case Status.ALARM:
            return _said(plan.alarms[int(carry.culprit[0])])
        case Status.CHATTER if carry.haste.argmax() < system.guards.numel():
            return system.owners(system.continuous, "guards")[int(carry.haste.argmax())], (
                "its events come ever faster, or chatter without end. Add hysteresis, or a "
                "condition under which it comes to rest."
            )
        case status if status == Status.NOT_FINITE or not np.isfinite(carry.x).all():
            owners += system.owners(system.sampled, "state")
            return owners[int(np.isfinite(np.r_[carry.x, carry.z]).argmin())], (
                "its state became NaN or infinite. Look for an unstable loop, a division by "
                "zero, or a missing value in its input."
            )
    return _why_stalled(runner, owners)


def _said(alarm: Alarm) -> tuple[str | None, str]:
    return alarm.block, alarm.message


def _why_stalled(runner: Runner, owners: list[str]) -> tuple[str | None, str]:
    """Looks just beyond the last time that the solver reaches."""
    job, method = runner.job, runner.job.blueprint.method
    beyond = runner.column[0] - runner.carry.t[0] if method.fixed else _close_in(runner)
    probe, upstream = Buffered(job.plan.probe), runner.coasting
    start = runner.carry
    slope, _ = probe(runner.packed, upstream, job.values)
    roughness = np.zeros(len(owners))
    with np.errstate(all="ignore"):
        for reach in (0, beyond, 4 * beyond, 100 * beyond):
            moved = replace(
                start, t=start.t + reach, x=start.x + reach * slope if reach else start.x
            )
            further, raised = probe(np.concatenate(moved.parts()), upstream, job.values)
            if raised.any():
                return _said(job.plan.system.alarms[int(raised.argmax())])
            if not np.isfinite(further).all() and reach <= 4 * beyond:
                return owners[int(np.isfinite(further).argmin())], (
                    "its derivative became NaN or infinite. Look for a division by zero, the root "
                    "or logarithm of a negative number, or a missing value in its input."
                )
            if reach == beyond:
                roughness = np.abs(further - slope) / (method.atol + method.rtol * np.abs(start.x))
    culprit = owners[int(roughness.argmax())] if owners else None
    return culprit, (
        f"the solver cannot go on; the largest state is {np.abs(start.x).max(initial=0):.3g}. The "
        "solution may grow without bound, or switch endlessly at a discontinuity. Check the "
        "equations and their signs, or try another `solver` or a shorter `step`."
    )


def _close_in(runner: Runner) -> float:
    """Bisects the failing interval. Leaves the carry at its start, and gives its length."""
    carry, column = runner.carry, runner.column.copy()
    failing, hits = column[0], len(runner.job.timeline.hits)
    column[2 : 2 + hits] = 0
    column[2 + hits : 2 + hits + len(carry.rows)] = carry.rows
    deadline = time.perf_counter() + _CLOSING_IN_SECONDS
    for _ in range(_HALVINGS):
        if time.perf_counter() > deadline:
            break
        before = runner.packed.copy()
        column[0] = middle = (carry.t[0] + failing) / 2
        carry.status[:] = Status.RUNNING
        with suppress(RuntimeError):
            runner.call(column[None])
        if carry.t[0] < middle:
            failing = middle
        elif runner.status != Status.RUNNING:
            runner.packed[:], failing = before, middle
    return float(failing - carry.t[0])
