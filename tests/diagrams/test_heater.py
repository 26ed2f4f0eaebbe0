"""The pages on analysis and on one's own data. Run this file to write the sample log anew."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.linalg import expm
from support import follow

import senseloop
from senseloop.diagrams import shipped

SAMPLE = shipped()["heater"].parent / "parts" / "heater.csv"
TRUTH = {"gain": 0.8, "tau": 150, "lag": 15, "measurement_std": 0.1, "process_std": 0.15}


def sample():
    """The log's text, and the element's true temperature."""
    gain, tau, lag, measurement_std, process_std = TRUTH.values()
    flow = np.array([[-1 / tau, 0, gain / tau], [1 / lag, -1 / lag, 0], [0, 0, 0]])
    random, state, time = np.random.default_rng(0), np.zeros(3), 0
    lines, element = ["Timestamp,Power (%),Temperature (°C)"], []
    for row in range(200):
        state[2] = [0, 60, 20, 80, 40][min((row + 35) // 45, 4)]
        reading = f"{21 + state[1] + measurement_std * random.normal():.2f}"
        stamp = datetime(2024, 3, 5, 9) + timedelta(seconds=time)
        lines.append(f"{stamp},{state[2]:.0f},{'' if row % 37 == 20 else reading}")
        element.append(21 + state[0])
        time += (step := int(random.integers(4, 7)))
        state = expm(flow * step) @ state
        state[0] += process_std * np.sqrt(step / 5) * random.normal()
    return "\n".join([*lines, ""]), np.array(element)


def test_the_sample_is_what_this_file_writes():
    assert SAMPLE.read_text("utf-8") == sample()[0]


def test_from_a_log_to_an_estimate(monkeypatch, tmp_path, capsys):
    names = follow("docs/own-data.md", monkeypatch, tmp_path)
    printed = capsys.readouterr().out
    rows = re.findall(r"  (?:parameters|filter)\.([\w\[\]]+)\S* +\S+ +(\S+) +(\S+)", printed)
    truth = TRUTH | {"start[A]": 21, "start[B]": 48}  # as in `test_historian`
    assert {name for name, *_ in rows} == set(truth)
    for name, value, error in rows:
        assert abs(float(value) - truth[name]) < 3 * float(error), name
    validated = dict(re.findall(r"  C +(nis|forecast_rmse|hold_rmse) .* (\S+) *$", printed, re.M))
    assert {name: float(value) for name, value in validated.items()} == {
        "nis": pytest.approx(1, abs=0.3),  # twice the spread of χ²/n, for 88 readings
        "forecast_rmse": pytest.approx(0.95, abs=0.01),  # as the page states
        "hold_rmse": pytest.approx(5.1, abs=0.05),
    }
    result = senseloop.open_result("results/heater-fitted")
    errors = (result["filter.estimate.H"] - sample()[1]) / result["filter.std.H"]
    assert 0.7 < np.sqrt(np.mean(errors**2)) < 1.3
    assert names["live"].time == 15


def test_the_page_on_analysis(monkeypatch, tmp_path):
    assert follow("docs/analysis.md", monkeypatch, tmp_path)["rest"]["plant.x"] == pytest.approx(1)


if __name__ == "__main__":
    SAMPLE.write_text(sample()[0], "utf-8")
