"""The function that takes a run to its next instant: flow, hits, events, record."""

import math
from dataclasses import replace

import casadi
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.core import TIME_ROUNDING
from senseloop.engine.model import Alarm
from senseloop.engine.solvers import Carry, Flow, Queue, Status
from senseloop.engine.symbolic import column


def first_carry(flow: Flow, x: SX, start: SX, stop: SX, rows: SX) -> Carry:
    span, guards = stop - start, flow.layout.armed
    return Carry(
        x=x,
        z=flow.system.initial_z,
        rows=rows,
        armed=SX.zeros(guards),
        last_fired=column(start, guards)[:guards, 0],
        haste=SX.zeros(guards),
        queues=column([Queue.starting(start, delay.initial).packed() for delay in flow.delays]),
        status=0,
        culprit=0,
        done=0,
        t=start,
        step=math.inf,
        stride=math.inf if flow.method.fixed else 1e-4 * span,
        setbacks=0,
        span=span,
        grain=1e-12 * span + 4 * TIME_ROUNDING * casadi.fmax(casadi.fabs(start), casadi.fabs(stop)),
    )


def next_instant(
    flow: Flow, places: list[int], carry: Carry, time: SX, kept: SX, rows: SX
) -> tuple[SX, SX]:
    """The packed carry after the instant at `time`, and the values to record there.

    `rows` are in force from then on. An instant that is not `kept` is only looked at: with
    fixed steps, an output time between two steps must not move them. A carry whose status is set
    stays where it is.
    """
    system = flow.system
    every = SX.ones(flow.layout.armed)
    time = casadi.if_else(carry.status, carry.t, time)
    arrived = flow.advance(carry, time, every * (carry.done > 0))
    # A run that did not arrive takes up neither the new rows nor the hits.
    going = arrived.status == 0
    now = flow.onto_events(replace(arrived, rows=casadi.if_else(going, rows, arrived.rows)))
    alarms: list[SX] = []
    if system.due.numel():
        if flow.layout.armed:
            now = _settled(flow, now, _free_of_samples(flow))
        now, alarms = _after_hits(flow, places, now, going * system.due)
    if flow.layout.armed:
        now = _settled(flow, now, every)
    tests = [alarm.raised for alarm in system.alarms]
    size = system.recorded.numel()
    recorded, raised = symbolic.split(
        flow.value(column([system.recorded, tests]), now), [size, len(tests)]
    )
    now = _checked(now, [*alarms, *raised.elements()], flow)
    after = now.packed()
    if flow.method.fixed:
        passing = (now.status == 0) * (1 - kept)
        after = casadi.if_else(passing, replace(carry, done=carry.done + 1).packed(), after)
    return after, recorded


def all_alarms(flow: Flow) -> list[Alarm]:
    """In the order in which `Carry.culprit` counts them."""
    return [*flow.system.hit_alarms, *flow.system.alarms]


def _settled(flow: Flow, carry: Carry, enabled: SX) -> Carry:
    """After the events that a jump or a hit sets off. At the start, any positive guard fires."""
    fresh = (carry.done == 0) * enabled * (carry.armed + carry.haste == 0)
    return flow.settled(replace(carry, armed=carry.armed + fresh), enabled)


def _free_of_samples(flow: Flow) -> SX:
    """The guards that may fire before the hits: no held value that they read is about to change."""
    system = flow.system
    if not system.z.numel():
        return SX.ones(flow.layout.armed)
    return 1 - column(list(map(float, casadi.which_depends(flow.guards, system.z, 1, True))))


def _after_hits(flow: Flow, places: list[int], carry: Carry, due: SX) -> tuple[Carry, list[SX]]:
    system = flow.system
    tests = [alarm.raised for alarm in system.hit_alarms]
    results = casadi.substitute(column([system.hit, tests]), system.x_before, system.x)
    x, z, raised = symbolic.split(
        flow.at_hit(results, carry, due), [system.x.numel(), system.z.numel(), len(tests)]
    )
    return replace(carry, x=symbolic.take(x, places), z=z), raised.elements()


def _checked(carry: Carry, raised: list[SX], flow: Flow) -> Carry:
    states = sum(trace.state.numel() for trace in flow.system.sampled)
    finite = symbolic.finite([carry.x, carry.z[:states, 0]])
    status, culprit = (1 - finite) * Status.NOT_FINITE.value, SX(0)
    for index, test in reversed(list(enumerate(raised))):
        status = casadi.if_else(test, Status.ALARM.value, status)
        culprit = casadi.if_else(test, index, culprit)
    status, culprit = casadi.if_else(
        carry.status, column([carry.status, carry.culprit]), column([status, culprit])
    ).elements()
    return replace(carry, status=status, culprit=culprit, done=carry.done + (status == 0))
