"""One step of a filter: its prediction from the last stop, and the readings at this one."""

import math
from dataclasses import dataclass, replace
from typing import Self

import casadi
from casadi import SX, if_else

from senseloop.blocks.estimators.filters.augmentation import AugmentedModel
from senseloop.engine import symbolic
from senseloop.engine.parameters import Scalar
from senseloop.engine.solvers import Conditions, Interval
from senseloop.engine.symbolic import column


@dataclass(frozen=True)
class Step:
    """The filter's state is a point x of the `model`, followed by the slots for late readings.

    Each noise is a factor F of its covariance F Fᵀ.
    """

    model: AugmentedModel
    angles: tuple[int, ...]
    """The channels of `y` that wrap at ±π."""
    slot_channels: tuple[int, ...]
    sensor_noise: SX
    passes_noise: bool
    """Whether `sensor_noise` is that at the sensors, and not that of `y`."""

    started: Scalar
    """0 at the first stop, where there is nothing to predict."""
    follows_hit: Scalar
    """Whether the last stop was a hit."""
    start: Conditions
    now: Conditions
    u_ahead: SX
    """`u` ahead of this instant's hits, as in `Interval.arrival`."""
    solver_step: Scalar
    process_noise: SX
    """Accumulated over the interval."""
    centre: SX
    """The estimate of x at the last stop."""
    writes: SX
    """Which slots are copied at the last stop."""
    y: SX
    """0 where it is not `present`."""
    present: SX
    prompt: SX
    selection: SX

    @property
    def size(self) -> int:
        return int(self.model.size) + len(self.slot_channels)

    @property
    def interval(self) -> Interval:
        arrival = self.now._replace(u=self.u_ahead)
        return Interval(self.start, self.now.t, self.now.due, self.solver_step, arrival)

    def slots(self, state: SX) -> SX:
        """The slots after those that are due have been copied."""
        x, slots = symbolic.split(state, [self.model.size, len(self.slot_channels)])
        if not self.slot_channels:
            return slots
        readings = self.model.readings(x, self.start)
        if self.angles:
            readings = self._near(readings, self.model.readings(self.centre, self.start))
        return if_else(self.writes, symbolic.take(readings, self.slot_channels), slots)

    def readings(self, state: SX) -> SX:
        """What `y` would be without noise. An angle is taken within half a turn of its reading."""
        x, slots = symbolic.split(state, [self.model.size, len(self.slot_channels)])
        readings = self.model.readings(x, self.now)
        if self.slot_channels:
            readings = if_else(self.prompt, readings, casadi.densify(self.selection @ slots))
        return self._near(readings, self.y)

    def measurement_noise(self, state: SX) -> SX:
        if not self.passes_noise:
            return self.sensor_noise
        return self.model.error_gains(state[: self.model.size], self.now) @ self.sensor_noise

    def reported(self, state: SX) -> SX:
        return self.model.reported(state[: self.model.size], self.now)

    def outputs(self, state: SX) -> SX:
        return self.model.outputs(state[: self.model.size], self.now)

    def numbers(self) -> SX:
        """All that differs from step to step, as one column."""
        return column(self._varying())

    @staticmethod
    def count_of_numbers(model: AugmentedModel, slots: int, readings: int, noises: int) -> int:
        own = 1 + (model.size + slots) * noises + model.size + slots + (3 + slots) * readings
        sizes = model.propagator.sizes
        return int(2 * sum(sizes) + sizes.u + own)

    def with_numbers(self, numbers: SX) -> Self:
        values = iter(symbolic.split(numbers, [column(one).numel() for one in self._varying()]))
        start, now = (Conditions(*(next(values) for _ in Conditions._fields)) for _ in range(2))
        found = dict(zip(_VARYING, values, strict=True))
        for name in ("process_noise", "selection"):
            found[name] = found[name].reshape(getattr(self, name).shape)
        return replace(self, start=start, now=now, **found)

    def _varying(self) -> list[SX]:
        return [*self.start, *self.now, *(getattr(self, name) for name in _VARYING)]

    def _near(self, readings: SX, others: SX) -> SX:
        readings = SX(readings)
        for place in self.angles:
            turns = casadi.floor((readings[place] - others[place]) / math.tau + 0.5)
            readings[place] -= math.tau * turns
        return readings


_VARYING = (
    "started",
    "u_ahead",
    "process_noise",
    "centre",
    "writes",
    "y",
    "present",
    "prompt",
    "selection",
)
