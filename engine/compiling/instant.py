"""The function that takes a run to its next instant: integration, hits, events, record."""

import math
from dataclasses import replace

import casadi
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.solvers import (
    FIRST_STEP,
    DelayBuffer,
    EventIntegrator,
    SimulationState,
    Status,
    event_tolerance,
)
from senseloop.engine.symbolic import column


def first_state(
    integrator: EventIntegrator, x: SX, start: SX, stop: SX, rows: SX
) -> SimulationState:
    """The state of a run from `start` to `stop`, before its first instant."""
    span, guards = stop - start, integrator.layout.armed
    return SimulationState(
        x=x,
        z=integrator.equations.initial_z,
        rows=rows,
        armed=SX.zeros(guards),
        last_fired=column(start, guards)[:guards, 0],
        zeno_count=SX.zeros(guards),
        buffers=column(
            [DelayBuffer.starting(start, delay.initial).packed() for delay in integrator.delays]
        ),
        status=0,
        alarm=0,
        done=0,
        t=start,
        step=math.inf,
        event_step=math.inf if integrator.method.fixed else FIRST_STEP * span,
        failures=0,
        span=span,
        event_tolerance=event_tolerance(span, casadi.fmax(casadi.fabs(start), casadi.fabs(stop))),
    )


def next_instant(
    integrator: EventIntegrator, state: SimulationState, time: SX, kept: SX, rows: SX
) -> tuple[SX, SX]:
    """The packed state after the instant at `time`, and the values to record there.

    `rows` are in force from then on. An instant that is not `kept` is only recorded: with
    fixed steps, an output time between two steps must not move them. A state whose status is set
    stays where it is.
    """
    equations = integrator.equations
    every = SX.ones(integrator.layout.armed)
    time = casadi.if_else(state.status, state.t, time)
    arrived = integrator.advance(state, time, every * (state.done > 0))
    # A run that did not arrive takes up neither the new rows nor the hits.
    going = arrived.status == 0
    now = integrator.onto_events(replace(arrived, rows=casadi.if_else(going, rows, arrived.rows)))
    alarms: list[SX] = []
    if equations.due.numel():
        if integrator.layout.armed:
            now = _after_events(integrator, now, _free_of_samples(integrator))
        now, alarms = _after_hits(integrator, now, going * equations.due)
    if integrator.layout.armed:
        now = _after_events(integrator, now, every)
    tests = [alarm.raised for alarm in equations.alarms]
    size = equations.recorded.numel()
    recorded, raised = symbolic.split(
        integrator.value(column([equations.recorded, tests]), now), [size, len(tests)]
    )
    now = _checked(now, [*alarms, *raised.elements()], integrator)
    after = now.packed()
    if integrator.method.fixed:
        passing = (now.status == 0) * (1 - kept)
        after = casadi.if_else(passing, replace(state, done=state.done + 1).packed(), after)
    return after, recorded


def _after_events(
    integrator: EventIntegrator, state: SimulationState, enabled: SX
) -> SimulationState:
    """After the events that a jump or a hit sets off. At the start, any positive guard fires."""
    fresh = (state.done == 0) * enabled * (state.armed + state.zeno_count == 0)
    return integrator.handle_events(replace(state, armed=state.armed + fresh), enabled)


def _free_of_samples(integrator: EventIntegrator) -> SX:
    """The guards that may fire before the hits: no held value that they read is about to change."""
    equations = integrator.equations
    if not equations.z.numel():
        return SX.ones(integrator.layout.armed)
    return 1 - column(
        list(map(float, casadi.which_depends(integrator.guards, equations.z, 1, True)))
    )


def _after_hits(
    integrator: EventIntegrator, state: SimulationState, due: SX
) -> tuple[SimulationState, list[SX]]:
    equations = integrator.equations
    tests = [alarm.raised for alarm in equations.hit_alarms]
    results = casadi.substitute(column([equations.hit, tests]), equations.x_before, equations.x)
    x, z, raised = symbolic.split(
        integrator.at_hit(results, state, due),
        [equations.x.numel(), equations.z.numel(), len(tests)],
    )
    return replace(state, x=symbolic.take(x, integrator.places), z=z), raised.elements()


def _checked(
    state: SimulationState, raised: list[SX], integrator: EventIntegrator
) -> SimulationState:
    states = sum(trace.state.numel() for trace in integrator.equations.sampled)
    finite = symbolic.finite([state.x, state.z[:states, 0]])
    status, alarm = (1 - finite) * Status.NOT_FINITE.value, SX(0)
    for index, test in reversed(list(enumerate(raised))):
        status = casadi.if_else(test, Status.ALARM.value, status)
        alarm = casadi.if_else(test, index, alarm)
    status, alarm = casadi.if_else(
        state.status, column([state.status, state.alarm]), column([status, alarm])
    ).elements()
    return replace(state, status=status, alarm=alarm, done=state.done + (status == 0))
