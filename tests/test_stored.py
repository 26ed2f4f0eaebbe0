"""Files that users stored must open, whole, for good. Nothing under stored/ is ever rewritten."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import senseloop

FORMAT_1 = Path(__file__).parent / "stored" / "format-1"


def test_a_result_opens_whole():
    result = senseloop.open_result(FORMAT_1 / "result")
    table = np.loadtxt(FORMAT_1 / "result" / "signals.csv", delimiter=",", skiprows=1)
    assert (np.column_stack([result.time, *result.values()]) == table).all()
    assert result.channels("rod.state.T") == ("T.0", "T.1", "T.2", "T.3", "T.4")
    assert result.summary == json.loads((FORMAT_1 / "result" / "summary.json").read_bytes())


def test_a_diagram_with_its_subsystem_and_saved_layout_gives_what_it_gave():
    stored = senseloop.open_result(FORMAT_1 / "result")
    result = senseloop.load(FORMAT_1 / "diagram.yaml").run()
    assert result["heater"][-1] == pytest.approx(1 - math.exp(-6))
    assert list(result) == list(stored)
    for name in stored:
        np.testing.assert_allclose(result[name], stored[name], atol=1e-7)
    assert result.scores["score"]["rmse"] == pytest.approx(stored.scores["score"]["rmse"])


def test_the_diagram_inside_a_summary_runs():
    stored = senseloop.open_result(FORMAT_1 / "result")
    result = senseloop.build(stored.summary["diagram"], folder=FORMAT_1).run()
    np.testing.assert_allclose(result["rod.state.T"], stored["rod.state.T"], atol=1e-7)


def test_a_live_state_carries_on():
    """It has seen the readings 3 and 6, and its prior counts as a reading of 0."""
    live = senseloop.Live(FORMAT_1 / "live.yaml")
    live.restore(FORMAT_1 / "state.json")
    assert live.step(2, reading=11)["estimate"] == pytest.approx(5)


SAMPLES = [(0.4, 2), (1.1, 2), (2.3, 1), (None, 0), (0.6, 3), (2.2, 3), (3.9, 3)]
"""The reading and the power at t = 0, 1, 2 and so on. The stored states saw the first five."""


def _textbook_kalman_filter():
    """The mean and standard deviation of the temperature and the loss in live/filters.yaml."""
    decay = math.exp(-0.5)
    transition = np.array([[decay, -2 * (1 - decay)], [0, 1]])
    mean, covariance = np.zeros(2), np.eye(2)
    for k, (reading, _) in enumerate(SAMPLES):
        if k:
            mean = transition @ mean + [2 * (1 - decay) * SAMPLES[k - 1][1], 0]
            covariance = transition @ covariance @ transition.T + np.diag([0.2**2, 0])
        if reading is not None:
            gain = covariance[0] / (covariance[0, 0] + 0.5**2)
            mean = mean + gain * (reading - mean[0])
            covariance = covariance - np.outer(gain, covariance[0])
    return mean, np.sqrt(np.diag(covariance))


@pytest.mark.parametrize("kind", ["KalmanFilter", "EKF", "UKF", "MHE", "EnKF", "ParticleFilter"])
def test_the_live_state_of_every_filter_carries_on(kind):
    live = senseloop.Live(FORMAT_1 / "live" / "filters.yaml", {"filter.active": kind})
    live.restore(FORMAT_1 / "live" / f"{kind}.json")
    for time, (reading, power) in list(enumerate(SAMPLES))[5:]:
        found = live.step(time, reading=reading, power=power)
    mean, std = _textbook_kalman_filter()
    share = 0.2 if kind in ("EnKF", "ParticleFilter") else 1e-5  # of a standard deviation
    assert found["estimate"] == pytest.approx(mean[0], abs=share * std[0])
    assert found["loss"] == pytest.approx(mean[1], abs=share * std[1])
    assert found["std"] == pytest.approx(std[0], rel=share)


def test_a_live_state_keeps_its_modes_and_what_a_delay_holds():
    """Until t = 8 the rate was -0.5 and 1.5 in turn, for 0.1 each. So the relay is on."""
    live = senseloop.Live(FORMAT_1 / "live" / "hybrid.yaml")
    live.restore(FORMAT_1 / "live" / "hybrid.json")
    assert live.step(12, rate=-0.5) == pytest.approx({"level": 2, "late": 3, "alarm": 1})
    assert live.step(15, rate=0) == pytest.approx({"level": 0.5, "late": 3.5, "alarm": 0})


def test_a_live_state_with_a_switch_and_a_spent_event_carries_on():
    """The level rose from 0 to 2 until t = 2, so the area is 2 and the event has fired."""
    live = senseloop.Live(FORMAT_1 / "live" / "switch.yaml")
    live.restore(FORMAT_1 / "live" / "switch.json")
    assert live.step(4, rate=-1) == pytest.approx({"level": 3, "area": 6, "fills": 1})
    assert live.step(7, rate=1) == pytest.approx({"level": 0, "area": 10, "fills": 1}, abs=1e-6)
    assert live.step(9, rate=1) == pytest.approx({"level": 2, "area": 12, "fills": 2})
