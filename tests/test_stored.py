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
