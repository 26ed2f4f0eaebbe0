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

_BISECTION_SECONDS = 2.0
_HALVINGS = 24


def diagnose(runner: Runner) -> Problem:
    block, cause = _cause(runner)
    message = f"the run stopped at t = {runner.state.t[0]:.6g}: {cause}"
    if block is None:
        return Problem(message, runner.job.circuit.netlist.document.file)
    return runner.job.model.parts[block].located(InputError(message)).problems[0]


def _cause(runner: Runner) -> tuple[str | None, str]:
    plan, state = runner.job.plan, runner.state
    equations = plan.equations
    for block, callback in plan.callbacks:
        if error := callback.error:
            state.t[:] = runner.column[0]
            return block, f"its Python code raised {type(error).__name__}: {error}"
    owners = equations.owners(equations.continuous, "state")
    owners = [owners[place] for place in plan.flow.places]
    match runner.status:
        case Status.ALARM:
            return _said(plan.alarms[int(state.alarm[0])])
        case Status.CHATTER:
            events = equations.owners(equations.continuous, "guards")
            if (guard := int(state.zeno_count.argmax())) < len(events):
                return events[guard], (
                    "its events come ever faster, or chatter without end. Add hysteresis, or a "
                    "condition under which it comes to rest."
                )
            return plan.flow.switching.guard_owners[guard - len(events)], (
                "a switch in it, such as an `if` or a `sign`, chatters without end. Add "
                "hysteresis, or make it a steep but smooth function such as tanh."
            )
        case status if status == Status.NOT_FINITE or not np.isfinite(state.x).all():
            owners += equations.owners(equations.sampled, "state")
            return owners[int(np.isfinite(np.r_[state.x, state.z]).argmin())], (
                "its state became NaN or infinite. Look for an unstable loop, a division by "
                "zero, or a missing value in its input."
            )
    return _why_stalled(runner, owners)


def _said(alarm: Alarm) -> tuple[str | None, str]:
    return alarm.block, alarm.message


def _why_stalled(runner: Runner, owners: list[str]) -> tuple[str | None, str]:
    """Looks just beyond the last time that the solver reaches."""
    job, method = runner.job, runner.job.plan.options.method
    beyond = runner.column[0] - runner.state.t[0] if method.fixed else _bisect(runner)
    evaluate, decoupled_x = Buffered(job.plan.derivative_and_alarms), runner.decoupled_x
    start = runner.state
    slope, _ = evaluate(runner.packed, decoupled_x, job.values)
    roughness = np.zeros(len(owners))
    with np.errstate(all="ignore"):
        for reach in (0, beyond, 4 * beyond, 100 * beyond):
            moved = replace(
                start, t=start.t + reach, x=start.x + reach * slope if reach else start.x
            )
            further, raised = evaluate(np.concatenate(moved.parts()), decoupled_x, job.values)
            if raised.any():
                return _said(job.plan.equations.alarms[int(raised.argmax())])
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


def _bisect(runner: Runner) -> float:
    """Bisects the failing interval. Leaves the state at its start, and gives its length."""
    state, column = runner.state, runner.column.copy()
    failing, hits = column[0], len(runner.job.timeline.hits)
    column[2 : 2 + hits] = 0
    column[2 + hits : 2 + hits + len(state.rows)] = state.rows
    deadline = time.perf_counter() + _BISECTION_SECONDS
    for _ in range(_HALVINGS):
        if time.perf_counter() > deadline:
            break
        before = runner.packed.copy()
        column[0] = middle = (state.t[0] + failing) / 2
        state.status[:] = Status.RUNNING
        with suppress(RuntimeError):
            runner.call(column[None])
        if state.t[0] < middle:
            failing = middle
        elif runner.status != Status.RUNNING:
            runner.packed[:], failing = before, middle
    return float(failing - state.t[0])
