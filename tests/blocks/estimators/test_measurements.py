"""What `y` reads, which readings count, and what else a filter can estimate and report."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from support import refusal, run

import senseloop
from senseloop.engine.errors import InputWarning

EVERY = ["KalmanFilter", "EKF", "UKF", "MHE", "EnKF", "ParticleFilter"]
POT = {
    "type": "Equations",
    "states": {"T": 20},
    "derivatives": {"T": 0},
    "outputs": {"T": "T + 273"},
}


def pot(wires, blocks=None, **settings):
    estimator = {
        "type": "EKF",
        "model": "pot",
        "sensors": "gauge",
        "initial": 0,
        "initial_std": 1e3,
    }
    return {
        "blocks": {
            "pot": POT,
            "gauge": {"type": "SensorArray", "period": 1},
            "it": {key: one for key, one in (estimator | settings).items() if one is not None},
            **(blocks or {}),
        },
        "wires": wires,
        "simulation": {"stop": 10, "output_period": 1},
    }


CONVERSIONS = {
    "gain": {"type": "Gain", "gain": 3},
    "zero": {"type": "Constant", "value": 4},
    "sum": {"type": "Sum"},
    "wave": {"type": "Sine", "amplitude": 5, "period": 3.3},
}
PATHS = [
    ["pot -> gauge -> it.y"],
    ["pot.state -> gain -> gauge -> it.y"],
    ["pot.state -> gauge -> gain -> it.y"],
    ["pot.state -> sum.in1", "wave -> sum.in2", "sum -> gauge -> it.y"],
    ["pot.state -> gauge -> sum.in1", "zero -> sum.in2", "sum -> it.y"],
]


@pytest.mark.parametrize("wires", PATHS)
@pytest.mark.parametrize("kind", ["UKF", "Luenberger"])
def test_the_measurement_is_the_path_from_the_plant(wires, kind):
    blocks = {name: one for name, one in CONVERSIONS.items() if name in " ".join(wires)}
    diagram = pot(wires, blocks, type=kind, measurement_std=0.1)
    if kind == "Luenberger":
        diagram["blocks"]["it"] = {
            "type": kind,
            "model": "pot",
            "sensors": "gauge",
            "poles": -2,
            "initial": 0,
        }
        diagram["blocks"]["gauge"] = {"type": "SensorArray"}
    assert run(diagram)["it.estimate"][-1] == pytest.approx(20, abs=1e-4)


def test_the_sensors_noise_passes_through_what_follows_them():
    blocks = {
        "gain": CONVERSIONS["gain"],
        "gauge": {"type": "SensorArray", "period": 1, "noise_std": 2},
    }
    after, before = (run(pot(wires, blocks))["it.std"][0] for wires in (PATHS[2], PATHS[1]))
    assert (after, before) == pytest.approx((2, 2 / 3), rel=1e-5)


def test_a_pulse_that_is_added_to_a_reading_is_an_error_of_the_sensor():
    blocks = {
        "spike": {"type": "Pulse", "start": 4, "width": 1, "height": 9},
        "sum": {"type": "Sum"},
    }
    wires = ["pot -> gauge -> sum.in1", "spike -> sum.in2", "sum -> it.y"]
    scores = run(pot(wires, blocks, measurement_std=1, gate=4)).scores["it"]
    assert (scores["rejected"], scores["rejected_at"]) == (1, {"T": [4]})


@pytest.mark.parametrize("model", ["pot", "copy"])
def test_a_lag_that_the_model_lacks_is_refused(model):
    blocks = {"well": {"type": "TransferFunction", "numerator": 1, "denominator": [5, 1]}}
    diagram = pot(["pot.state -> well -> gauge -> it.y"], blocks, model=model)
    assert "'well' lies on the way to 'y' and has a state" in refusal(
        diagram | {"models": {"copy": POT}}
    )


@pytest.mark.parametrize(
    "between",
    [
        {"type": "Equations", "inputs": ["a", "b"], "outputs": {"T": "a * b"}},
        {"type": "Product"},
        {"type": "Sum"},
    ],
)
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    "other", [{"type": "Step", "time": -1}, {"type": "WhiteNoise", "power": 0, "period": 0.3}]
)
def test_a_reading_counts_once_whichever_input_it_enters_by(between, swapped, other):
    ports = (between.get("inputs") or ["in1", "in2"])[:: -1 if swapped else 1]
    wires = [f"pot.state -> gauge -> mix.{ports[0]}", f"other -> mix.{ports[1]}", "mix -> it.y"]
    diagram = pot(
        wires, {"mix": between, "other": other}, sensors=None, measures="T", measurement_std=1
    )
    for period in (None, 0.25):
        assert run(diagram, {"it.period": period}).scores["it"]["readings"] == 11


def test_channels_reach_the_inputs_that_have_their_names():
    result = run("""
        models: {m: {type: Equations, inputs: [a, b, c], states: {x: 0},
             derivatives: {x: a + 10 * b + 100 * c}}}
        blocks:
          u: {type: Equations, states: {c: 3, other: 2, a: 1}, derivatives: {a: 0, other: 0, c: 0}}
          none: {type: SensorArray, measures: [a], period: 1, dropout: 1}
          it: {type: EKF, model: m, measures: [x], measurement_std: 1, initial_std: 1}
        wires: [u -> it.u, u -> none -> it.y]
        simulation: {stop: 1}
    """)
    assert result["it.estimate"][-1] == pytest.approx(321)


def test_the_first_guess_belongs_to_the_start_and_constants_hold_throughout():
    result = run("""
        blocks:
          tank: {type: Equations, constants: {q0: 1}, inputs: {q: q0}, states: {x: 0, y: 0},
               steady: true,
                 derivatives: {x: q - x, y: x - y}}
          gauge: {type: SensorArray, period: 2, offset: 2, dropout: 1}
          it: {type: EKF, model: tank, sensors: gauge, initial: {x: 0}, initial_std: {x: 1},
               constants: {q0: 5}}
        wires: [tank -> gauge -> it.y]
        simulation: {stop: 2, output_period: 1}
    """)
    assert_allclose(result["it.estimate"][-1], 5 - 5 * np.exp(-2) * np.array([1, 2]), rtol=1e-5)
    assert result["it.std.x"][-1] == pytest.approx(np.exp(-2), rel=1e-5)


@pytest.mark.parametrize("kind", EVERY[1:5])
@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_tolerances_follow_the_size_of_the_states(kind, unit):
    result = run(f"""
        models: {{chain: {{type: Equations, states: {{a: {unit}, b: 0}},
             derivatives: {{a: -5 * a, b: 5 * a - b}}}}}}
        blocks:
          one: {{type: Constant, value: 1}}
          none: {{type: SensorArray, period: 1, dropout: 1}}
          it: {{type: {kind}, model: chain, measures: [b], measurement_std: 1,
               initial_std: {{a: {unit / 10}}}}}
        wires: [one -> none -> it.y]
        simulation: {{stop: 1}}
    """)
    assert result["it.estimate.b"][-1] / unit == pytest.approx(
        1.25 * (np.exp(-1) - np.exp(-5)), rel=1e-4
    )


@pytest.mark.parametrize("kind", EVERY[1:])
@pytest.mark.parametrize("delay", [0, 0.5])
def test_an_angle_is_compared_the_short_way_round(kind, delay):
    result = run(f"""
        blocks:
          ship: {{type: Equations, states: {{a: 2, w: 0.5}}, derivatives: {{a: w, w: 0}},
                 outputs: {{heading: "atan2(sin(a), cos(a))"}}}}
          compass: {{type: SensorArray, period: 0.25}}
          cable: {{type: TransportDelay, delay: {delay}}}
          it: {{type: {kind}, model: ship, sensors: compass, angles: heading, measurement_std: 0.1,
               initial: [2, 0.2], initial_std: 0.3, process_std: 0.02}}
        wires: [ship.heading -> compass -> cable -> it.y]
        simulation: {{stop: 6, output_period: 1}}
    """)
    assert_allclose(result["it.estimate.a"][3:], result["ship.state.a"][3:], atol=0.04)


@pytest.mark.parametrize("kind", EVERY[:5])
def test_the_gate_judges_a_reading_by_the_others(kind):
    """With a vague prior, the answer is least squares on the five sound meters."""
    meters, rows = [111.91, 64.45, 34.65, 64.20, 36.44, 98.88], np.array([[1, 1], [1, 0], [0, 1]])
    result = run(f"""
        models:
          net: {{type: Equations, states: {{a: 60, b: 40}}, derivatives: {{a: 0, b: 0}},
               outputs: {{F: a + b}}}}
        blocks:
          meters: {{type: Constant, value: {meters}}}
          it: {{type: {kind}, model: net, measures: [F, a, b, a, b, F], measurement_std: 1,
               initial_std: 1e4, period: 2, gate: 3}}
        wires: [meters -> it.y]
        simulation: {{stop: 1}}
    """)
    assert_allclose(
        result["it.estimate"][0], np.linalg.lstsq(rows[[1, 2, 1, 2, 0]], meters[1:])[0], atol=1e-4
    )
    assert result.scores["it"]["rejected_at"] == {"0": [0]}


@pytest.mark.parametrize("kind", ["KalmanFilter", "UKF"])
def test_the_smoother_survives_a_vague_prior(tmp_path, kind):
    time = np.arange(6.0)
    y = time + 0.01 * np.cos(3 * time)
    np.savetxt(tmp_path / "log.csv", np.c_[time, y], delimiter=",", header="t,p", comments="")
    text = f"""
        models: {{cart: {{type: Equations, states: {{p: 0, v: 0}}, derivatives: {{p: v, v: 0}}}}}}
        blocks:
          log: {{type: DataFile, path: log.csv}}
          it: {{type: {kind}, model: cart, measurement_std: 0.01, initial_std: 1e7, smooth: true}}
        wires: [log -> it.y]
    """
    result, (line, covariance) = run(text, folder=tmp_path), np.polyfit(time, y, 1, cov="unscaled")
    assert_allclose(result["it.smoothed"][0], line[::-1], atol=1e-6)
    assert_allclose(
        result["it.smoothed_std"][0], 0.01 * np.sqrt(np.diag(covariance))[::-1], rtol=1e-4
    )


def test_the_moving_horizon_estimator_leaves_a_bound():
    """The reactor of Haseltine and Rawlings (2005). Without process noise, scipy fits the start."""
    result = run("""
        blocks:
          plant: {type: Equations, states: {A: 3, B: 1},
               derivatives: {A: -0.32 * A^2, B: 0.16 * A^2},
                  outputs: {P: A + B}}
          gauge: {type: SensorArray, period: 0.1, noise_std: 0.1}
          it: {type: MHE, model: plant, sensors: gauge, initial: [0.1, 4.5], initial_std: 6,
               lower: 0}
        wires: [plant.P -> gauge -> it.y]
        simulation: {stop: 1, output_period: 0.1}
    """)

    def misfit(start):
        a = start[0] / (1 + 0.32 * start[0] * result.time)
        pressure = a + start[1] + (start[0] - a) / 2
        return np.r_[(pressure - result["gauge"].ravel()) / 0.1, (start - [0.1, 4.5]) / 6]

    a = least_squares(misfit, [3, 1], bounds=(0, np.inf)).x[0]
    assert result["it.estimate.A"][-1] == pytest.approx(a / (1 + 0.32 * a), abs=1e-3)


@pytest.mark.parametrize("kind", EVERY)
def test_the_ports_for_the_models_outputs(kind):
    """The output reads the input, which a controller computes from the estimate."""
    result = run(f"""
        blocks:
          tank: {{type: Equations, inputs: [q], states: {{h: 2}}, derivatives: {{h: q}},
                 outputs: {{mA: 4 + 4 * h, net: h + q}}}}
          gauge: {{type: SensorArray, period: 1, noise_std: 0.1}}
          it: {{type: {kind}, model: tank, sensors: gauge, initial_std: 1}}
          control: {{type: Gain, gain: -0.5}}
        wires: [tank.state -> gauge -> it.y, it -> control -> tank, control -> it.u]
        simulation: {{stop: 3, output_period: 1}}
    """)
    h, std = result["it.estimate"].ravel(), result["it.std"].ravel()
    assert_allclose(result["it.outputs"], np.c_[4 + 4 * h, h / 2])
    assert_allclose(result["it.outputs_std"], np.c_[4 * std, std])


def test_an_unknown_may_be_a_parameter_of_the_diagram(tmp_path):
    (tmp_path / "lag.yaml").write_text("""
        parameters: {tau: 1, feed: 1}
        blocks:
          source: {type: Equations, outputs: {q: feed}}
          lag: {type: TransferFunction, numerator: 1, denominator: [tau, 1]}
        wires: [source -> lag]
        outputs: {y: lag}
    """)
    result = run(
        """
        parameters: {rate: 0.5, time: 1 / rate, level: 3}
        blocks:
          plant: {type: Subsystem, diagram: lag.yaml, parameters: {tau: time, feed: 2 * level}}
          gauge: {type: SensorArray, period: 0.2}
          it: {type: MHE, model: plant, sensors: gauge, measurement_std: 0.001, horizon: 30,
               unknowns: {rate: {initial: 0.4, initial_std: 0.2},
                    level: {initial: 2.5, initial_std: 1}}}
        wires: [plant.y -> gauge -> it.y]
        simulation: {stop: 6}
        """,
        folder=tmp_path,
    )
    assert result.scores["it"]["unknowns"] == pytest.approx({"rate": 0.5, "level": 3}, rel=1e-4)


def test_a_model_without_state_is_recursive_least_squares():
    result = run("""
        parameters: {slope: 2}
        blocks:
          u: {type: Schedule, times: [0, 1, 2], values: [1, 3, 4]}
          line: {type: Gain, gain: slope}
          gauge: {type: SensorArray, period: 1}
          it: {type: EKF, model: line, sensors: gauge, measurement_std: 1,
               unknowns: {slope: {initial: 0, initial_std: 1}}}
        wires: [u -> line -> gauge -> it.y, u -> it.u]
        simulation: {stop: 2}
    """)
    assert result.scores["it"]["unknowns"] == pytest.approx({"slope": 2 * 26 / 27})


def test_a_field_is_read_at_a_position():
    result = run("""
        models:
          rod: {type: ReactionDiffusion, length: 2, nodes: 3,
               fields: {T: {diffusion: 1, initial: 0}}}
        blocks:
          log: {type: Constant, value: 6}
          it: {type: EKF, model: rod, measures: [T@1.25], measurement_std: 0, initial_std: 1,
               period: 1}
        wires: [log -> it.y]
        simulation: {stop: 0.5}
    """)
    weights = np.array([0, 0.75, 0.25])
    assert_allclose(result["it.estimate"][0], 6 * weights / (weights @ weights), atol=1e-12)


@pytest.mark.parametrize("change", ["derivatives: {x: u}", "updates: {x: x + u / 2}, period: 0.5"])
def test_a_forecast_and_its_score(change):
    result = run(f"""
        blocks:
          u: {{type: Constant, value: 2}}
          plant: {{type: Equations, inputs: [u], states: {{x: 1}}, {change}}}
          gauge: {{type: SensorArray, period: 1}}
          it: {{type: UKF, model: plant, sensors: gauge, measurement_std: 1, initial_std: 1,
               forecast: 3}}
        wires: [u -> plant -> gauge -> it.y, u -> it.u]
        simulation: {{stop: 8, output_period: 1}}
    """)
    assert_allclose(result["it.forecast"].ravel(), 7 + 2 * result.time)
    assert result.scores["it"]["forecast_rmse"] == pytest.approx({"x": 0}, abs=1e-9)
    assert result.scores["it"]["hold_rmse"] == pytest.approx({"x": 6})


def test_a_forecast_beyond_the_run_is_pointed_out():
    with pytest.warns(InputWarning, match="longer than the run"):
        senseloop.load("heater", values={"filter.forecast": 5000}).run()


OBSERVER = """
    blocks:
      u: {type: Constant, value: 0}
      plant: {type: StateSpace, A: [[0, 1], [-2, -3]], B: [0, 1], C: [%s], initial: [1, 0]}
      gauge: {type: SensorArray}
      it: {type: Luenberger, model: plant, sensors: gauge, poles: %s, initial: [0, 0]}
    wires: [u -> plant -> gauge -> it.y, u -> it.u]
    simulation: {stop: 2, output_period: 0.1, rtol: 1e-9}
"""


@pytest.mark.parametrize(
    ("rows", "poles"),
    [("[1, 0]", [-4, -4]), ("[1, 0]", [-2 + 3j, -2 - 3j]), ("[1, 0], [3, 3]", [-1, -5])],
)
def test_an_observers_error_has_the_poles_that_were_asked_for(rows, poles):
    result = run(OBSERVER % (rows, str(poles).replace("(", "").replace(")", "")))
    error = result["it.estimate"] - result["plant.state"]
    # Samples of e obey the recurrence whose roots are exp(0.1 · pole).
    first, second, third = np.poly(np.exp(0.1 * np.array(poles))).real
    assert_allclose(first * error[2:] + second * error[1:-1] + third * error[:-2], 0, atol=1e-7)


def test_poles_that_cannot_be_placed_are_refused():
    assert "cannot observe the mode(s) at -1," in refusal(OBSERVER % ("[1, 1]", [-3, -4]))
    assert "come in pairs" in refusal(OBSERVER % ("[1, 0]", "[-1+2j, -3]"))
    assert "3 poles for 2" in refusal(OBSERVER % ("[1, 0]", [-1, -2, -3]))


def test_a_delay_that_its_states_cannot_resolve_is_pointed_out(tmp_path):
    (tmp_path / "plant.yaml").write_text("""
        blocks:
          fast: {type: Equations, states: {p: 0, v: 9}, derivatives: {p: v, v: -100 * p}}
          pipe: {type: TransportDelay, delay: 8}
          tank: {type: Integrator}
        wires: [fast.state.p -> pipe -> tank]
        outputs: {y: tank}
    """)
    text = """
        blocks:
          plant: {type: Subsystem, diagram: plant.yaml}
          gauge: {type: SensorArray, period: 1, noise_std: 1}
          it: {type: EKF, model: plant, sensors: gauge, initial_std: 0.01}
        wires: [plant.y -> gauge -> it.y]
        simulation: {stop: 12}
    """
    with pytest.warns(InputWarning, match="Raise `delay_order`"):
        run(text, folder=tmp_path)


ON_THE_WAY = {
    "delay": {"type": "TransportDelay", "delay": 2},
    "hold": {"type": "ZeroOrderHold", "period": 1, "offset": 0.5},
    "ramp": {"type": "Ramp", "initial": 1, "slope": 0.3},
    "product": {"type": "Product"},
    "sum": {"type": "Sum"},
    "mux": {"type": "Mux"},
    "quantiser": {"type": "Quantizer", "step": 0.12},
    "rounder": {"type": "Equations", "inputs": ["v"], "outputs": {"out": "round(v)"}},
    "ageing": {"type": "Equations", "inputs": ["v"], "outputs": {"out": "v * (1 + t)"}},
    "limit": {"type": "Saturation", "lower": 5},
}


def on_the_way(wires, **settings):
    blocks = {name: one for name, one in ON_THE_WAY.items() if name in wires}
    diagram = pot(wires.split(", "), blocks, **settings)
    diagram["blocks"]["gauge"]["noise_std"] = 0.1
    return diagram


@pytest.mark.parametrize(
    ("wires", "words"),
    [
        ("pot.T -> sum.in1, pot.T -> delay -> sum.in2, sum -> gauge -> it.y", "another time"),
        ("pot.T -> gauge -> sum.in1, gauge -> delay -> sum.in2, sum -> it.y", "another time"),
        ("pot.T -> gauge -> delay -> product.in1, ramp -> product.in2, product -> it.y", "another"),
        ("pot.T -> hold -> product.in1, ramp -> product.in2, product -> gauge -> it.y", "another"),
        ("pot.T -> gauge -> delay -> ageing -> it.y", "another time"),
        ("pot.T -> gauge -> ageing -> delay -> it.y", "scales the noise"),
        ("pot.T -> gauge -> mux.in1, gauge -> delay -> mux.in2, mux -> it.y", "only once"),
        ("pot.T -> gauge -> rounder -> it.y", "hides its noise"),
    ],
)
def test_a_way_that_the_model_cannot_describe_is_refused(wires, words):
    with pytest.raises(senseloop.InputError, match=words):
        run(on_the_way(wires))


@pytest.mark.parametrize("kind", ["EKF", "UKF"])
@pytest.mark.parametrize("way", ["gauge -> quantiser", "quantiser -> gauge"])
def test_a_quantiser_adds_the_variance_of_a_uniform_error(kind, way):
    result = run(on_the_way(f"pot.state -> {way} -> it.y", type=kind))
    assert result["it.std"][-1] == pytest.approx(np.sqrt((0.1**2 + 0.12**2 / 12) / 11))
    assert result["it.estimate"][-1] == pytest.approx(20, abs=0.12)


def test_a_reading_that_the_model_rules_out_is_pointed_out():
    with pytest.warns(InputWarning, match="ignored the reading at t = 0"):
        run(on_the_way("pot.state -> gauge -> limit -> it.y"))
