"""The stirred tank of the `cstr` diagram, on Python floats, which beat numpy at five states."""

from math import exp
from typing import NamedTuple

import numpy as np

PERIOD = 0.01
NOMINAL = np.array([48, 0.234573, 600, 590.5106, 2116.79])
PROCESS_STD, INITIAL_STD = 0.0002 * NOMINAL, 0.005 * NOMINAL
MEASUREMENT_STD = np.array([0.001, 0.01, 0.01, 0.01, 0.01]) * NOMINAL


class Noise(NamedTuple):
    """A row for each sample."""

    process: np.ndarray
    measurement: np.ndarray


class Controller:
    """The three PI loops, whose set points are raised from 5 h to 10 h."""

    _LOOPS = (  # state, set point, its step, kp, ki, bias, upper limit
        (0, 48, 4, 5, 6, 40, 80),
        (2, 600, 10, 8, 8, 56.6374, 250),
        (4, 2116.79, 100, 0.1, 0.2, 10.6171, 40),
    )

    def __init__(self):
        self.integrals = [0.0] * len(self._LOOPS)

    def flows(self, sample, x):
        flows = []
        for loop, (state, level, step, kp, ki, bias, upper) in enumerate(self._LOOPS):
            error = x[state] - level - step * (500 <= sample < 1000)
            flow = bias + kp * error + ki * self.integrals[loop]
            if flow < upper if error > 0 else flow > 0:
                self.integrals[loop] += PERIOD * error
            flows.append(min(max(flow, 0), upper))
        return flows


def derivative(v, ca, t, tc, p, f, fc, fvg):
    rate = 7.08e10 * ca * exp(-29900 / 1.99 / t)
    cooling = 22500 * (t - tc)
    heating = (40 * (530 - t) - cooling / 37.5) / v + 800 * rate
    return (
        40 - f,
        40 * (0.5 - ca) / v - rate,
        heating,
        fc / 3.85 * (530 - tc) + cooling / (3.85 * 62.3),
        1.99 / 16 * t * (rate * v - fvg) + p * heating / t,
    )


def advance(x, flows, steps):
    """The state one period later, by so many steps of RK4. It is unrolled for speed."""
    v, ca, t, tc, p = x
    h = PERIOD / steps
    half, sixth = h / 2, h / 6
    for _ in range(steps):
        v1, ca1, t1, tc1, p1 = derivative(v, ca, t, tc, p, *flows)
        v2, ca2, t2, tc2, p2 = derivative(
            v + half * v1, ca + half * ca1, t + half * t1, tc + half * tc1, p + half * p1, *flows
        )
        v3, ca3, t3, tc3, p3 = derivative(
            v + half * v2, ca + half * ca2, t + half * t2, tc + half * tc2, p + half * p2, *flows
        )
        v4, ca4, t4, tc4, p4 = derivative(
            v + h * v3, ca + h * ca3, t + h * t3, tc + h * tc3, p + h * p3, *flows
        )
        v += sixth * (v1 + 2 * (v2 + v3) + v4)
        ca += sixth * (ca1 + 2 * (ca2 + ca3) + ca4)
        t += sixth * (t1 + 2 * (t2 + t3) + t4)
        tc += sixth * (tc1 + 2 * (tc2 + tc3) + tc4)
        p += sixth * (p1 + 2 * (p2 + p3) + p4)
    return v, ca, t, tc, p
