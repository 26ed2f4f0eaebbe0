import csv
import json

import numpy as np
import pytest
from support import command

import senseloop

DIAGRAM = """
    blocks:
      time: {type: Clock}
      pair: {type: Constant, value: [1, 2]}
      tank: {type: Equations, states: {h: 1, T: 2}, derivatives: {h: h^2 * grow, T: 0}}
      rod: {type: ReactionDiffusion, length: 1, nodes: 3, fields: {C: {diffusion: 1, initial: 4}}}
    parameters: {grow: 0}
    record: [time, pair, tank.state, tank.state.T, rod.state, rod.state.C, rod.state.C.1]
    simulation: {stop: 2, output_period: 0.4}
    """


@pytest.fixture
def file(tmp_path):
    (tmp_path / "d.yaml").write_text(DIAGRAM)
    return tmp_path / "d.yaml"


def test_run_writes_its_files(file, tmp_path, capsys):
    out = tmp_path / "out"
    assert command(capsys, "run", file, "--out", out, "--set", "simulation.seed=7")[0] == 0
    with (out / "signals.csv").open() as table:
        header, *rows = csv.reader(table)
    nodes = ["rod.state.C.0", "rod.state.C.1", "rod.state.C.2"]
    tank = ["tank.state.h", "tank.state.T"]
    assert header == ["time", "time.out", "pair.0", "pair.1", *tank, *nodes]
    assert rows[3] == ["1.2", "1.2", "1.0", "2.0", "1.0", "2.0", "4.0", "4.0", "4.0"]
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["status"], summary["seed"]) == (1, "ok", 7)
    assert set(summary["seconds"]) == {"loading", "compiling", "running"}
    assert senseloop.build(summary["diagram"]).run().summary["seed"] == 7
    assert {path.name for path in out.iterdir()} == {
        "report.html", "signals.csv", "signals.npz", "summary.json"
    }  # fmt: skip


def test_a_saved_result_opens_whole(file, tmp_path):
    result = senseloop.load(file).run()
    result.save(tmp_path / "out", report=False)
    opened = senseloop.open_result(tmp_path / "out")
    assert list(opened) == list(result)
    for name in [*result, "rod.state.C.2", "tank.state.h"]:
        np.testing.assert_array_equal(opened[name], result[name])
        assert opened.channels(name) == result.channels(name)
    with pytest.raises(KeyError, match="'pair'"):
        opened["piar"]
    with pytest.raises(senseloop.InputError, match="no whole result"):
        senseloop.open_result(tmp_path)


def test_a_failed_run_exits_with_1_and_keeps_its_record(file, tmp_path, capsys):
    status, said = command(capsys, "run", file, "--out", tmp_path, "--set", "parameters.grow=1")
    assert status == 1
    assert "d.yaml:5: block 'tank'" in said
    kept = senseloop.open_result(tmp_path)
    assert (kept.status, list(kept.time)) == ("failed", [0, 0.4, 0.8])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "grow"], "PATH=VALUE"),
        (["--set", "parameters.grow=1,5"], "decimal comma"),
        (["--out", "d.yaml/below"], "this is a file"),
    ],
)
def test_bad_options_exit_with_2_and_write_nothing(file, capsys, monkeypatch, arguments, words):
    monkeypatch.chdir(file.parent)
    status, said = command(capsys, "run", file, *arguments)
    assert (status, list(file.parent.iterdir())) == (2, [file])
    assert words in said
