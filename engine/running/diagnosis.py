"""Says why a run stopped: the block, the time, the cause and a remedy."""

import math
import sys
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
_TIME_DIGITS = 6
_TRIAL = 1e-3
"""A solver that gets this share of an interval past its failure had only run out of steps."""


def diagnose(runner: Runner) -> Problem:
    block, cause = _cause(runner)
    message = f"the run stopped at t = {time_reached(runner)}: {cause}"
    if block is None:
        return Problem(message, runner.job.circuit.netlist.document.file)
    return runner.job.model.parts[block].located(InputError(message)).problems[0]


def time_reached(runner: Runner) -> str:
    """With as many more digits as the origin of time is far from the run."""
    now, span = runner.state.t[0], runner.state.span[0]
    more = math.ceil(math.log10(abs(now) / span)) if abs(now) > span > 0 else 0
    return f"{now:.{min(_TIME_DIGITS + more, sys.float_info.dig)}g}"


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
            sampled, checked = (
                equations.owners(equations.sampled, "state"),
                equations.checked_states(),
            )
            owners += [sampled[place] for place in checked]
            return owners[int(np.isfinite(np.r_[state.x, state.z[checked]]).argmin())], (
                "its state became NaN or infinite. Look for an unstable loop, a division by "
                "zero, or a missing value in its input."
            )
    return _why_stalled(runner, owners)


def _said(alarm: Alarm) -> tuple[str | None, str]:
    return alarm.block, alarm.message


def _why_stalled(runner: Runner, owners: list[str]) -> tuple[str | None, str]:
    """Looks just beyond the last time that the solver reaches."""
    job, method = runner.job, runner.job.plan.options.method
    beyond = runner.column[0] - runner.state.t[0]
    if not method.fixed:
        interval, beyond = beyond, _bisect(runner)
        if _passes(runner, beyond + _TRIAL * interval):
            return None, (
                "the solver reached its limit of steps between two sample instants or output "
                "times. Shorten `max_step`, loosen `rtol`, or shorten the run."
            )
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
        "solution may grow without bound, switch endlessly at a discontinuity, or need more steps "
        "than the solver's limit. Check the equations and their signs, or try another `solver` or "
        f"a shorter `{'step' if method.fixed else 'max_step'}`."
    )


def _bisect(runner: Runner) -> float:
    """Bisects the failing interval. Leaves the state at its start, and gives its length."""
    state, failing = runner.state, runner.column[0]
    deadline = time.perf_counter() + _BISECTION_SECONDS
    for _ in range(_HALVINGS):
        if time.perf_counter() > deadline:
            break
        before, middle = runner.packed.copy(), (state.t[0] + failing) / 2
        _advance(runner, middle)
        if state.t[0] < middle:
            failing = middle
        elif runner.status != Status.RUNNING:
            runner.packed[:], failing = before, middle
    return float(failing - state.t[0])


def _passes(runner: Runner, length: float) -> bool:
    """Whether the solver can go on for that long. The state stays as it is."""
    before, stop = runner.packed.copy(), runner.state.t[0] + length
    _advance(runner, stop)
    passed = runner.state.t[0] >= stop and runner.status == Status.RUNNING
    runner.packed[:] = before
    return bool(passed)


def _advance(runner: Runner, stop: float) -> None:
    """Tries to integrate to `stop`, with no hit there and the timetables' rows as they are."""
    state, column, hits = runner.state, runner.column.copy(), len(runner.job.timeline.hits)
    column[0], column[2 : 2 + hits] = stop, 0
    column[2 + hits : 2 + hits + len(state.rows)] = state.rows
    state.status[:] = Status.RUNNING
    with suppress(RuntimeError):
        runner.call(column[None])
