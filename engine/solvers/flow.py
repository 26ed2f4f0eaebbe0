"""A model's equations between instants, evaluated on a simulation state."""

from collections.abc import Sequence
from dataclasses import replace

import casadi
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.solvers import delay_buffer
from senseloop.engine.solvers.delay_buffer import DelayBuffer, buffer_size, piece_size
from senseloop.engine.solvers.integration import Method, integrate
from senseloop.engine.solvers.state import SimulationState
from senseloop.engine.solvers.switching import FAR, Switching
from senseloop.engine.symbolic import column, take


class Flow:
    """The smooth motion of the continuous states at `places`, with all else held.

    `guards` holds those of the model's events, then those of its switches.
    """

    def __init__(self, switching: Switching, places: Sequence[int]) -> None:
        self.switching, self.places = switching, places
        self.equations = equations = switching.equations
        self.x, self.derivative = take(equations.x, places), take(equations.derivative, places)
        self.delays = list(equations.delays.values())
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
            thresholds=guards,
            last_fired=guards,
            zeno_count=guards,
            buffers=sum(map(buffer_size, self.channels)),
        )

    def value(self, expression: SX, state: SimulationState, *due: SX) -> SX:
        """An expression of the model at the time and states in `state`, with those blocks `due`."""
        return self._at(expression, state.t, state.x, self._held(state), *due)

    def solve(self, state: SimulationState, stop: SX, method: Method) -> SimulationState:
        """The state at `stop`, by one call of the solver. Where that fails, x is NaN."""
        if self.derivative.is_zero():
            return replace(state, t=stop)

        def scaled(t: SX, y: SX, held: SX) -> SX:
            return self._at(self.derivative, t, y * self._scales, held) / self._scales

        y, held = state.x / self._scales, self._held(state)
        y, step = integrate(scaled, state.t, stop, y, held, method=method, step=state.step)
        return replace(state, t=stop, x=y * self._scales, step=step)

    def buffers(self, state: SimulationState) -> list[DelayBuffer]:
        packed = symbolic.split(state.buffers, [buffer_size(size) for size in self.channels])
        return list(map(DelayBuffer.unpack, packed, self.channels))

    def _held(self, state: SimulationState) -> SX:
        heads = [buffer.pieces[0] for buffer in self.buffers(state)]
        return column([state.z, state.rows, state.modes, state.other_modes, heads])

    def _at(self, expression: SX, t: SX, x: SX, held: SX, *due: SX) -> SX:
        model, switching = self.equations, self.switching
        discrete = column([model.z, model.rows, switching.modes, switching.other])
        values, *heads = symbolic.split(held, [discrete.numel(), *map(piece_size, self.channels)])
        pieces = [(head, t - delay.time) for head, delay in zip(heads, self.delays, strict=True)]
        past = [delay_buffer.piece_value(*piece) for piece in pieces]
        slopes = [delay_buffer.piece_slope(*piece) for piece in pieces]
        symbols = [model.t, self.x, discrete, model.delayed, switching.delayed_rate, model.due]
        given = [t, x, values, past, slopes, *due]
        return casadi.substitute(expression, column(symbols[: len(given)]), column(given))
