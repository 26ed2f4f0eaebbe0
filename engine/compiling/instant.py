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
    Flow,
    SimulationState,
    Status,
    event_tolerance,
)
from senseloop.engine.symbolic import column


def first_state(flow: Flow, start: SX, stop: SX, rows: SX) -> SimulationState:
    """The state of a run from `start` to `stop`, before its first instant."""
    span, layout, fixed = stop - start, flow.layout, flow.switching.method.fixed
    return SimulationState(
        x=symbolic.take(flow.equations.initial_x, flow.places),
        z=flow.equations.initial_z,
        rows=rows,
        modes=SX.nan(layout.modes),
        other_modes=SX.nan(layout.modes),
        peaks=SX.zeros(layout.peaks),
        thresholds=SX.zeros(layout.thresholds),
        last_fired=start * SX.ones(layout.thresholds),
        zeno_count=SX.zeros(layout.thresholds),
        buffers=column([DelayBuffer.starting(start, one.initial).packed() for one in flow.delays]),
        status=0,
        alarm=0,
        done=0,
        t=start,
        step=math.inf,
        event_step=math.inf if fixed else FIRST_STEP * span,
        aim=math.inf,
        aims=0,
        failures=0,
        span=span,
        event_tolerance=event_tolerance(span, casadi.fmax(casadi.fabs(start), casadi.fabs(stop))),
    )


def next_instant(
    integrator: EventIntegrator, state: SimulationState, time: SX, kept: SX, rows: SX, extra: SX
) -> tuple[SX, SX]:
    """The packed state after the instant at `time`, and the values to record there, then `extra`.

    `rows` are in force from then on. An instant that is not `kept` is only recorded: with
    fixed steps, an output time between two steps must not move them. A state whose status is set
    stays where it is.
    """
    flow, equations = integrator.flow, integrator.flow.equations
    arrived = integrator.advance(state, casadi.if_else(state.status, state.t, time))
    # A run that did not arrive takes up neither the new rows nor the hits.
    going = arrived.status == 0
    now = integrator.past_ties(replace(arrived, rows=casadi.if_else(going, rows, arrived.rows)))
    alarms: list[SX] = []
    if equations.due.numel():
        now = integrator.fire(now, _free_of_samples(flow))
        now, alarms = _after_hits(flow, now, going * equations.due)
    now = integrator.fire(now, SX.ones(integrator.events))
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


def _free_of_samples(flow: Flow) -> SX:
    """The events that may fire before the hits: no held value that they read is about to change."""
    plain = flow.switching.plain
    waiting = symbolic.entries_that_read(plain.guards, plain.z)
    return column([float(place not in waiting) for place in range(plain.guards.numel())])


def _after_hits(flow: Flow, state: SimulationState, due: SX) -> tuple[SimulationState, list[SX]]:
    equations = flow.equations
    tests = [alarm.raised for alarm in equations.hit_alarms]
    results = casadi.substitute(column([equations.hit, tests]), equations.x_before, equations.x)
    results = flow.value(results, state, due)
    x, z, raised = symbolic.split(results, [equations.x.numel(), equations.z.numel(), len(tests)])
    return replace(state, x=symbolic.take(x, flow.places), z=z), raised.elements()


def _checked(state: SimulationState, raised: list[SX], flow: Flow) -> SimulationState:
    states = sum(trace.state.numel() for trace in flow.equations.sampled)
    finite = symbolic.finite([state.x, state.z[:states, 0]])
    status, alarm = (1 - finite) * Status.NOT_FINITE.value, SX(0)
    for index, test in reversed(list(enumerate(raised))):
        status = casadi.if_else(test, Status.ALARM.value, status)
        alarm = casadi.if_else(test, index, alarm)
    status, alarm = casadi.if_else(
        state.status, column([state.status, state.alarm]), column([status, alarm])
    ).elements()
    return replace(state, status=status, alarm=alarm, done=state.done + (status == 0))
