"""The PID controller and the rate limiter."""

import numpy as np
from pydantic import Field, PrivateAttr

from senseloop.blocks.dynamics.clocked import MaybeSampled
from senseloop.blocks.maths.limited import Limited
from senseloop.engine import symbolic
from senseloop.engine.parameters import Array, PositiveNumber, PositiveVector, Scalar, Vector


class PID(MaybeSampled, Limited):
    """y = bias + kp e + ki ∫e dt + kd s / (derivative_filter · s + 1) e, within the limits.

    The input is the error e. Anti-windup is by conditional integration (clamping): the integral
    stops while y is at a limit and e would drive it further. If sampled, the integral gains
    period · e after each sample, and the derivative is a backward difference from an initial e = 0.
    """

    kp: Vector = Field(0, description="Proportional gain.")
    ki: Vector = Field(0, description="Integral gain.")
    kd: Vector = Field(0, description="Derivative gain.")
    derivative_filter: PositiveVector = Field(0.01, description="Time constant of the derivative.")
    bias: Vector = Field(0, description="Output at zero error and zero integral.")
    anti_windup: bool = Field(True, description="Whether the integral stops at a limit.")
    _terms: tuple[bool, bool] = PrivateAttr((True, True))
    """Whether it integrates and differentiates: a term without a gain has no state."""
    _clamps: bool = PrivateAttr(False)

    def prepare(self) -> None:
        super().prepare()
        self._terms = bool(self.ki.any()), bool(self.kd.any())
        self._clamps = self.anti_windup and self.has_limits()

    def initial_state(self) -> Array:
        return np.zeros(sum(self._terms) * self.outgoing[0].size)

    def output(self, t: Scalar, x: Array, u: Array) -> Array:
        return self.clipped(self._unsaturated(x, u)[0])

    def change(self, t: Scalar, x: Array, u: Array) -> Array:
        total, rate = self._unsaturated(x, u)
        if self._clamps:
            # Where that would stop and start without end, the solver slides along the limit.
            u = u * np.where(self.ki * u > 0, total < self.upper, total > self.lower)
        rates = [symbolic.column(u, self.outgoing[0].size), rate]
        slope = symbolic.column([one for one, used in zip(rates, self._terms, strict=True) if used])
        return x + self.period * slope if self.sampled else slope

    def _unsaturated(self, x: Array, u: Array) -> tuple[Array, Array]:
        """The output before the limits, and the filtered derivative of the error."""
        integral, filtered = symbolic.split(
            x, [self.outgoing[0].size * used for used in self._terms]
        )
        total, rate = self.bias + self.kp * u, 0.0
        if self._terms[0]:
            total += self.ki * integral
        if self._terms[1]:
            rate = (u - filtered) / (self.derivative_filter + (self.period if self.sampled else 0))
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
