"""Checks, from values at the instants, that the solver can have missed no brief change.

Error control notices a change in the derivative if a step ends within it. No step is longer than
the time between instants, so only a change that is briefer than that can be missed.
"""

from collections.abc import Sequence

import numpy as np

from senseloop.engine import symbolic
from senseloop.engine.model import Kind
from senseloop.engine.solvers.switching import Switching

_SIMULTANEOUS = 1e-6
"""Crossings that are this share of an interval apart are those of one and the same condition."""
_RARE = 0.1
"""Brief modes are harmless if they are under this share of all: a field then grazes a switch at
a few nodes, while the nodes beside them cross it for longer."""


class Monitor:
    """`signals` are the monitored switches' arguments, then the decoupled states' forcing."""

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
        self.signals = symbolic.column([arguments, self.forcing])

    def is_safe(self, times: np.ndarray, signals: np.ndarray) -> bool:
        """Whether nothing brief shows in the `signals`, which have a row for each of the times."""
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


def _has_spike(signals: np.ndarray) -> bool:
    """Whether a column rises and falls again by much of its range within two rows."""
    steps = np.diff(signals, axis=0)
    sizes = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:]))
    return bool(((steps[:-1] * steps[1:] < 0) & (sizes > np.ptp(signals, axis=0) / 4)).any())
