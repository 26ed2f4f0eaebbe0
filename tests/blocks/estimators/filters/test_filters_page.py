"""What docs/filters.md shows, and the filters of the tubular reactor."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from support import command, follow

import senseloop

PAGE = (Path(__file__).parents[4] / "docs" / "filters.md").read_text(encoding="utf-8")


def test_its_commands_find_the_valves_constant(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    diagram, commands = re.findall(r"```(?:yaml|sh)\n(.*?)```", PAGE, re.DOTALL)[:2]
    Path("tank.yaml").write_text(diagram)
    for line in commands.splitlines():
        assert command(capsys, *shlex.split(line)[1:], "--out", "out")[0] == 0
        scores = senseloop.open_result("out").scores
        assert scores["filter"]["unknowns"]["valve"] == pytest.approx(0.5, abs=0.005)
        assert "Innovations" in Path("out", "report.html").read_text("utf-8")


def test_its_live_run_takes_late_readings(tmp_path, monkeypatch):
    live = follow("docs/filters.md", monkeypatch, tmp_path)["live"]
    expected = (0.7 * np.exp(-35 / 100) + 0.8 * np.exp(-48 / 100)) / 2  # both, decayed to t = 60
    assert live.step(60, lab=None)["c"] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("choice", ["ukf", "ekf", "mhe", "particle", "enkf"])
def test_each_filter_of_the_tubular_reactor_finds_both_profiles(choice):
    values = {"observer.active": choice, "simulation.stop": 1.5, "score.after": 1}
    result = senseloop.load("tubular", values=values).run()
    assert result.scores["score"]["relative_rmse"] < 0.02
    assert np.isfinite(result["observer.estimate"]).all()
