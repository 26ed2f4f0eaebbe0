"""A model fitted to one test of a heater board must predict another, as docs/own-data.md says."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from support import DATA, ROOT

import senseloop
from senseloop.cli import main

AHEAD = 30
PAGE = (ROOT / "docs/own-data.md").read_text(encoding="utf-8")


@pytest.mark.skipif(not DATA.is_dir(), reason="the measured data are not part of the project")
def test_the_forecast_is_that_of_the_matrix_exponential(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("SENSELOOP_NATIVE", "never")
    monkeypatch.chdir(tmp_path)
    for path in DATA.glob("tclab_*.csv"):
        shutil.copy(path, tmp_path)
    text, line = re.search(r"(# tclab.yaml.*?)```\s*```console\n(.*?)```", PAGE, re.S).groups()
    Path("tclab.yaml").write_text(text, encoding="utf-8")
    assert main(shlex.split(line.replace("\\\n", " "))[1:]) == 0
    printed = [float(one) for one in re.findall(r"_rmse of T1 +(\S+)", capsys.readouterr().out)]

    other = {"log.path": "tclab_sine_test_5min_period.csv", "parameters.ambient": 22.2}
    diagram = senseloop.load("tclab-fitted.yaml", values=other)
    result, linear = diagram.run(), diagram.with_values({"board.inputs": {"Q": 0}})
    linear = linear.linearise("board")
    flow = np.vstack([np.hstack([linear.A, linear.B]), np.zeros(3)])
    state = np.column_stack([result["filter.estimate"] - 22.2, result["log.Q1"]])[:-AHEAD]
    measured, predicted = result["log.T1"], state @ expm(flow * AHEAD)[1] + 22.2
    errors = [
        np.sqrt(np.mean((one - measured[AHEAD:]) ** 2)) for one in (predicted, measured[:-AHEAD])
    ]
    assert printed == pytest.approx(errors, rel=0.01)  # The rows are 0.98 to 1.02 s apart.
    assert printed == pytest.approx([0.66, 5.35], abs=0.005)
