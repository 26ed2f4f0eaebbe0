"""The PID controller and the rate limiter."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.dynamics.clocked import MaybeSampled
from senseloop.blocks.maths.limited import Limited
from senseloop.engine import symbolic
from senseloop.engine.core import Port
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import Array, PositiveNumber, PositiveVector, Scalar, Vector


class PID(MaybeSampled, Limited):
    """y = bias + kp e + ki ∫e dt + kd s / (derivative_filter · s + 1) e, within the limits.

    The input is the error e. Anti-windup is by conditional integration (clamping): the integral
    stops while y is at a limit and e would drive it further. If sampled, the integral gains
    period · e after each sample, and the derivative is a backward difference from an initial e = 0.

    With `derivative_on: measurement`, there is a second input, `measurement`. The derivative takes
    minus that in place of e, so a step of the set point gives no derivative kick.
    """

    kp: Vector = Field(0, description="Proportional gain.")
    ki: Vector = Field(0, description="Integral gain.")
    kd: Vector = Field(0, description="Derivative gain.")
    derivative_filter: PositiveVector = Field(0.01, description="Time constant of the derivative.")
    bias: Vector = Field(0, description="Output at zero error and zero integral.")
    anti_windup: bool = Field(True, description="Whether the integral stops at a limit.")
    initial_integral: Vector = Field(0, description="The term ki ∫e dt at the start.")
    derivative_on: Literal["error", "measurement"] = Field(
        "error", description="What is differentiated. For `measurement`, e is set point minus that."
    )
    initial_measurement: Vector | None = Field(
        None, description="For a derivative on the measurement: its value before the start."
    )
    _initial: Vector = PrivateAttr()
    _terms: tuple[bool, bool] = PrivateAttr((True, True))
    """Whether it integrates and differentiates: a term without a gain has no state."""
    _clamps: bool = PrivateAttr(False)

    def input_ports(self) -> Sequence[Port]:
        return [Port("in"), *[Port("measurement")] * (self.derivative_on == "measurement")]

    def prepare(self) -> None:
        super().prepare()
        if ((self.ki == 0) & (self.initial_integral != 0)).any():
            message = "there is no integral where `ki` is 0. Use `bias`."
            raise InputError(message, key=("initial_integral",))
        if (self.derivative_on == "measurement") != (self.initial_measurement is not None):
            raise InputError(
                "`derivative_on: measurement` needs `initial_measurement`, the measurement's "
                "value at the start. Give both or neither.",
                key=("initial_measurement",),
            )
        self._terms = bool(self.ki.any()), bool(self.kd.any())
        self._clamps = self.anti_windup and self.has_limits()
        starts = np.zeros((2, self.common_size()))
        starts[0] = self.initial_integral / np.where(self.ki == 0, 1, self.ki)
        starts[1] -= 0 if self.initial_measurement is None else self.initial_measurement
        self._initial = starts[list(self._terms)].ravel()

    def initial_state(self) -> Array:
        return self._initial if any(self._terms) else []

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.clipped(self._unsaturated(x, u)[0])

    def change(self, t: Scalar, x: Array, u: Array) -> Array:
        total, rate = self._unsaturated(x, u)
        e = self.split(u)[0]
        if self._clamps:
            # Where that would stop and start without end, the solver slides along the limit.
            e = e * np.where(self.ki * e > 0, total < self.upper, total > self.lower)
        rates = [symbolic.column(e, self.outgoing[0].size), rate]
        slope = symbolic.column([one for one, used in zip(rates, self._terms, strict=True) if used])
        return x + self.period * slope if self.sampled else slope

    def _unsaturated(self, x: Array, u: Array) -> tuple[Array, Array]:
        """The output before the limits, and the filtered derivative."""
        e, *measurement = self.split(u)
        integral, filtered = symbolic.split(
            x, [self.outgoing[0].size * used for used in self._terms]
        )
        total, rate = self.bias + self.kp * e, 0.0
        if self._terms[0]:
            total += self.ki * integral
        if self._terms[1]:
            change = (-measurement[0] if measurement else e) - filtered
            rate = change / (self.derivative_filter + (self.period if self.sampled else 0))
            total += self.kd * rate
        return total, rate


class RateLimiter(MaybeSampled):
    """y follows u, but rises and falls no faster than the given rates.

    If continuous, dy/dt = (u - y) / lag within those rates. If sampled, y moves by up to a rate
    times the period at each sample, and has no lag.
    """

    rising: PositiveVector = Field(description="Fastest rise per unit of time.")
    falling: PositiveVector | None = Field(None, description="Fastest fall; `rising` if absent.")
    initial: Vector = Field(0, description="Output at the start.")
    lag: PositiveNumber = Field(1e-6, description="If continuous: how closely y follows a slow u.")

    def initial_state(self) -> Array:
        return self.initial

    def initial_output(self) -> Array:
        return self.initial

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.change(t, x, u) if self.sampled else x

    def change(self, t: Scalar, x: Array, u: Array) -> Array:
        falling = self.rising if self.falling is None else self.falling
        if self.sampled:
            return np.clip(u, x - falling * self.period, x + self.rising * self.period)
        return np.clip((u - x) / self.lag, -falling, self.rising)
