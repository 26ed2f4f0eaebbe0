"""Grids and Monte Carlo."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from study_support import rows_of
from support import command, run
from threadpoolctl import threadpool_info, threadpool_limits

import senseloop
from senseloop.cli._studies import listed
from senseloop.engine.compiling import plan
from senseloop.plugin import Block
from senseloop.studies import local
from senseloop.studies.findings import Table
from senseloop.studies.sweep import Grid

DECAY = """
parameters: {rate: 1}
blocks:
  plant: {type: Equations, states: {x: 1}, constants: {n: 1}, derivatives: {x: -rate * x**n}}
  sensors: {type: SensorArray, period: 0.1, noise_std: 0.1}
  score: {type: Scorer}
wires: [plant -> sensors -> score.estimate, plant -> score.truth]
record: [plant.state]
simulation: {stop: 2, output_period: 0.1, seed: 7}
"""


@pytest.fixture
def decay(tmp_path):
    (tmp_path / "decay.yaml").write_text(DECAY)
    return tmp_path / "decay.yaml"


def test_each_run_has_the_closed_form_and_the_scores_of_a_run_on_its_own():
    over = {"parameters.rate": np.array([0.5, 2]), "sensors.noise_std": [0.1, "5%"]}
    rows = list(senseloop.build(DECAY).sweep(over, seeds=2).runs)
    wanted = list(itertools.product([0.5, 2], [0.1, "5%"], [7, 8]))
    assert [(*(row[path] for path in over), row["seed"]) for row in rows] == wanted
    for row, values in zip(rows, wanted, strict=True):
        alone = run(DECAY, dict(zip([*over, "simulation.seed"], values, strict=True)))
        assert row["score.rmse"] == alone.scores["score"]["rmse"]
        assert row["final.plant.state"] == pytest.approx(math.exp(-2 * values[0]), rel=1e-4)


def test_a_limit_may_be_swept_to_infinity(tmp_path):
    text = """
    blocks: {clock: {type: Clock}, limit: {type: Saturation, lower: 0, upper: 1}}
    wires: [clock -> limit]
    record: [limit]
    simulation: {stop: 2}
    """
    senseloop.build(text).sweep({"limit.upper": [1, math.inf]}, workers=1).save(tmp_path)
    found = [(row["limit.upper"], row["final.limit"]) for row in rows_of(tmp_path / "runs.csv")]
    assert found == [("1", "1.0"), ("inf", "2.0")]


def test_the_table_has_students_interval():
    findings = senseloop.build(DECAY).sweep(seeds=6)
    errors, (row,) = [row["score.rmse"] for row in findings.runs], findings.table
    low, high = stats.ttest_1samp(errors, 0).confidence_interval()
    assert row["score.rmse"] - row["score.rmse_margin"] == pytest.approx(low)
    assert row["score.rmse"] + row["score.rmse_margin"] == pytest.approx(high)


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [(600.01234, 0.002, "600.0123 ± 0.0020"), (412345.0, 19432.0, "412000 ± 19000")],
)
def test_a_mean_is_shown_to_the_second_digit_of_its_margin(value, margin, text):
    ((cell,),) = Table(lambda: [{"x": value, "x_margin": margin}]).readable(["x"])
    assert cell.split() == text.split()


def test_the_files_do_not_depend_on_the_workers(capsys, decay, tmp_path):
    for workers in (1, 3):
        over = ["--over", "parameters.rate=0:0.5:3", "--seeds", 3, "--no-report"]
        out = ["--workers", workers, "--out", tmp_path / str(workers)]
        assert command(capsys, "sweep", decay, *over, *out)[0] == 0
    assert len(rows_of(tmp_path / "1" / "runs.csv")) == 21
    for name in ("runs.csv", "table.csv", "summary.json"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "3" / name).read_bytes()


def test_workers_need_not_be_forked(monkeypatch):
    diagram = senseloop.build(DECAY)
    forked = list(diagram.sweep(seeds=3, workers=2).runs)
    monkeypatch.setattr(local, "_START_METHOD", "spawn")
    assert list(diagram.sweep(seeds=3, workers=2).runs) == forked


def test_runs_that_differ_in_values_share_one_plan(monkeypatch):
    traced, real = [], plan.Plan
    monkeypatch.setattr(plan, "Plan", lambda *given: traced.append(1) or real(*given))
    over = {"parameters.rate": [1, 2], "plant.states.x": [1, 3], "meter.noise_std": [0.1, 0.2]}
    senseloop.build(DECAY.replace("sensors", "meter")).sweep(over, seeds=2, workers=1)
    assert len(traced) == 1


@pytest.mark.parametrize("workers", [1, 2])
def test_each_worker_does_linear_algebra_in_one_thread(workers):
    class Threads(Block):
        def input_ports(self):
            return ()

        def output(self, t, x, u):
            return t

        def scores(self, recording):
            return {"most": max(pool["num_threads"] for pool in threadpool_info())}

    text = "{blocks: {blas: {type: Threads}}, simulation: {stop: 1}}"
    with threadpool_limits(2):
        findings = senseloop.build(text, plugins=[Threads]).sweep(seeds=2, workers=workers)
    assert [row["blas.most"] for row in findings.runs] == [1, 1]


def test_a_failed_or_impossible_run_is_a_row_that_says_why(capsys, decay, tmp_path):
    over = ["--over", "sensors.period=-1,0.1", "--over", "parameters.rate=1,-5"]
    arguments = [*over, "--set", "plant.constants.n=2", "--out", tmp_path]
    status, text = command(capsys, "sweep", decay, *arguments)
    rows = rows_of(tmp_path / "runs.csv")
    assert [row["status"] for row in rows] == ["error", "error", "ok", "failed"]
    assert "period" in rows[0]["message"] and "block 'plant'" in rows[3]["message"]
    assert status == 0 and "3 of 4 runs failed" in text
    assert (tmp_path / "report.html").read_text().count("<figure>") == 2
    assert command(capsys, "sweep", decay, *arguments[4:], "--over", "parameters.rate=-5")[0] == 1


@pytest.mark.parametrize(
    "over",
    [
        [],
        ["--over", "sensors.noise_std=1%,2%"],
        ["--over", "parameters.rate=1:1:9", "--over", "sensors.noise_std=0.001,0.01,1"],
    ],
)
def test_every_shape_of_sweep_has_figures(capsys, decay, tmp_path, over):
    assert command(capsys, "sweep", decay, *over, "--seeds", 2, "--out", tmp_path)[0] == 0
    assert "<figure>" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--over", "sensors.noise_sdt=1,2"], "Did you mean 'noise_std'"),
        (["--over", "sensor.period=1,2"], "Did you mean 'sensors'"),
        (["--over", "simulation.solver=rk45,bfd"], "Did you mean 'bdf'"),
        (["--over", "parameters.rate"], "no values"),
        (["--over", "parameters.rate=1,1"], "given twice"),
        (["--over", "parameters.rate=1", "--over", "parameters.rate=2"], "swept twice"),
        (["--over", "parameters.rate=1:0:2"], "Change the step"),
        (["--over", "parameters.rate=0:1e-300:1"], "Change the step"),
        (["--over", "parameters.rate=0:1:2000", "--seeds", 1000], "over the limit"),
        (["--over", "simulation.seed=1,2", "--seeds", 2], "Leave out one"),
        (["--workers", 2, "--scheduler", "unused"], "Leave out `workers`"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(capsys, decay, arguments, words):
    status, text = command(capsys, "sweep", decay, *arguments, "--out", decay.parent / "out")
    assert status == 2 and words in text
    assert not (decay.parent / "out").exists()


@given(st.lists(st.lists(st.integers(), min_size=1, max_size=4, unique=True), max_size=3))
def test_a_grid_is_the_product_of_its_axes(axes):
    grid = Grid({str(number): values for number, values in enumerate(axes)})
    assert [tuple(case.values()) for case in grid] == list(itertools.product(*axes))


def test_values_are_listed_or_stepped_exactly():
    assert listed("0:0.1:0.3", "") == [0, 0.1, 0.2, 0.3]
    assert listed("9:-4:0", "") == [9, 5, 1]
    assert listed("1e-3, 1%, ekf, [1, 2]", "") == [0.001, "1%", "ekf", [1, 2]]
