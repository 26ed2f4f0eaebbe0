"""NEES and coverage."""

import numpy as np
import pytest
from support import run

DIAGRAM = """
    blocks:
      plant: {type: Equations, period: 1, states: {a: 0, b: 0}, process_std: 1,
              updates: {a: 0.9 * a + b, b: 0.5 * b}, outputs: {sum: a + b}}
      sensors: {type: SensorArray, period: 1, noise_std: 0.5}
      filter: {type: KalmanFilter, model: plant, sensors: sensors, process_std: 1, initial_std: 1}
      score: {type: Scorer}
      part: {type: Scorer, after: 100}
    wires:
      - plant.sum -> sensors -> filter.y
      - plant.state -> score.truth
      - filter.estimate -> score.estimate
      - plant.state.b -> part.truth
      - filter.estimate.b -> part.estimate
    simulation: {stop: 5000, output_period: 1}
"""


def test_a_filter_with_the_right_noise_levels_is_consistent():
    scores = run(DIAGRAM).scores
    assert scores["score"]["nees"] == pytest.approx(1, abs=0.05)
    assert scores["score"]["coverage"] == pytest.approx(0.95, abs=0.01)
    assert scores["filter"]["nis"] == pytest.approx(1, abs=0.06)


def test_halving_every_level_makes_the_scores_four_times_as_large():
    halved = {"filter.process_std": 0.5, "filter.initial_std": 0.5, "filter.measurement_std": 0.25}
    right, wrong = run(DIAGRAM).scores, run(DIAGRAM, halved).scores
    assert wrong["score"]["nees"] == pytest.approx(4 * right["score"]["nees"])
    assert wrong["filter"]["nis"] == pytest.approx(4 * right["filter"]["nis"])
    assert wrong["score"]["coverage"] == pytest.approx(0.673, abs=0.02)


def test_nees_uses_the_whole_covariance_of_the_scored_channels():
    result = run(DIAGRAM, {"simulation.stop": 200})
    errors = result["filter.estimate"] - result["plant.state"]
    a, c, p, squares = np.array([[0.9, 1], [0, 0.5]]), np.ones(2), np.eye(2), []
    for error in errors:
        p = p - np.outer(p @ c, p @ c) / (c @ p @ c + 0.25)
        squares.append([error @ np.linalg.solve(p, error) / 2, error[1] ** 2 / p[1, 1]])
        p = a @ p @ a.T + np.eye(2)
    assert result.scores["score"]["nees"] == pytest.approx(np.mean(squares, axis=0)[0])
    assert result.scores["part"]["nees"] == pytest.approx(np.mean(squares[100:], axis=0)[1])


def test_a_held_estimate_is_not_judged_against_a_later_truth():
    scores = run(DIAGRAM, {"sensors.period": 4, "filter.process_std": 3}).scores
    sparse = {"sensors.period": 4, "filter.process_std": 3, "simulation.output_period": 4}
    assert scores["score"]["nees"] == pytest.approx(run(DIAGRAM, sparse).scores["score"]["nees"])
