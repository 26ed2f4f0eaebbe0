"""Each lesson is run as shipped, and with each change that its own description proposes."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

import senseloop
from senseloop.cli._options import assignments
from senseloop.diagrams import shipped
from senseloop.loading.draft import Draft

MANUAL = (Path(__file__).parents[2] / "docs" / "lessons.md").read_text("utf-8")
LESSONS = [name for name in shipped() if name.startswith("lesson-")]


def changes(name):
    return re.findall(r"`--set ([^`]+)`", Draft.of_file(name).document.data["description"])


def runs(name, **values):
    settings = [{}, *(assignments([change], "--set") for change in changes(name))]
    return [senseloop.load(name, values | setting).run() for setting in settings]


def score(result, name, channel=None):
    scores = result.scores["score"]
    return (scores["by_channel"][channel] if channel else scores)[name]


def error(result):
    return result["observer.estimate"] - result["plant.state"]


@pytest.mark.parametrize("name", LESSONS)
def test_a_lesson_has_its_parts_and_its_line_in_the_manual(name):
    data = Draft.of_file(name).document.data
    assert re.match(r"\*\*[^*]+\?\*\*.*\*\*Change\*\*.*\*\*See\*\*", data["description"], re.S)
    (line,) = (line for line in MANUAL.splitlines() if line.startswith(f"| `{name}`"))
    assert all(words in line for words in [data["title"], *changes(name)])


def test_a_model_alone_drifts():
    alone, pulled = runs("lesson-01")
    assert error(alone) == pytest.approx(0.02 * alone.time, abs=1e-4)
    assert error(pulled)[pulled.time > 5].mean() == pytest.approx(0.02, abs=0.003)


def test_gain_buys_speed_with_noise():
    low, high = runs("lesson-02")
    # The error of 20 decays at gain + 1/10 to 5 % of about 50.
    assert score(low, "settling_time") == pytest.approx(np.log(20 / 2.5) / 0.4, abs=0.5)
    assert score(high, "settling_time") < 1
    assert 3 < score(high, "rmse") / score(low, "rmse") < 5


def test_only_the_lower_sensor_observes_both_tanks():
    upper, lower = runs("lesson-03")
    assert score(upper, "rmse", "upper") < 0.02
    assert abs(error(upper)[:, 1]).min() > 0.95
    assert upper["observer.std.lower"].min() >= 1 - 1e-9
    assert score(lower, "max_error") < 0.1


def test_a_filter_told_too_little_noise_is_overconfident():
    right, wrong = runs("lesson-04")
    assert score(right, "coverage") == pytest.approx(0.95, abs=0.03)
    assert score(wrong, "coverage") < 0.2
    assert score(wrong, "rmse") > 2 * score(right, "rmse")
    assert right.scores["observer"]["nis"] == pytest.approx(1, abs=0.15)
    assert wrong.scores["observer"]["nis"] == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_ekf_overshoots_and_sticks_where_the_ukf_converges(seed):
    ekf, ukf = runs("lesson-05", **{"simulation.seed": seed})
    # The tangent of exp((T - 300) / 10) at 300 meets the first reading at 300 + 10 (e^1.5 - 1).
    assert ekf["observer.estimate"][0] == pytest.approx(300 + 10 * np.expm1(1.5), abs=2)
    assert error(ekf).min() > 3
    assert score(ekf, "coverage") == 0
    assert score(ukf, "max_error") < 0.2


def test_placed_sensors_beat_evenly_spaced_ones():
    even, placed = runs("lesson-06")
    assert even.summary["design"]["basis"]["energy"] > 0.999
    assert score(even, "relative_rmse") == pytest.approx(4, abs=0.5)
    assert score(placed, "relative_rmse") < 0.03


def test_the_asymptotic_observer_needs_no_kinetics():
    ekf, asymptotic = runs("lesson-07")
    assert error(ekf)[ekf.time > 40, 0].max() < -0.5
    assert error(asymptotic)[:, 0] == pytest.approx(np.exp(-asymptotic.time / 10), abs=0.06)


def test_a_loop_holds_the_estimate_and_not_the_truth():
    clean, fouled = runs("lesson-08")
    assert clean["plant.state.product"][-1] == pytest.approx(60, abs=0.2)
    assert fouled["observer.estimate.product"][-1] == pytest.approx(60, abs=0.2)
    assert fouled["plant.state.product"][-1] == pytest.approx(56, abs=0.5)
    assert clean.scores["observer"]["nis"] < 1.2 < 5 < fouled.scores["observer"]["nis"]


def test_a_rough_sensor_upstream_is_worth_more_than_a_fine_one_at_the_outlet():
    step = expm(0.1 * (np.eye(3, k=-1) - np.eye(3)) / 2)

    def riccati_rmse(tanks, stds):
        reads, noise = np.eye(3)[tanks], np.diag(np.square(stds))
        prior = solve_discrete_are(step.T, reads.T, np.diag([0.01, 0, 0]), noise)
        taken = prior @ reads.T @ np.linalg.solve(reads @ prior @ reads.T + noise, reads @ prior)
        return np.sqrt(np.trace(prior - taken) / 3)

    present, better, another = found = [score(result, "rmse") for result in runs("lesson-09")]
    networks = [([2], [0.1]), ([2], [0.01]), ([2, 0], [0.1, 0.2])]
    assert found == pytest.approx([riccati_rmse(*one) for one in networks], rel=0.15)
    assert another < better < present


def test_the_innovations_point_at_the_drifting_sensor_and_a_gate_shuts_it_out():
    sound = senseloop.load("lesson-10").run()
    _, drifting, gated = runs("lesson-10", **{"parameters.drift": 0.1})
    assert sound.scores["observer"]["nis"] == pytest.approx(1, abs=0.15)
    late = drifting.time > 70
    # The drift averages 4.5 there, and the estimate follows the mean of three readings.
    innovations = drifting["observer.innovation"][late].mean(axis=0)
    assert innovations == pytest.approx([-1.5, -1.5, 3], abs=0.2)
    assert abs(error(gated)[late].mean()) < 0.15 and gated.scores["observer"]["rejected"] > 150
