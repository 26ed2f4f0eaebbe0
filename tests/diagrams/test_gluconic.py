"""The gluconic acid reactor against the reference values of docs/gluconic.md."""

import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import command

import senseloop
from senseloop.engine.running import compile_job


def gluconic(values):
    return senseloop.load("gluconic").with_values(values).run()


@cache
def rung(name, **parameters):
    """A late observer needs another half hour to reach t = 250."""
    values = {f"parameters.{key}": value for key, value in parameters.items()}
    stop = 250 if name in ("fem", "modes") else 250.5
    values |= {"observer.active": name, "simulation.stop": stop}
    return gluconic(values)


def final_errors(result):
    by_field = result.scores["score"]["by_field"]
    return np.array([100 * by_field[name]["final_relative_error"] for name in ("X", "GA")])


def test_the_steady_state():
    reference = [
        [1.9379, 2.4026, 2.4771],
        [87.202, 105.594, 107.856],
        [25.860, 7.003, 4.667],
        [0.003864, 0.007038, 0.007371],
    ]
    found = rung("fem")["plant.state"][0].reshape(4, 61)[:, [0, 30, 60]]
    assert found[:3] == pytest.approx(np.array(reference[:3]), rel=4e-4)
    assert found[3] == pytest.approx(reference[3], rel=4e-3)  # its inlet layer is within one cell


def test_the_invariants_and_eigenvalues():
    found = rung("modes").scores["observer"]
    weights = [[row["G"], row["O2"]] for row in found["invariants"].values()]
    assert weights == pytest.approx(np.array([[1, -2], [0, 2]]))
    assert found["laplacian_eigenvalues"]["X"][:3] == pytest.approx(
        [0.7402, 11.74, 41.48], rel=2e-4
    )


def test_the_error_decays_at_the_predicted_rate():
    result = rung("fem")
    for name in ("X", "GA"):
        error = result[f"observer.estimate.{name}"] - result[f"plant.state.{name}"]
        middle, last = np.linalg.norm(error[[300, 500]], axis=1)
        assert np.log(middle / last) / 100 == pytest.approx(0.01172, abs=1e-5)
        assert result.scores["observer"]["decay_rate"][name] == pytest.approx(0.01172, abs=1e-6)


@pytest.mark.parametrize(("name", "reference"), [("fem", [0.90, 0.91]), ("improved", [1.11, 0.92])])
def test_the_error_at_250_hours(name, reference):
    assert final_errors(rung(name)) == pytest.approx(reference, abs=0.02)


def test_laplacian_modes_miss_the_reference_for_x_on_61_nodes_and_meet_it_on_181():
    coarse = final_errors(rung("modes"))
    assert coarse == pytest.approx([3.49, 0.88], abs=0.02)  # X is our figure; the reference is 3.34
    values = {"observer.active": "modes", "parameters.nodes": 181, "layout.criterion": "qr"}
    assert final_errors(gluconic(values)) == pytest.approx([3.34, 0.88], abs=0.02)


@pytest.mark.parametrize(("name", "reference"), [("sampled", [0, 0]), ("paper", [3.62 - 3.34, 0])])
def test_what_samples_and_sensors_add_to_the_error_of_the_modes(name, reference):
    added = final_errors(rung(name)) - final_errors(rung("modes"))
    assert added == pytest.approx(reference, abs=0.02)


def test_twenty_modes_meet_the_reference_within_one_node_of_one_sensor():
    """The reference does not list its sensors, and this row is the most sensitive to them."""
    placed = rung("paper", biomass_modes=20)
    sensors = placed.summary["design"]["layout"]["sensors"]
    moved = gluconic(
        {
            "observer.active": "paper",
            "parameters.biomass_modes": 20,
            "simulation.stop": 250.5,
            "sensors.placement": None,
            "sensors.measures": [name if name != "G.2" else "G.1" for name in sensors],
        }
    )
    assert final_errors(moved)[0] < 1.11 < final_errors(placed)[0]
    assert final_errors(placed) == pytest.approx([1.17, 0.88], abs=0.02)


def test_the_shipped_observer_beats_the_paper_at_its_order_and_with_its_sensors():
    result = gluconic({})
    assert final_errors(result).max() < 1.5
    assert result.scores["observer"]["differential_equations"] == 15
    assert len(result.summary["design"]["layout"]["sensors"]) == 9
    assert result.summary["design"]["layout"]["optimal"]


@pytest.mark.parametrize("name", ["fem", "modes", "sampled", "paper", "improved"])
def test_the_error_stays_within_the_bounds(name):
    recording = rung(name)._outcome.recordings["bounds"]
    predictions = recording.block.predictions(recording)[1]
    assert list(predictions) == ["X", "GA"]
    for one in predictions.values():
        assert (one.error <= one.bound).all()
    acid = predictions["GA"]
    assert (acid.error > 0.5 * acid.bound).all()


def test_samples_do_not_restart_the_plants_solver():
    job = compile_job(rung("improved")._outcome.circuit)
    assert job.plan.decoupled.size == 4 * 61


def test_the_manuals_commands_are_valid(capsys):
    text = (Path(__file__).parents[2] / "docs" / "gluconic.md").read_text("utf-8")
    lines = re.findall(r"^senseloop run (.*)", text, re.M)
    assert lines
    for line in lines:
        status, said = command(capsys, "check", *shlex.split(line))
        assert (status, "warning" in said) == (0, False), said


def test_array_sensors_serve_as_well():
    values = {"layout.subdomains": 10, "layout.count": {"G": 3, "O2": 3}}
    assert final_errors(gluconic(values)).max() < 1.5


def test_fields_that_hide_a_reaction_are_refused_with_those_that_would_do():
    values = {"observer.active": "fem", "sensors.measures": ["GA", "O2"]}
    with pytest.raises(senseloop.InputError) as caught:
        gluconic(values)
    assert "X, G cannot be found from GA, O2" in str(caught.value)
    assert "[X, GA], [GA, G], [X, O2], [G, O2], [X, G]." in str(caught.value)
