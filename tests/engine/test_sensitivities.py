import numpy as np
import pytest

import senseloop
from senseloop.engine.running.job import prepare
from senseloop.engine.running.sensitivities import Direction, sensitivities

DECAY = """
parameters: {k: 0.7}
blocks:
  plant: {type: Equations, states: {x: k}, derivatives: {x: -k * x^2}}
  sensor: {type: SensorArray, period: 0.5, noise_std: k}
  total: {type: Sum, signs: "+-"}
  gain: {type: Gain, gain: k}
wires: [plant -> sensor, plant -> total.in1, total -> gain -> total.in2]
simulation: {stop: 4, output_period: 0.5, rtol: 1e-9, step: 0.002}
"""


@pytest.mark.parametrize("solver", ["auto", "rk4", "implicit", "rosenbrock", "bdf"])
def test_through_solvers_algebraic_loops_and_noise(solver):
    diagram, k = senseloop.build(DECAY).with_values({"simulation.solver": solver}), 0.7
    job, other = (
        prepare(diagram.with_values({"parameters.k": value})._circuit, coasting=False)
        for value in (k, k + 1)
    )
    values, slopes = (r.signals() for r in sensitivities(job, [Direction.between(job, other, 1)]))
    t = values["sensor"].time[:, None]
    x, dx = k / (1 + k**2 * t), (1 - k**2 * t) / (1 + k**2 * t) ** 2
    for name, expected in {
        "plant.state": dx,
        "total": dx / (1 + k) - x / (1 + k) ** 2,
        "sensor": dx + (values["sensor"].values - x) / k,
    }.items():
        np.testing.assert_allclose(slopes[name].values, expected, atol=1e-6)
