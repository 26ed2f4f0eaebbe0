"""Every choice of a Variant on the same noise."""

import pytest
from scipy import stats
from study_support import rows_of
from support import command, run

import senseloop
from senseloop.studies.statistics import clearly_above

WALK = """
title: A <b>walk</b> of $5
blocks:
  plant: {type: Equations, period: 1, states: {x: 0}, updates: {x: x}, process_std: 1}
  sensors: {type: SensorArray, period: 1, noise_std: 2}
  observer:
    type: Variant
    choices:
      kalman: {type: KalmanFilter, model: plant, sensors: sensors, process_std: 1, initial_std: 1}
      twin: {type: EKF, model: plant, sensors: sensors, process_std: 1, initial_std: 1}
      =raw$^$: {type: Gain, gain: 1}
      wide: {type: Gain, gain: [[1], [1]]}
      blows: {type: Equations, inputs: [y], states: {x: 1}, derivatives: {x: x**2}}
  score: {type: Scorer}
wires: [plant -> sensors -> observer -> score.estimate, plant -> score.truth]
simulation: {stop: 500, output_period: 1}
"""


@pytest.fixture(scope="module")
def findings():
    return senseloop.build(WALK).compare("observer", seeds=4)


def test_the_errors_are_those_of_theory(findings):
    rows = {row["choice"]: row for row in findings.table}
    variance = (17**0.5 - 1) / 2  # solves P = R (P + Q) / (P + Q + R) for Q = 1 and R = 4
    assert rows["kalman"]["rmse"] == pytest.approx(variance**0.5, rel=0.07)
    assert rows["kalman"]["nis"] == pytest.approx(1, abs=0.1)
    assert rows["=raw$^$"]["rmse"] == pytest.approx(2, rel=0.05)
    assert rows["kalman"]["nees"] == pytest.approx(1, abs=0.15)
    assert 0 < rows["kalman"]["rmse_margin"] < 0.2 and rows["kalman"]["us_per_sample"] > 0


def test_every_choice_sees_the_noise_of_a_run_on_its_own(findings):
    errors = {(row["choice"], row["seed"]): row["score.rmse"] for row in findings.runs}
    for seed in range(4):
        alone = run(WALK, {"simulation.seed": seed}).scores["score"]["rmse"]
        assert errors["kalman", seed] == alone == pytest.approx(errors["twin", seed])


def test_a_choice_that_fails_is_a_row_that_says_why(findings):
    rows = {row["choice"]: row for row in findings.table}
    assert [row["failed"] for row in rows.values()] == [0, 0, 0, 4, 4]
    assert "2 channels" in rows["wide"]["message"]
    assert "block 'observer'" in rows["blows"]["message"]


def test_it_says_which_choices_cannot_be_told_apart(findings):
    assert "not clearly better than 'twin'." in findings.notes[-1]


@pytest.mark.parametrize("shift", [0.05, 0.1, 0.15, 0.3])
def test_clearly_means_the_paired_t_test(shift):
    first, second = [1.0, 2.0, 3.0, 4.0], [1.1 + shift, 1.9 + shift, 3.05 + shift, 3.95 + shift]
    assert clearly_above(second, first) == (stats.ttest_rel(second, first).pvalue < 0.05)


def test_the_command_writes_a_table_and_overlaid_plots(capsys, tmp_path):
    (tmp_path / "walk.yaml").write_text(WALK)
    arguments = ["compare", tmp_path / "walk.yaml", "observer", "--out", tmp_path]
    status, text = command(capsys, *arguments)
    assert status == 0 and "±" in text
    assert rows_of(tmp_path / "table.csv")[2]["choice"] == "'=raw$^$"
    page = (tmp_path / "report.html").read_text()
    assert page.count("<figure>") == 2 and "<b>" not in page
    assert "12 of 15 runs were stored" in command(capsys, *arguments, "--no-report")[1]
    assert not (tmp_path / "report.html").exists()


def test_without_a_scorer_the_recorded_signals_are_overlaid(tmp_path):
    text = """
    blocks: {input: {type: Variant, choices: {1: {type: Clock}, 2: {type: Step, time: 1}}}}
    simulation: {stop: 2}
    """
    senseloop.build(text).compare("input", seeds=1).save(tmp_path)
    assert [row["failed"] for row in rows_of(tmp_path / "table.csv")] == ["0", "0"]
    assert "<figure>" in (tmp_path / "report.html").read_text()


def test_a_filter_that_says_it_lost_track_is_named():
    notes = senseloop.load("lesson-05").compare("observer", seeds=2, workers=1).notes
    (note,) = (note for note in notes if "runs.csv" in note)
    assert note.startswith("'ekf' had a steady bias in 2 of its runs")
    blind = senseloop.load("cstr").sweep({"sensors.dropout": [0, 1]}, workers=1)
    (note,) = blind.notes
    assert note.startswith("A filter diverged in 1 of its runs")


def test_only_a_variant_can_be_compared():
    with pytest.raises(senseloop.InputError, match="Did you mean 'observer'"):
        senseloop.build(WALK).compare("obsever")


BIASED = """
blocks:
  plant: &plant
    type: Equations
    states: {P: 1000, c: 1}
    derivatives: {P: 0, c: 0}
    units: {P: Pa, c: mol/l}
  observer:
    type: Variant
    choices:
      pressure: {<<: *plant, states: {P: 1001, c: 1.2}}
      both: {<<: *plant, states: {P: 1010, c: 1.01}}
      late: {<<: *plant, states: {P: 1020, c: 3}, derivatives: {P: 1000 - P, c: 1 - c}}
  score: {type: Scorer}
wires: [plant -> score.truth, observer -> score.estimate]
simulation: {stop: 10}
"""


@pytest.mark.parametrize(
    ("by", "ranks"), [(None, "213"), ("rmse.P", "132"), ("final_relative_error", "321")]
)
def test_choices_are_ranked_without_units_or_as_asked(capsys, tmp_path, by, ranks):
    (tmp_path / "a.yaml").write_text(BIASED)
    arguments = ["compare", tmp_path / "a.yaml", "observer", "--seeds", 1, "--workers", 1]
    arguments += ["--out", tmp_path, "--no-report", *["--by", by] * bool(by)]
    _, text = command(capsys, *arguments)
    rows = rows_of(tmp_path / "table.csv")
    assert "".join(row["rank"] for row in rows) == ranks
    assert f"has the least score.{by or 'worst_relative_rmse'}" in text and "c (mol/l)" in text
    assert ("At the end of the run, 'late' had less error" in text) == (by is None)
    assert float(rows[0]["final_relative_error"]) == pytest.approx(0.2)
    assert float(rows[0]["rmse"]) == pytest.approx((1.04 / 2) ** 0.5)


@pytest.mark.parametrize("by", ["nis", "rmse.T"])
def test_a_score_that_cannot_rank_is_refused(capsys, tmp_path, by):
    (tmp_path / "a.yaml").write_text(BIASED)
    arguments = ["compare", tmp_path / "a.yaml", "observer", "--out", tmp_path, "--workers", 1]
    status, text = command(capsys, *arguments, "--by", by)
    assert status == 2 and f"cannot be ranked by '{by}'" in text
