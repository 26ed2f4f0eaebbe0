"""The function that takes a run to its next instant: integration, hits, events, record."""

from dataclasses import replace

import casadi
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.solvers import (
    EventIntegrator,
    Flow,
    SimulationState,
    Status,
)
from senseloop.engine.symbolic import column

_MAX_JUMPS = 1_000_000  # of watched values, between two instants


def next_instant(
    integrator: EventIntegrator, state: SimulationState, time: SX, kept: SX, rows: SX, extra: SX
) -> tuple[SX, SX]:
    """The packed state after the instant at `time`, and the values to record there, then `extra`.

    `rows` are in force from then on. An instant that is not `kept` is only recorded: with
    fixed steps, an output time between two steps must not move them. A state whose status is set
    stays where it is.
    """
    flow, equations = integrator.flow, integrator.flow.equations
    now, alarms = _after_jumps(integrator, state, time, rows)
    recorded, tests = column([equations.recorded, extra]), [a.raised for a in equations.alarms]
    signals = column([delay.signal for delay in flow.delays])
    recorded, signals, raised = symbolic.split(
        flow.value(column([recorded, signals, tests]), now),
        [recorded.numel(), signals.numel(), len(tests)],
    )
    now = replace(now, peaks=casadi.fmax(now.peaks, casadi.fabs(column([now.x, signals]))))
    now = _checked(now, [*alarms, *raised.elements()], flow)
    after = now.packed()
    if integrator.method.fixed:
        passing = (now.status == 0) * (1 - kept)
        after = casadi.if_else(passing, replace(state, done=state.done + 1).packed(), after)
    return after, recorded


def _after_jumps(
    integrator: EventIntegrator, state: SimulationState, time: SX, rows: SX
) -> tuple[SimulationState, list[SX]]:
    """The state after all that happens up to `time` and at it, and the alarms of the hits."""
    flow, due = integrator.flow, integrator.flow.equations.due
    if not flow.layout.seen:
        return _next_stop(integrator, state, time, rows, due)[:2]
    sizes = [1, due.numel(), len(flow.equations.hit_alarms), sum(flow.layout.parts())]

    def once_more(loop: SX, time: SX, rows: SX) -> list[SX]:
        _, due, raised, packed = symbolic.split(loop, sizes)
        now, alarms, arrived = _next_stop(integrator, flow.layout.unpack(packed), time, rows, due)
        unfinished = (now.status == 0) * (1 - arrived + casadi.sum1(flow.jumps(now)) > 0)
        return [unfinished, (1 - arrived) * due, raised + column(alarms) > 0, now.packed()]

    first = column([1, due, SX.zeros(sizes[2]), state.packed()])
    last = symbolic.loop(lambda loop, *_: loop[0], once_more, first, time, rows, limit=_MAX_JUMPS)
    unfinished, _, raised, packed = symbolic.split(last, sizes)
    now = flow.layout.unpack(packed)
    return replace(now, status=now.status + unfinished * Status.STALLED.value), raised.elements()


def _next_stop(
    integrator: EventIntegrator, state: SimulationState, time: SX, rows: SX, due: SX
) -> tuple[SimulationState, list[SX], SX]:
    """Goes to `time`, or to an earlier jump of a watched value. Also gives whether it arrived."""
    flow = integrator.flow
    now = integrator.advance(state, casadi.if_else(state.status, state.t, time))
    # A run that did not arrive takes up neither the new rows nor the hits.
    arrived = now.status == 0
    if flow.layout.seen:
        now = replace(now, status=casadi.if_else(now.status == Status.JUMPED.value, 0, now.status))
    now = integrator.past_ties(replace(now, rows=casadi.if_else(arrived, rows, now.rows)))
    alarms: list[SX] = []
    if due.numel():
        now = integrator.fire(now, _free_of_samples(flow))
        now, alarms = _after_hits(flow, now, arrived * due, state.done == 0)
    return integrator.fire(now, SX.ones(integrator.events)), alarms, arrived


def _free_of_samples(flow: Flow) -> SX:
    """The events that may fire before the hits: no held value that they read is about to change."""
    plain = flow.switching.plain
    waiting = symbolic.entries_that_read(plain.guards, plain.z)
    return column([float(place not in waiting) for place in range(plain.guards.numel())])


def _after_hits(
    flow: Flow, state: SimulationState, due: SX, first: SX
) -> tuple[SimulationState, list[SX]]:
    equations = flow.equations
    following = [trace for trace in equations.sampled if trace.jumped.numel()]
    widths = [trace.seen.numel() for trace in following]
    jumps = symbolic.split(flow.jumps(state), widths)
    jumped = [(state.status == 0) * (casadi.sum1(one) + first > 0) for one in jumps]
    tests = [alarm.raised for alarm in equations.hit_alarms]
    results = casadi.substitute(column([equations.hit, tests]), equations.x_before, equations.x)
    results = flow.value(results, state, due, state.seen, column(jumped))
    x, z, raised = symbolic.split(results, [equations.x.numel(), equations.z.numel(), len(tests)])
    after = replace(state, x=symbolic.take(x, flow.places), z=z)
    # A block that has run has seen what this hit did to its inputs.
    dues = casadi.substitute(column([trace.due for trace in following]), equations.due, due)
    ran = column([[dues[k] + jumped[k]] * width for k, width in enumerate(widths)])
    seen = casadi.if_else(ran, flow.watching(after).seen, state.seen) if following else state.seen
    return replace(after, seen=seen), raised.elements()


def _checked(state: SimulationState, raised: list[SX], flow: Flow) -> SimulationState:
    finite = symbolic.finite([state.x, symbolic.take(state.z, flow.equations.checked_states())])
    status, alarm = (1 - finite) * Status.NOT_FINITE.value, SX(0)
    for index, test in reversed(list(enumerate(raised))):
        status = casadi.if_else(test, Status.ALARM.value, status)
        alarm = casadi.if_else(test, index, alarm)
    status, alarm = casadi.if_else(
        state.status, column([state.status, state.alarm]), column([status, alarm])
    ).elements()
    return replace(state, status=status, alarm=alarm, done=state.done + (status == 0))
