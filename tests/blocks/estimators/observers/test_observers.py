"""The design steps and observers together, on a rod whose exact solution has two modes."""

import numpy as np
import pytest
import scipy.linalg
import yaml
from support import at

import senseloop
from senseloop.blocks.design.reduction.basis import SnapshotSet, pod
from senseloop.blocks.design.reduction.reconstruction import Reconstruction
from senseloop.blocks.grid import Grid

ROD = """
type: ReactionDiffusion
length: 1
nodes: 21
fields:
  T: {diffusion: 0.02, initial: sin(pi*z) + 0.5*sin(2*pi*z), left: {value: 0}, right: {value: 0}}
"""
DIAGRAM = """
design:
  training: {type: Snapshots, diagram: training.yaml, signal: plant.state}
  basis: {type: POD, snapshots: training, modes: 2, inner_product: mass}
  layout: {type: Placement, basis: basis, count: 3}
  reduced: {type: Galerkin, model: plant, basis: basis}
blocks:
  sensors: {type: SensorArray, placement: layout, period: 0.1}
  observer: {type: Reconstructor, basis: basis, sensors: sensors}
wires: [plant.state -> sensors -> observer.y]
record: [plant.state, sensors, observer.estimate]
simulation: {stop: 3, output_period: 0.1, rtol: 1e-9}
"""
LUENBERGER = {"type": "Luenberger", "model": "reduced", "sensors": "sensors"}
CONTINUOUS = {"type": "SensorArray", "placement": "layout"}


@pytest.fixture
def rod(tmp_path):
    def run(values=None, record=(), **blocks):
        diagram = yaml.safe_load(DIAGRAM)
        plant = {"plant": yaml.safe_load(ROD)}
        training = {"blocks": plant, "simulation": diagram["simulation"]}
        (tmp_path / "training.yaml").write_text(yaml.safe_dump(training))
        diagram["blocks"] |= plant | blocks
        diagram["record"] += record
        (tmp_path / "rod.yaml").write_text(yaml.safe_dump(diagram))
        return senseloop.load(tmp_path / "rod.yaml", values=values).run()

    return run


def error(result):
    return np.abs(result["observer.estimate"] - result["plant.state"]).max(axis=1)


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"training.positions": [0.13, 0.4, 0.62, 0.9]},
        {"layout.subdomains": 5, "layout.count": 1},
        {"sensors.placement": None, "sensors.at": {"T": [0.33, 0.71]}},
        {"sensors.placement": None, "sensors.at": {"T": [0.33, 0.71]}, "observer.sensors": None},
        {"sensors.placement": None, "sensors.measures": ["T.4", "T.11"]},
        {"sensors.period": None},
    ],
)
def test_least_squares_recovers_a_state_that_lies_in_the_basis(rod, values):
    assert error(rod(values)).max() < 1e-6


def test_sensors_between_nodes_interpolate(rod):
    result = rod({"sensors.placement": None, "sensors.at": {"T": [0.33, 0.71]}})
    profile = at(result, "plant.state", 1)
    expected = np.interp([0.33, 0.71], np.linspace(0, 1, 21), profile)
    assert at(result, "sensors", 1) == pytest.approx(expected)


def test_missing_readings_are_left_out_and_with_none_the_estimate_holds(rod):
    result = rod({"sensors.dropout": 0.5})
    present = np.sum(~np.isnan(result["sensors"]), axis=1)
    assert error(result)[present >= 2].max() < 1e-6
    blind = np.flatnonzero(present[1:] == 0) + 1
    estimate = result["observer.estimate"]
    assert len(blind) and np.array_equal(estimate[blind], estimate[blind - 1])


def test_the_bayesian_block_equals_the_function_for_any_readings_present(rod):
    values = {"sensors.dropout": 0.4, "sensors.noise_std": 0.1, "observer.method": "bayesian"}
    result = rod(values, ["observer.std"])
    grid = Grid(result.channels("plant.state"), ("T",) * 21, np.linspace(0, 1, 21))
    basis = pod(SnapshotSet(grid, result.time, result["plant.state"], grid), modes=2, mass=True)
    places = grid[[grid.index[name] for name in result.channels("sensors")]]
    fit = Reconstruction.bayesian(basis, places, 0.1)
    np.testing.assert_allclose(result["observer.estimate"], fit(result["sensors"]), atol=1e-6)
    expected = [fit.std(~np.isnan(row)) for row in result["sensors"]]
    np.testing.assert_allclose(result["observer.std"], expected, atol=1e-6)


def test_galerkin_on_an_invariant_subspace_is_exact(rod):
    result = rod(observer=LUENBERGER | {"gain": [[0, 0, 0]] * 2}, sensors=CONTINUOUS)
    assert error(result).max() < 1e-6


def test_a_basis_and_layout_carry_over_to_a_finer_mesh(rod):
    result = rod({"plant.nodes": 41}, observer=LUENBERGER | {"alpha": 30}, sensors=CONTINUOUS)
    assert result["observer.estimate"].shape[1] == 41 and error(result).max() < 0.02


def test_the_error_decays_at_the_mirrored_rates(rod):
    result = rod(observer=LUENBERGER | {"alpha": 2, "initial": 0}, sensors=CONTINUOUS)
    slow, fast = (0.02 * 2 * 20**2 * (1 - np.cos(k * np.pi / 20)) for k in (1, 2))
    differences = (result["observer.estimate"] - result["plant.state"])[:10]
    step = np.linalg.lstsq(differences[:-1, [5, 15]], differences[1:, [5, 15]])[0]
    rates = np.sort(np.log(np.linalg.eigvals(step)) / 0.1)
    assert rates == pytest.approx([slow - 4, fast - 4], rel=1e-4)


def test_the_whole_mesh_serves_as_the_model_with_measures_for_sensors(rod):
    places = ["T.4", "T.11"]
    observer = {"type": "Luenberger", "model": "plant", "measures": places, "alpha": 3}
    sensors = {"type": "SensorArray", "measures": places}
    errors = error(rod(observer=observer | {"initial": 0}, sensors=sensors))
    assert errors[0] > 1 and errors[-1] < 10 * np.exp(-3 * 3)


@pytest.mark.parametrize("offset", [1, 9])
def test_until_the_first_sample_nothing_pulls(rod, offset):
    errors = error(rod({"sensors.offset": offset}, observer=LUENBERGER | {"alpha": 2}))
    assert errors[: 10 * offset + 1].max() < 1e-6
    assert (errors[10 * offset + 1 :] > 1e-5).all()  # held samples lag


def test_without_alpha_the_bound_is_used_and_missing_readings_do_no_harm(rod):
    observer = LUENBERGER | {"snapshots": "training", "initial": {"T": 0}}
    result = rod({"sensors.dropout": 0.2, "plant.fields.T.source": "-0.01*T^3"}, observer=observer)
    scores = result.scores["observer"]
    assert scores["alpha"] > scores["alpha_bound"] > scores["linear_norm"]
    assert 0 < scores["lipschitz"] < 0.03 * 1.3**2
    assert error(result)[-1] < 0.1 * error(result)[0]


@pytest.mark.parametrize("sampled", [False, True])
def test_a_given_gain_on_a_linear_model(sampled):
    motion = {"a": "0.5*a + b", "b": "-0.3*a"}
    plant = {"type": "Equations", "states": {"a": 1, "b": 2}}
    plant |= {"updates": motion, "period": 1} if sampled else {"derivatives": motion}
    observer = LUENBERGER | {"model": "plant", "gain": [1, 0.2], "initial": 0}
    result = senseloop.build(
        {
            "blocks": {
                "plant": plant,
                "sensors": {"type": "SensorArray", "measures": ["a"]},
                "observer": observer,
            },
            "wires": ["plant.state -> sensors -> observer.y"],
            "record": ["plant.state", "observer.estimate"],
            "simulation": {"stop": 3, "output_period": 1, "rtol": 1e-9},
        }
    ).run()
    closed = np.array([[-0.5, 1], [-0.5, 0]])
    flow = np.linalg.matrix_power(closed, 3) if sampled else scipy.linalg.expm(3 * closed)
    found = at(result, "plant.state", 3) - at(result, "observer.estimate", 3)
    assert found == pytest.approx(flow @ [1, 2], abs=1e-6)


@pytest.mark.parametrize(
    ("values", "blocks", "message"),
    [
        ({"training.signal": "plnt.state"}, {}, "Did you mean 'plant'"),
        ({"training.signal": "plant.state.C"}, {}, "channel 'C'"),
        ({"training.after": 9}, {}, "times run from 0 to 3"),
        ({"training.positions": [0.5, 2]}, {}, "position 2 is outside 'T'"),
        ({"training.positions": 0.5}, {}, "a count of positions"),
        ({"training.diagram": None}, {}, "give either"),
        (
            {"plant.length": 2, "plant.nodes": 11},
            {},
            "had 'T' from 0 to 1, but here it runs from 0 to 2",
        ),
        ({"sensors.placement": None, "sensors.measures": ["T.3"]}, {}, "only 1 of the 2 modes"),
        ({}, {"observer": LUENBERGER}, "give `alpha`, or"),
        ({}, {"observer": LUENBERGER | {"alpha": 0.1}}, "Take alpha above"),
        ({}, {"observer": LUENBERGER | {"gain": [1, 2]}}, "the gain is 1 by 2"),
        ({}, {"observer": LUENBERGER | {"alpha": 5, "initial": [1, 2, 3]}}, "there are 3 values"),
    ],
)
def test_refusals(rod, values, blocks, message):
    with pytest.raises(senseloop.InputError, match=message):
        rod(values, **blocks)
