"""What all filters share: timing, models, sensors and options."""

import warnings

import numpy as np
import pytest
from filter_support import EXACT, filtered, textbook, unit_noise, walk
from numpy.testing import assert_allclose
from support import failure, refusal, run

import senseloop
from senseloop.engine.errors import InputWarning
from senseloop.engine.model.definitions import Resolution
from senseloop.engine.running import compile_job

EVERY = [*EXACT, "EnKF", "ParticleFilter"]
ONE = np.eye(1)


def scalar_textbook(y, u=None, a=1.0, b=0.0, q=1.0):
    y = np.array(y, float).reshape(len(y), -1)
    u = np.zeros((len(y), 1)) if u is None else np.reshape(u, (-1, 1))
    a, b, q = (np.reshape(m, (-1, 1, 1)) if np.ndim(m) else m * ONE for m in (a, b, q))
    return textbook(y, u, a, b, np.ones((y.shape[1], 1)), q, np.eye(y.shape[1]), np.zeros(1), ONE)


def column(result, name):
    return result[name].ravel()


@pytest.mark.parametrize("kind", EVERY)
def test_estimate_to_controller_to_input_is_no_algebraic_loop(kind, monkeypatch):
    monkeypatch.delattr(Resolution, "_solve")  # Solving a false loop would give the same numbers.
    result = run(f"""
        blocks:
          plant: {{type: Equations, inputs: [u], states: {{x: 1}}, derivatives: {{x: u}}}}
          sensors: {{type: SensorArray, period: 0.5}}
          filter: {{type: {kind}, model: plant, sensors: sensors, initial_std: 1e-9,
                   measurement_std: 1}}
          control: {{type: Gain, gain: -1}}
        wires:
          - plant.state -> sensors -> filter.y
          - filter.estimate -> control -> plant.u
          - control -> filter.u
        simulation: {{stop: 3, output_period: 0.5}}
    """)
    assert_allclose(column(result, "plant.state"), 0.5 ** np.arange(7), atol=1e-8)
    assert_allclose(column(result, "filter.estimate"), 0.5 ** np.arange(7), atol=1e-8)


TWO_RATES = """
    models:
      model: {type: Equations, states: {x: 0}, derivatives: {x: 0}}
    blocks:
      truth: {type: Clock}
      fast: {type: SensorArray, period: 2, noise_std: 1}
      slow: {type: SensorArray, period: 3, offset: 1, noise_std: 1}
      both: {type: Mux}
      filter: {type: UKF, model: model, sensors: [fast, slow], process_std: 1, initial_std: 1}
    wires: [truth -> fast -> both.in1, truth -> slow -> both.in2, both -> filter.y]
    simulation: {stop: 12, output_period: 1}
"""


@pytest.mark.parametrize("period", [None, 1])
def test_arrays_at_two_rates_count_each_reading_once(period):
    result = run(TWO_RATES, period and {"filter.period": period})
    time = np.arange(13)
    y = np.where(np.column_stack([time % 2 == 0, time % 3 == 1]), result["both"], np.nan)
    means, stds, _ = scalar_textbook(y, q=1 if period else 0.5)
    hits = np.isfinite(y).any(axis=1)
    assert_allclose(column(result, "filter.estimate")[hits], means[hits, 0])
    assert_allclose(column(result, "filter.std")[hits], stds[hits, 0])
    assert result.scores["filter"]["readings"] == 11


def test_a_sampled_model_takes_each_of_its_steps_across_a_gap():
    model = walk(updates={"x": "0.8 * x + u"}, inputs=["u"])
    result = filtered(model, unit_noise("EKF"), [1, 2, 3, 4], [1, 0, 2, 0], [0, 1, 5, 6])
    means, stds, _ = scalar_textbook([1, 2, *[np.nan] * 3, 3, 4], [1, 0, 0, 0, 0, 2, 0], 0.8, 1)
    assert_allclose(column(result, "filter.estimate"), means[[0, 1, 5, 6], 0])
    assert_allclose(column(result, "filter.std"), stds[[0, 1, 5, 6], 0])


@pytest.mark.parametrize("kind", ["EKF", "UKF"])
def test_a_filter_may_be_slower_than_its_sampled_model(kind):
    model = walk(updates={"x": "0.9 * x + t"}, period=0.1)
    times = 0.3 * np.arange(5)
    result = filtered(model, unit_noise(kind, period=0.3), [1, 2, 3, 4, 5], times=times)
    forcing = 0.81 * times + 0.9 * (times + 0.1) + times + 0.2
    means, _, _ = scalar_textbook([1, 2, 3, 4, 5], forcing, 0.9**3, 1)
    assert_allclose(column(result, "filter.estimate"), means[:, 0])


def test_until_its_first_hit_it_shows_its_first_guess():
    result = run("""
        blocks:
          plant: {type: Equations, states: {x: 5}, updates: {x: 2 * x}, period: 1, offset: 2}
          sensors: {type: SensorArray, period: 1, offset: 1, dropout: 1}
          filter: {type: EKF, model: plant, sensors: sensors, initial_std: 3}
        wires: [plant -> sensors -> filter.y]
        simulation: {stop: 3, output_period: 1}
    """)
    assert_allclose(result["filter.estimate"], result["plant.state"])
    assert_allclose(column(result, "filter.std"), [3, 3, 3, 6])


def test_an_unwired_input_takes_the_models_default():
    model = walk(updates={"x": "x + u"}, inputs={"u": 2})
    result = filtered(model, unit_noise("UKF"), [np.nan] * 3)
    assert_allclose(column(result, "filter.estimate"), [0, 2, 4])
    assert_allclose(column(result, "filter.std"), np.sqrt([1, 2, 3]))
    assert result.scores["filter"] == {"log_likelihood": 0, "nis": None, "readings": 0}


@pytest.mark.parametrize("kind", EXACT)
def test_a_reading_that_follows_the_input_at_once_sees_the_present_one(kind):
    model = walk(inputs=["u"], outputs={"y": "x + 3 * u"})
    u = np.array([1.0, -2, 5])
    result = filtered(model, unit_noise(kind, measures=["y"]), 1 + 3 * u, u)
    assert_allclose(column(result, "filter.estimate"), scalar_textbook([1, 1, 1])[0][:, 0])


def test_a_transfer_function_is_a_model():
    model = {"type": "TransferFunction", "numerator": [2], "denominator": [1, 1]}
    settings = unit_noise("EKF", measures=["out"], process_std=0.5, initial_std=0.5)
    result = filtered(model, settings, [1, 2, 1], [1, 0, 0])
    means, stds, _ = scalar_textbook([1, 2, 1], [1, 0, 0], np.exp(-1), 2 - 2 * np.exp(-1))
    assert_allclose(column(result, "filter.estimate"), means[:, 0], rtol=1e-6)
    assert_allclose(column(result, "filter.std"), stds[:, 0], rtol=1e-6)


def test_a_subsystem_is_a_model_whose_constants_can_be_estimated(tmp_path):
    (tmp_path / "tanks.yaml").write_text("""
        inputs: [feed]
        blocks:
          upper: {type: Equations, inputs: [q], constants: {k: 0.5}, states: {h: 0},
                  derivatives: {h: q - k * h}}
          lower: {type: Integrator}
        wires: [feed -> upper, upper.state -> lower]
        outputs: {total: lower}
    """)
    (tmp_path / "main.yaml").write_text("""
        blocks:
          feed: {type: Constant, value: 1}
          plant: {type: Subsystem, diagram: tanks.yaml}
          sensors: {type: SensorArray, period: 0.2, noise_std: 0.001}
          filter:
            type: UKF
            model: plant
            sensors: sensors
            initial_std: {lower: 0.01}
            unknowns: {upper.k: {initial: 0.6, initial_std: 0.1}}
        wires: [feed -> plant, plant.total -> sensors -> filter.y, feed -> filter.u]
        simulation: {stop: 10}
    """)
    result = senseloop.load(tmp_path / "main.yaml").run()
    assert result.channels("filter.estimate") == ("lower", "upper.h")
    assert result.scores["filter"]["unknowns"]["upper.k"] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("port", "reading"), [("plant", 30), ("plant.out", 30), ("plant.state", 3)]
)
def test_sensors_read_the_output_that_their_wire_starts_from(port, reading):
    result = run(f"""
        blocks:
          u: {{type: Constant, value: 0}}
          plant: {{type: StateSpace, A: 0, B: 0, C: 10, initial: 3}}
          sensors: {{type: SensorArray, measures: [0], period: 1}}
          filter: {{type: EKF, model: plant, sensors: sensors, initial: 0, initial_std: 1}}
        wires: [u -> plant, u -> filter.u, {port} -> sensors -> filter.y]
        simulation: {{stop: 1}}
    """)
    assert column(result, "sensors")[0] == reading
    assert column(result, "filter.estimate")[0] == pytest.approx(3)


@pytest.mark.parametrize("kind", ["EKF", "UKF"])
def test_unknowns_and_biases_are_further_states(kind):
    model = walk(constants={"feed": 1, "k": 1}, updates={"x": "k * x + feed"})
    settings = unit_noise(kind, measures=["x", "x"], constants={"k": 0.5}, process_std=0.1)
    settings["unknowns"] = {"feed": {"initial_std": 2, "process_std": 0.3}}
    settings["biases"] = {"1": {"initial_std": 3}}
    y = np.random.default_rng(0).normal([4, 6], 1, (15, 2))
    result = filtered(model, settings, y)
    a, c = np.array([[0.5, 1, 0], [0, 1, 0], [0, 0, 1]]), np.array([[1.0, 0, 0], [1, 0, 1]])
    noise = np.diag([0.01, 0.09, 0]), np.eye(2)
    means, stds, _ = textbook(
        y, y, a, np.zeros((3, 2)), c, *noise, np.eye(3)[1], np.diag([1, 4, 9])
    )
    assert result.channels("filter.unknowns") == ("feed", "bias.1")
    assert_allclose(column(result, "filter.estimate"), means[:, 0])
    assert_allclose(result["filter.unknowns"], means[:, 1:])
    assert_allclose(result["filter.unknowns_std"], stds[:, 1:])


@pytest.mark.parametrize("kind", EVERY)
def test_an_outlier_counts_as_missing(kind):
    gated = filtered(walk(), unit_noise(kind, gate=4), [1, 0, 100, 1])
    missing = filtered(walk(), unit_noise(kind), [1, 0, np.nan, 1])
    assert_allclose(gated["filter.estimate"], missing["filter.estimate"])
    assert gated.scores["filter"]["rejected"] == 1


@pytest.mark.parametrize("kind", EVERY[1:])
def test_bounds_keep_the_model_where_it_is_defined(kind):
    model = walk(states={"x": 1}, updates={"x": "x^1.5"})
    settings = unit_noise(kind, lower={"x": 0}, upper=2)
    estimate = column(filtered(model, settings, [-9, -9, 9, 9, 9]), "filter.estimate")
    assert 0 <= estimate[1] < 0.2
    assert 1.8 < estimate[-1] <= 2 + 1e-12


def test_noise_levels_seeds_and_absent_sensors_share_one_plan():
    changes = {"sensors.noise_std": ["2%"] * 5, "sensors.dropout": [1, 0, 0, 1, 0]}
    changes |= {"simulation.seed": 4, "plant.constants": {"U": 140}}
    diagram = senseloop.load("cstr").with_values({"sensors.dropout": [0] * 5})
    plans = [
        compile_job(one._draft.circuit()).plan for one in (diagram, diagram.with_values(changes))
    ]
    assert plans[0] is plans[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"measures": ["xx"]}, "no state or output 'xx'. Did you mean 'x'"),
        ({"measures": ["x", "x"]}, "measures 2 channel(s), but input 'y' has 1"),
        ({"measurement_std": None}, "Give `measurement_std`"),
        ({"process_covariance": 1}, "not both"),
        ({"process_std": None, "initial_std": None}, "ignore `y`"),
        ({"process_std": None, "process_covariance": [[1, 2], [2, 1]]}, "not positive semi"),
        ({"process_std": None, "process_covariance": [[1, 0.2], [0, 1]]}, "not symmetric"),
        ({"process_std": None, "process_covariance": [1, 2, 3]}, "for 2 channel(s)"),
        ({"initial": [1, 2, 3]}, "3 values for 2 channel(s)"),
        ({"initial": {"w": 1}}, "no channel 'w'"),
        ({"initial": {"x": "one"}}, "'one'"),
        ({"lower": 1, "upper": 0}, "`lower` is above `upper`"),
        ({"period": None}, "not sampled"),
        ({"constants": {"kk": 1}}, "no constant 'kk'. Did you mean 'k'"),
        ({"unknowns": {"k": {"initial_std": 1}}}, "cannot be estimated"),
        ({"biases": {"v": {"initial_std": 1}}}, "no channel 'v'"),
        ({"model": "y"}, "no state to estimate"),
        ({"measures": None, "sensors": "y"}, "expected the name of a SensorArray"),
        ({"kappa": -2}, "Raise `kappa`"),
        ({"type": "ParticleFilter", "measurement_std": 0}, "without noise"),
        ({"type": "EnKF", "localisation": 1}, "only a state on a mesh"),
        ({"type": "EnKF", "members": 10**6}, "limit"),
        ({"type": "MHE", "horizon": 500}, "limit"),
    ],
)
def test_bad_settings_are_refused(change, words):
    model = {"type": "Equations", "states": {"x": 0, "v": 0}, "derivatives": {"x": "v", "v": 0}}
    content = {
        "models": {"model": model | {"constants": {"k": 1}}},
        "blocks": {
            "y": {"type": "Clock"},
            "f": unit_noise("UKF", model="model", period=1) | change,
        },
        "wires": ["y -> f.y"],
        "simulation": {"stop": 1},
    }
    assert words in refusal(content)


def test_the_wires_give_the_order_of_the_arrays():
    result = run("""
        blocks:
          plant: {type: Equations, states: {a: 1, b: 2}, derivatives: {a: 0, b: 0}}
          one: {type: SensorArray, measures: [a], period: 1}
          two: {type: SensorArray, measures: [b], period: 1, noise_std: 1}
          both: {type: Mux}
          filter: {type: EKF, model: plant, sensors: [two, one], initial: 0, initial_std: 1}
        wires: [plant -> one -> both.in1, plant -> two -> both.in2, both -> filter.y]
        simulation: {stop: 1}
    """)
    assert result["filter.estimate.a"][0] == pytest.approx(1)
    assert_allclose(result["filter.std"][0], [0, np.sqrt(0.5)], atol=1e-12)


def test_a_missing_input_is_named_as_the_cause():
    error = failure("""
        blocks:
          plant: {type: Equations, inputs: {u: 0}, states: {x: 0}, derivatives: {x: u}}
          lost: {type: SensorArray, period: 1, dropout: 1}
          filter: {type: EKF, model: plant, period: 1, measurement_std: 1, initial_std: 1}
        wires: [plant -> filter.y, plant -> lost -> filter.u]
        simulation: {stop: 2}
    """)
    assert "input 'u' is missing" in str(error)


WALK = """
    models:
      walk: {{type: Equations, states: {{x: 0}}, derivatives: {{x: 0}}}}
    blocks:
      data: {{{data}}}
      filter: {{type: {kind}, model: walk, measures: x, period: 1/3, measurement_std: 1,
               initial_std: 1}}
    wires: [data -> filter.y]
    simulation: {{stop: 1}}
"""


@pytest.mark.parametrize(
    ("times", "strays"),
    [
        ([0, 0.333333, 0.666667, 1], ["0.666667"]),  # just after the hit at 2/3
        ([0, 0.4, 0.8, 1.1, 1.2, 1.7], ["1.1"]),
        ([0, 1 / 3, 2 / 3, 1], []),
        ([0, 1], []),
        ([0, 0.1, 0.2, 0.3], []),
    ],
)
def test_rows_that_the_hits_pass_over_are_pointed_out(tmp_path, times, strays):
    (tmp_path / "log.csv").write_text("t,x\n" + "".join(f"{t!r},1\n" for t in times))
    text = WALK.format(data="type: DataFile, path: log.csv", kind="KalmanFilter")
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as seen:
        run(text, folder=tmp_path)
    assert len(seen) == len(strays)
    for warning, time in zip(seen, strays, strict=True):
        assert f"t = {time} is not used" in str(warning.message)


@pytest.mark.parametrize("kind", EVERY)
def test_an_infinite_reading_is_named_as_the_cause(kind):
    text = WALK.format(data="type: Equations, outputs: {y: 1 / (1 - t)}", kind=kind)
    assert "t = 1: a reading in 'y' is infinite" in str(failure(text))
