"""The CSTR and its two shipped diagrams, against values from separate programs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import at, refusal, run

import senseloop


def case(name, values):
    return senseloop.load(name).with_values(values).run()


def test_it_starts_at_its_steady_state_and_that_is_unstable():
    content = "{blocks: {plant: {type: CSTR}}, simulation: {stop: 2, output_period: 0.5}}"
    steady = run(content)["plant.state"]
    assert_allclose(steady[1], steady[0], rtol=2e-4)
    tight = {"simulation.rtol": 1e-11}
    nudged = run(content, tight | {"plant.states": {"T": 600.0001}})["plant.state"]
    drift = (nudged - run(content, tight)["plant.state"])[:, 2]
    assert np.log(drift[4] / drift[2]) == pytest.approx(3.13, abs=0.05)


def test_steady_finds_the_published_state():
    found = run("{blocks: {plant: {type: CSTR, steady: true}}, simulation: {stop: 1}}")
    assert_allclose(found["plant.state"][-1], [48, 0.234573, 600, 590.5106, 2116.79], rtol=3e-6)


def test_a_misspelt_constant_is_refused():
    content = "{blocks: {plant: {type: CSTR, constants: {K0: 1}}}, simulation: {stop: 1}}"
    assert "Did you mean 'k0'" in refusal(content)


def test_the_trajectory_without_noise():
    result = case("cstr", {"plant.process_std": "0%"})
    expected = {
        6: [52.4903, 0.17808, 609.388, 597.405, 2206.16],
        11: [47.5097, 0.22968, 599.724, 590.991, 2118.91],
    }
    for time, state in expected.items():
        assert (
            np.abs(at(result, "plant.state", time) - state) < [1e-4, 1e-5, 1e-3, 1e-3, 0.01]
        ).all()


@pytest.mark.parametrize("name", ["cstr", "cstr-closed-loop"])
def test_over_ten_seeds_the_ukf_is_consistent_and_as_accurate_as_the_reference(name):
    scores = [case(name, {"simulation.seed": seed}).scores for seed in range(10)]
    assert np.mean([one["score"]["nees"] for one in scores]) == pytest.approx(1, abs=0.1)
    assert np.mean([one["observer"]["nis"] for one in scores]) == pytest.approx(1, abs=0.02)
    rmse = [[found["rmse"] for found in one["score"]["by_channel"].values()] for one in scores]
    percent = 100 * np.mean(rmse, axis=0) / [48, 0.234573, 600, 590.5106, 2116.79]
    assert_allclose(percent, [0.042, 0.30, 0.125, 0.105, 0.21], rtol=0.1)


@pytest.mark.parametrize("choice", ["ekf", "enkf", "particle", "mhe"])
def test_each_other_filter_holds_the_closed_loop_like_the_ukf(choice):
    ukf = case("cstr-closed-loop", {"simulation.stop": 1})
    other = case("cstr-closed-loop", {"simulation.stop": 1, "observer.active": choice})
    apart = (other["observer.estimate"] - ukf["observer.estimate"]) / ukf["observer.std"]
    assert np.sqrt(np.mean(apart**2)) < (0.05 if choice in ("ekf", "mhe") else 0.4)


def test_without_sensors_the_filter_is_said_to_diverge():
    assert 0 < case("cstr", {"sensors.dropout": [1] * 5}).scores["score"]["diverged_at"] < 6
