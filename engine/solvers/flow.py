"""A model's equations between instants, evaluated on a simulation state."""

import math
from collections.abc import Sequence
from dataclasses import replace

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.core import TIME_ROUNDING
from senseloop.engine.parameters import Scalar
from senseloop.engine.solvers import delay_buffer
from senseloop.engine.solvers.delay_buffer import DelayBuffer, buffer_size, piece_size
from senseloop.engine.solvers.integration import Method, integrate
from senseloop.engine.solvers.state import SimulationState
from senseloop.engine.solvers.switching import FAR, Switching
from senseloop.engine.symbolic import column, take

FIRST_STEP = 1e-4
"""As a share of the run's length."""
_JUMP_MARGIN = 10
_ROUNDING = 1e-12


def event_tolerance(span: Scalar, largest_time: Scalar) -> Scalar:
    """The precision to which events are located, in a run of that length."""
    return 1e-12 * span + 4 * TIME_ROUNDING * largest_time


class Flow:
    """The smooth motion of the continuous states at `places`, with all else held.

    `guards` holds those of the model's events, then those of its switches. If the motion is to
    be `linearised`, a tangent is integrated along, so that the steps suit the derivatives too.
    """

    def __init__(
        self, switching: Switching, places: Sequence[int], *, linearised: bool = False
    ) -> None:
        self.switching, self.places, self._linearised = switching, places, linearised
        self.equations = equations = switching.equations
        self.x, self.derivative = take(equations.x, places), take(equations.derivative, places)
        self.delays = equations.delays
        self.channels = [delay.signal.numel() for delay in self.delays]
        events = casadi.if_else(equations.guards < -FAR, -FAR, equations.guards)
        self.guards = column([events, switching.guards])
        scales, size = switching.tolerances.scales, equations.x.numel()
        self._scales = take(scales, places)
        self.delay_scales = symbolic.split(take(scales, range(size, scales.numel())), self.channels)
        modes, guards = switching.modes.numel(), self.guards.numel()
        self.layout = SimulationState(
            x=len(places),
            z=equations.z.numel(),
            rows=equations.rows.numel(),
            modes=modes,
            other_modes=modes,
            peaks=len(places) + sum(self.channels),
            seen=equations.watched.numel(),
            thresholds=guards,
            last_fired=guards,
            zeno_count=guards,
            buffers=sum(map(buffer_size, self.channels)),
        )

    def first_state(self, start: SX, stop: SX, rows: SX) -> SimulationState:
        """The state of a run from `start` to `stop`, before its first instant."""
        span, layout = stop - start, self.layout
        buffers = [DelayBuffer.starting(start, one.initial).packed() for one in self.delays]
        return SimulationState(
            x=take(self.equations.initial_x, self.places),
            z=self.equations.initial_z,
            rows=rows,
            modes=SX.nan(layout.modes),
            other_modes=SX.nan(layout.modes),
            peaks=SX.zeros(layout.peaks),
            seen=SX.zeros(layout.seen),
            thresholds=SX.zeros(layout.thresholds),
            last_fired=start * SX.ones(layout.thresholds),
            zeno_count=SX.zeros(layout.thresholds),
            buffers=column(buffers),
            status=0,
            alarm=0,
            done=0,
            t=start,
            step=math.inf,
            event_step=math.inf if self.switching.method.fixed else FIRST_STEP * span,
            aim=math.inf,
            aims=0,
            failures=0,
            span=span,
            event_tolerance=event_tolerance(
                span, casadi.fmax(casadi.fabs(start), casadi.fabs(stop))
            ),
        )

    def watching(self, state: SimulationState) -> SimulationState:
        """The state in which the watched values have been seen."""
        if not self.layout.seen:
            return state
        return replace(state, seen=self.value(self.equations.watched, state))

    def jumps(self, state: SimulationState) -> SX:
        """For each watched value, whether it differs from what was seen by more than its error."""
        watched = self.equations.watched
        if not watched.numel():
            return watched
        errors = _JUMP_MARGIN * self.switching.tolerances.propagated(watched)
        now, errors = casadi.horzsplit(self.value(casadi.horzcat(watched, errors), state))
        differs = casadi.fabs(now - state.seen) > errors + _ROUNDING * casadi.fabs(now)
        return differs + (symbolic.present(now) != symbolic.present(state.seen))

    def value(self, expression: SX, state: SimulationState, *hit: SX) -> SX:
        """An expression of the model in that state. `hit` gives `due`, `seen` and `jumped`."""
        return self._at(expression, state.t, state.x, self._held(state), *hit)

    def solve(self, state: SimulationState, stop: SX, method: Method) -> SimulationState:
        """The state at `stop`, by one call of the solver. Where that fails, x is NaN."""
        if self.derivative.is_zero():
            return replace(state, t=stop)

        def scaled(t: SX, y: SX, held: SX) -> SX:
            return self._at(self.derivative, t, y * self._scales, held) * (1 / self._scales)

        def with_tangent(t: SX, y: SX, held: SX) -> SX:
            y, tangent = casadi.vertsplit(y, len(self.places))
            value, slope = symbolic.linearised(lambda y: scaled(t, y, held), y)
            return column([value, slope @ tangent])

        y, held, rate = state.x / self._scales, self._held(state), scaled
        if self._linearised:  # any direction serves that is no eigenvector
            y, rate = column([y, np.cos(np.arange(y.numel()) ** 2)]), with_tangent
        y, step = integrate(rate, state.t, stop, y, held, method=method, step=state.step)
        return replace(state, t=stop, x=y[: len(self.places)] * self._scales, step=step)

    def buffers(self, state: SimulationState) -> list[DelayBuffer]:
        packed = symbolic.split(state.buffers, [buffer_size(size) for size in self.channels])
        return list(map(DelayBuffer.unpack, packed, self.channels))

    def _held(self, state: SimulationState) -> SX:
        heads = [buffer.pieces[0] for buffer in self.buffers(state)]
        return column([state.z, state.rows, state.modes, state.other_modes, heads])

    def _at(self, expression: SX, t: SX, x: SX, held: SX, *hit: SX) -> SX:
        model, switching = self.equations, self.switching
        discrete = column([model.z, model.rows, switching.modes, switching.other])
        values, *heads = symbolic.split(held, [discrete.numel(), *map(piece_size, self.channels)])
        pieces = [(head, t - delay.time) for head, delay in zip(heads, self.delays, strict=True)]
        past = [delay_buffer.piece_value(*piece) for piece in pieces]
        slopes = [delay_buffer.piece_slope(*piece) for piece in pieces]
        symbols = [model.t, self.x, discrete, model.delayed, switching.delayed_rate]
        symbols += [model.due, model.seen, model.jumped]
        given = [t, x, values, past, slopes, *hit]
        return casadi.substitute(expression, column(symbols[: len(given)]), column(given))
