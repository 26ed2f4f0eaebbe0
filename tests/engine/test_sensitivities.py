import numpy as np
import pytest

import senseloop
from senseloop.engine.running import Direction, compile_job, sensitivities

DECAY = """
parameters: {k: 0.7}
blocks:
  plant: {type: Equations, states: {x: k}, derivatives: {x: -k * x^2}}
  sensor: {type: SensorArray, period: 0.5, noise_std: k}
  total: {type: Sum, signs: "+-"}
  gain: {type: Gain, gain: k}
wires: [plant -> sensor, plant -> total.in1, total -> gain -> total.in2]
simulation: {stop: 4, output_period: 0.5, rtol: 1e-9, step: 0.01}
"""
SAWTOOTH = """
parameters: {k: 0.7}
blocks:
  plant:
    {type: Equations, states: {x: 1}, derivatives: {x: -x}, events: [{when: x < k, set: {x: 1}}]}
simulation: {stop: 2, output_period: 0.5, rtol: 1e-9, step: 0.01}
"""


@pytest.fixture(autouse=True)
def _without_compiling(monkeypatch):
    monkeypatch.setenv("SENSELOOP_NATIVE", "never")


def derivatives(diagram):
    """The signals at k = 0.7, and their derivatives by k."""
    job, other = (
        compile_job(diagram.with_values({"parameters.k": k})._circuit, decouple=False)
        for k in (0.7, 1.7)
    )
    return [one.signals() for one in sensitivities(job, [Direction.between(job, other, 1)])]


@pytest.mark.parametrize("solver", ["auto", "rk4", "implicit", "rosenbrock", "bdf"])
def test_through_solvers_algebraic_loops_and_noise(solver):
    diagram, k = senseloop.build(DECAY).with_values({"simulation.solver": solver}), 0.7
    values, slopes = derivatives(diagram)
    t = values["sensor"].time[:, None]
    x, dx = k / (1 + k**2 * t), (1 - k**2 * t) / (1 + k**2 * t) ** 2
    tolerance = 0.01**2 if solver == "implicit" else 1e-6  # that one is of second order
    for name, expected in {
        "plant.state": dx,
        "total": dx / (1 + k) - x / (1 + k) ** 2,
        "sensor": dx + (values["sensor"].values - x) / k,
    }.items():
        np.testing.assert_allclose(slopes[name].values, expected, atol=tolerance)


@pytest.mark.parametrize("solver", ["auto", "rk4"])
def test_through_the_times_of_events(solver):
    diagram = senseloop.build(SAWTOOTH).with_values({"simulation.solver": solver})
    slope = derivatives(diagram)[1]["plant.state"]
    resets = slope.time // -np.log(0.7)
    expected = -resets * np.exp(-slope.time) / 0.7 ** (resets + 1)
    np.testing.assert_allclose(slope.values[:, 0], expected, atol=1e-5)


def test_machine_code_gives_the_same(monkeypatch):
    diagram = senseloop.build(SAWTOOTH.replace(", events: [{when: x < k, set: {x: 1}}]", ""))
    diagram = diagram.with_values({"plant.states.x": "k", "simulation.solver": "rk4"})
    monkeypatch.setenv("SENSELOOP_NATIVE", "always")
    slope = derivatives(diagram)[1]["plant.state"]
    np.testing.assert_allclose(slope.values[:, 0], np.exp(-slope.time))
