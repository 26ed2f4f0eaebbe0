"""Checks, from values at the instants, that the solver can have missed no brief change.

Error control notices a change in the derivative if a step ends within it. No step is longer than
the time between instants, so only a change that is briefer than that can be missed.
"""

from collections.abc import Sequence

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import symbolic
from senseloop.engine.model import Kind
from senseloop.engine.solvers.switch_roles import MANY_STATES
from senseloop.engine.solvers.switching import Switching

_SIMULTANEOUS = 1e-6
"""Crossings that are this share of an interval apart are those of one and the same condition."""
_RARE = 0.1
"""Brief modes are harmless if they are under this share of all: a field then grazes a switch at
a few nodes, while the nodes beside them cross it for longer."""

_GROWTH = 1e4
"""A state that has grown by this factor has grown from a seed."""


class Seeds:
    """The smallest size from which each state has grown by itself, and its errors with it."""

    def __init__(self, monitor: "Monitor", count: int) -> None:
        self._places = monitor.amplifying
        self._lowest = np.full(len(self._places), np.inf)
        self.sizes = np.full(count, np.inf)
        """Infinite for a state that has not."""

    def watch(self, signals: np.ndarray) -> None:
        """Takes in the monitor's signals at the next instants."""
        if not self._places:
            return
        sizes = signals[:, -len(self._places) :]
        lowest = np.fmin.accumulate(np.vstack([self._lowest, sizes]))
        seeds = lowest[1:].min(axis=0, where=sizes / _GROWTH > lowest[1:], initial=np.inf)
        self._lowest = lowest[-1]
        self.sizes[self._places] = np.fmin(self.sizes[self._places], seeds)


class Monitor:
    """`signals` are the monitored switches' arguments, then the decoupled states' forcing.

    Last come the sizes of the `amplifying` states, each NaN while it does not amplify its errors.
    """

    def __init__(self, switching: Switching, decoupled: Sequence[int]) -> None:
        equations, places = switching.equations, switching.roles.monitored
        arguments, effects = switching.monitored_arguments()
        self._floors = np.array([equations.switches[k].kind is Kind.FLOOR for k in places], bool)
        self._starts, self._equations = np.array(effects.colind()), np.array(effects.row(), int)
        derivative, self.forcing = (
            symbolic.take(equations.derivative, decoupled),
            symbolic.column([]),
        )
        """The terms of their derivative that depend on time, but on no state."""
        if symbolic.entries_that_read(derivative, equations.t):
            known = symbolic.column([equations.t, equations.rows, equations.traces.parameters])
            meanings = symbolic.hoist(derivative, known)[2]
            timed = symbolic.entries_that_read(meanings, equations.t)
            self.forcing = symbolic.take(meanings, sorted(timed))
        self.amplifying, amplified = _amplifying(switching, decoupled)
        self.signals = symbolic.column([arguments, self.forcing, amplified])

    def is_safe(self, times: np.ndarray, signals: np.ndarray) -> bool:
        """Whether nothing brief shows in the `signals`, which have a row for each of the times."""
        signals = signals[:, : signals.shape[1] - len(self.amplifying)]
        if len(times) < 3 or not signals.size:
            return True
        arguments, forcing = np.hsplit(signals, [len(self._floors)])
        with np.errstate(all="ignore"):
            return not _has_spike(forcing) and self._modes_last(times, arguments)

    def _modes_last(self, times: np.ndarray, arguments: np.ndarray) -> bool:
        modes = np.where(self._floors, np.floor(arguments), np.sign(arguments))
        changes = np.abs(np.diff(modes, axis=0))
        if (changes[:, self._floors] > 1).any():
            return False
        rows, switches = np.nonzero(changes > 0)
        before, after = arguments[rows, switches], arguments[rows + 1, switches]
        levels = np.floor(np.maximum(before, after)) * self._floors[switches]
        gaps = np.diff(times)
        when = times[rows] + gaps[rows] * (levels - before) / (after - before)
        longest = np.maximum(gaps[rows], np.median(gaps))

        # Each crossing once for each equation that its switch has an effect on.
        counts = np.diff(self._starts)[switches]
        crossing = np.repeat(np.arange(len(rows)), counts)
        offsets = np.arange(len(crossing)) - np.repeat(np.cumsum(counts) - counts, counts)
        equation = self._equations[self._starts[switches][crossing] + offsets]
        order = np.lexsort((when[crossing], equation))
        crossing, same = crossing[order], np.diff(equation[order]) == 0
        durations = np.diff(when[crossing]) / longest[crossing[1:]]
        brief = len(set(crossing[1:][same & (durations > _SIMULTANEOUS) & (durations < 1)]))

        # An argument that turns back so near to its switch may have crossed it between instants.
        distances = np.abs(arguments - np.round(arguments) * self._floors)
        falls, rises = distances[:-2] - distances[1:-1], distances[2:] - distances[1:-1]
        stays = (changes[:-1] == 0) & (changes[1:] == 0)
        turns = stays & (falls > 0) & (rises >= 0) & (distances[1:-1] < np.maximum(falls, rises))
        return bool(brief + turns.sum() <= _RARE * len(rows))


def _amplifying(switching: Switching, decoupled: Sequence[int]) -> tuple[list[int], SX]:
    """The places of the states whose derivative may rise with them, and their sizes if it does."""
    equations = switching.equations
    places = sorted(set(range(equations.x.numel())).difference(decoupled))
    if switching.method.fixed or not 0 < len(places) < MANY_STATES:
        return [], symbolic.column([])
    x, derivative = symbolic.take(equations.x, places), symbolic.take(equations.derivative, places)
    slopes = symbolic.column(casadi.diag(casadi.jacobian(derivative, x)))
    kept = [k for k, one in enumerate(slopes.elements()) if not one.is_constant() or float(one) > 0]
    sizes = casadi.if_else(slopes * (x != 0) > 0, casadi.fabs(x), np.nan)
    return [places[k] for k in kept], symbolic.take(sizes, kept)


def _has_spike(signals: np.ndarray) -> bool:
    """Whether a column rises and falls again by much of its range within two rows."""
    steps = np.diff(signals, axis=0)
    sizes = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:]))
    return bool(((steps[:-1] * steps[1:] < 0) & (sizes > np.ptp(signals, axis=0) / 4)).any())
