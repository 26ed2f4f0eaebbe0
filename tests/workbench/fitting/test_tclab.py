"""A model fitted to one test of a heater board must predict another. With -s it prints figures."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import DATA

import senseloop

AHEAD = 30
HEATER = """
parameters: {gain: 0.5, tau: 100, lag: 10, ambient: 22.84}
models:
  board:
    type: Equations
    inputs: {Q: 0}
    states: {H: ambient, T1: ambient}
    derivatives: {H: (ambient + gain * Q - H) / tau, T1: (H - T1) / lag}
blocks:
  log: {type: DataFile, path: tclab_step_test.csv}
  filter: {type: UKF, model: board, measurement_std: 0.3, process_std: {H: 0.1}, initial_std: 0.3}
wires: [log.T1 -> filter.y, log.Q1 -> filter.u]
"""


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not part of the project")
def test_the_fitted_filter_predicts_thirty_seconds_ahead(monkeypatch):
    monkeypatch.setenv("SENSELOOP_NATIVE", "never")
    noises = ["filter.measurement_std", "filter.process_std"]
    found = senseloop.build(HEATER, folder=DATA).fit(["gain", "tau", "lag", *noises])
    # The room's temperature is the first reading, in both tests.
    other = {"log.path": "tclab_sine_test_5min_period.csv", "parameters.ambient": 22.2}
    diagram = found.diagram.with_values(other)
    result, linear = diagram.run(), diagram.linearise("board")
    measured, power = result["log.T1"], result["log.Q1"]
    flow = np.vstack([np.hstack([linear.A, linear.B]), np.zeros(3)])
    steps = np.array([expm(flow * length) for length in np.diff(result.time)])

    def predicted(power_known):
        rows = np.arange(len(measured) - AHEAD)
        state = np.column_stack([result["filter.estimate"] - 22.2, power])[rows]
        for ahead in range(AHEAD):
            state[:, 2] = power[rows + ahead * power_known]
            state = np.einsum("kij,kj->ki", steps[rows + ahead], state)
        return state[:, 1] + 22.2

    planned, held, last = (
        np.sqrt(np.mean((one - measured[AHEAD:]) ** 2))
        for one in (predicted(True), predicted(False), measured[:-AHEAD])
    )
    print(found, f"RMSE: power known {planned:.3f}, held {held:.3f}; last value {last:.3f}")
    assert (found.converged, found.exact) == (True, True)
    assert planned < held < last
