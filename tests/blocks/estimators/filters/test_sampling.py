"""The ensemble and particle filters."""

import numpy as np
import pytest
from filter_support import filtered, linear_data, linear_filter, textbook, unit_noise, walk
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import run

from senseloop.blocks.estimators.filters.ensemble import gaspari_cohn
from senseloop.blocks.estimators.filters.ensemble import random_rotation as rotated
from senseloop.blocks.estimators.filters.particle import systematic_resampling as systematic
from senseloop.engine.errors import InputWarning


@pytest.mark.parametrize("kind", ["EnKF", "ParticleFilter"])
def test_with_more_members_each_converges_to_the_kalman_filter(kind):
    y, u = linear_data()
    means, stds, likelihood = textbook(y, u)
    few, many = (linear_filter(kind, y, u, members=count) for count in (50, 5000))
    errors = [
        np.sqrt(np.mean(((one["filter.estimate"] - means) / stds) ** 2)) for one in (few, many)
    ]
    assert errors[1] < min(errors[0] / 4, 0.05)
    assert_allclose(many["filter.std"], stds, rtol=0.1)
    assert many.scores["filter"]["log_likelihood"] == pytest.approx(likelihood, abs=0.5)


def test_the_square_root_update_is_exact_for_the_ensembles_own_spread():
    result = filtered(walk(), unit_noise("EnKF", members=5, process_std=0), [np.nan, 2])
    prior, posterior = result["filter.std"].ravel() ** 2
    assert posterior == pytest.approx(prior / (prior + 1))
    assert result["filter.estimate"].ravel()[1] == pytest.approx(2 * prior / (prior + 1))


def test_inflation_widens_the_anomalies_at_each_prediction():
    result = filtered(walk(), unit_noise("EnKF", inflation=1.1, process_std=0), [np.nan] * 4)
    std = result["filter.std"].ravel()
    assert_allclose(std / std[0], 1.1 ** np.arange(4))


def test_an_ensemble_follows_a_perfect_sensor():
    result = filtered(walk(), unit_noise("EnKF", measurement_std=0), [1, 4, 2])
    assert_allclose(result["filter.estimate"].ravel(), [1, 4, 2])
    assert_allclose(result["filter.std"], 0, atol=1e-12)


@pytest.mark.parametrize("kind", ["EnKF", "ParticleFilter"])
def test_the_seed_decides_the_draws(kind):
    runs = [filtered(walk(), unit_noise(kind), [1, 2], seed=seed) for seed in (1, 1, 2)]
    first, again, other = (one["filter.estimate"] for one in runs)
    assert (first == again).all()
    assert (first != other).all()


def test_localisation_lets_a_small_ensemble_serve_a_thousand_states():
    content = """
        blocks:
          plant:
            type: ReactionDiffusion
            length: 1
            nodes: 1000
            fields: {T: {diffusion: 1e-6, initial: 1}}
          sensors: {type: SensorArray, at: {T: [0.25]}, period: 0.1, noise_std: 0.01}
          filter: {type: EnKF, model: plant, sensors: sensors, members: 10, initial: 0,
                   initial_std: 1, localisation: 0.1}
        wires: [plant -> sensors -> filter.y]
        simulation: {stop: 0.1, output_period: 0.1}
    """
    estimate = run(content)["filter.estimate"][0]
    distance = np.abs(np.linspace(0, 1, 1000) - 0.25)
    assert np.interp(0.25, np.linspace(0, 1, 1000), estimate) == pytest.approx(1, abs=0.05)
    assert np.abs(estimate[distance > 0.1]).max() < 1e-12
    assert np.abs(estimate[distance < 0.05]).min() > 1e-6


@pytest.mark.parametrize("count", [2, 4, 30])
def test_mixing_the_members_keeps_their_mean_and_covariance(count):
    random = np.random.default_rng(0)
    anomalies = random.standard_normal((count, 5))
    anomalies -= anomalies.mean(axis=0)
    mixed = rotated(anomalies, random)
    assert_allclose(mixed.mean(axis=0), 0, atol=1e-14)
    assert_allclose(mixed.T @ mixed, anomalies.T @ anomalies, atol=1e-12)


def test_a_large_ensemble_tracks_lorenz_63_better_than_its_sensors():
    result = run("""
        blocks:
          plant:
            type: Equations
            states: {x: 1.5, y: -1.5, z: 25}
            derivatives: {x: 10 * (y - x), y: x * (28 - z) - y, z: x * y - 8 / 3 * z}
          sensors: {type: SensorArray, period: 0.25, noise_std: sqrt(2)}
          filter: {type: EnKF, model: plant, sensors: sensors, initial_std: 1.4, members: 100}
          score: {type: Scorer, after: 10}
        wires: [plant -> sensors -> filter.y, plant -> score.truth, filter -> score.estimate]
        simulation: {stop: 50, output_period: 0.25}
    """)
    assert result.scores["score"]["rmse"] < 1


def test_the_taper_is_a_correlation_function():
    nodes = np.linspace(0, 3, 200)
    assert np.linalg.eigvalsh(gaspari_cohn(np.abs(nodes[:, None] - nodes))).min() > -1e-12
    assert_allclose(
        gaspari_cohn(np.array([0, 0.5, 0.500001, 1])), [1, 5 / 24, 5 / 24, 0], atol=1e-5
    )


def test_particles_keep_both_modes_of_a_squared_reading():
    model = walk(outputs={"square": "x^2"})
    tuning = {"measures": ["square"], "members": 4000, "initial": 0.3, "initial_std": 2}
    result = filtered(model, unit_noise("ParticleFilter", **tuning), [4, np.nan])
    x = np.linspace(-10, 10, 4001)
    density = np.exp(-((x - 0.3) ** 2) / 8 - (x**2 - 4) ** 2 / 2)
    mean = np.average(x, weights=density)
    std = np.sqrt(np.average((x - mean) ** 2, weights=density))
    assert result["filter.estimate"].ravel()[0] == pytest.approx(mean, abs=0.15)
    assert result["filter.std"].ravel()[0] == pytest.approx(std, rel=0.03)


def test_particles_survive_a_sensor_far_sharper_than_their_spread():
    tuning = {"initial_std": 1000, "measurement_std": 0.01}
    result = filtered(walk(), unit_noise("ParticleFilter", **tuning), [500, np.nan])
    assert result["filter.estimate"].ravel()[0] == pytest.approx(500, abs=0.003)
    assert result["filter.std"].ravel()[0] == pytest.approx(0.01, rel=0.2)


def test_particles_for_which_the_model_fails_drop_out():
    model = walk(updates={"x": "x + 1e-12 * log(x)"})
    result = filtered(model, unit_noise("ParticleFilter", process_std=0), [np.nan] * 2)
    assert result["filter.estimate"].ravel()[1] == pytest.approx(np.sqrt(2 / np.pi), abs=0.08)


@pytest.mark.parametrize("solver", ["auto", "rk45"])
def test_a_particle_that_cannot_be_integrated_takes_no_others_with_it(solver):
    model = {"type": "Equations", "states": {"x": 0}, "derivatives": {"x": "1e-12 * log(x) - x"}}
    settings = unit_noise("ParticleFilter", process_std=0, solver=solver, members=499)
    survivors = filtered(model, settings, [np.nan] * 2)["filter.estimate"].ravel()[1]
    assert survivors == pytest.approx(np.sqrt(2 / np.pi) / np.e, rel=0.1)


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.integers(0, 50), min_size=1, max_size=30).filter(any), st.floats(0.001, 0.999))
def test_systematic_resampling_copies_each_within_one_of_its_due(counts, offset):
    weights = np.array(counts) / sum(counts)
    copies = np.bincount(systematic(weights, offset), minlength=len(weights))
    assert (np.abs(copies - len(weights) * weights) < 1).all()


LORENZ = """
    blocks:
      lorenz:
        type: Equations
        states: {x: 1.509, y: -1.531, z: 25.46}
        derivatives: {x: 10 * (y - x), y: x * (28 - z) - y, z: x * y - 8 / 3 * z}
      gauge: {type: SensorArray, period: 0.25, noise_std: sqrt(2)}
      filter: {type: ParticleFilter, model: lorenz, sensors: gauge, members: 100,
               initial_std: sqrt(2)}
    wires: [lorenz.state -> gauge -> filter.y]
    record: [lorenz.state, filter.estimate]
    simulation: {stop: 250, output_period: 0.25}
"""


def lorenz_error(result):
    errors = result["lorenz.state"] - result["filter.estimate"]
    return np.sqrt(np.mean(errors**2, axis=1))[64:].mean()


@pytest.mark.filterwarnings("ignore:.*lost track")
def test_a_hundred_particles_keep_track_of_lorenz_63():
    """The setting is DAPPER's benchmark, for which its own particle filter errs by 0.38."""
    errors = [lorenz_error(run(LORENZ, {"simulation.seed": seed})) for seed in range(6)]
    assert sum(error < 0.5 for error in errors) >= 5


def test_too_few_particles_lose_lorenz_63_and_say_so():
    with pytest.warns(InputWarning, match="lost track"):
        result = run(LORENZ, {"filter.members": 4})
    assert lorenz_error(result) > 2
    assert "diverged_at" in result.scores["filter"]
