"""With no readings and a tiny spread, each estimator follows the simulator, on any plant."""

import warnings

import numpy as np
import pytest
import yaml
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import refusal, run

from senseloop.engine.errors import InputWarning
from senseloop.plugin import Clock, NumericBlock


def formula(out, **more):
    return {"type": "Equations", "inputs": ["u"], "outputs": {"out": out}, **more}


def lag(rate, **more):
    return formula("x", states={"x": 0.2}, derivatives={"x": rate}, **more)


STAGES = {
    "lag": lag("u - x"),
    "dose": lag("u - x + (50 if t > 2.4 and t < 2.42 else 0)"),
    "doses": lag("u - x + (30 if mod(t, 1.3) > 1.29 else 0)"),
    "bump": lag("u - x + 9 * exp(-((t - 3.43) / 0.02)^2)"),
    "window": lag("0.3 + abs(u) + (5 if abs(x - 0.9) < 0.01 else 0)"),
    "friction": lag("2 * u - 0.7 * sign(x)"),
    "siphon": lag("0.37 + abs(u)", events=[{"when": "x > 1", "set": {"x": 0}}]),
    "trigger": lag("-x", events=[{"when": "u > 0.7", "set": {"x": "x + 1"}}]),
    "limited": {"type": "Integrator", "lower": -0.1, "upper": 0.63},
    "relay": {"type": "Relay", "on_above": 0.45, "off_below": 0.15},
    "delay": {"type": "TransportDelay", "delay": 0.73},
    "hold": {"type": "ZeroOrderHold", "period": 0.7},
    "unit delay": {"type": "UnitDelay", "period": 0.45},
    "first-order hold": {"type": "FirstOrderHold", "period": 0.6},
    "sampled": formula("x + u / 2", states={"x": 0}, updates={"x": "x / 2 + u"}, period=0.4),
    "pi": {"type": "PID", "kp": 0.5, "ki": 1, "upper": 1.13, "period": 0.3},
    "saturation": {"type": "Saturation", "lower": 0, "upper": 0.55},
}
FEEDS = {
    "step": {"type": "Step", "time": 1.37},
    "pulses": {"type": "Pulse", "start": 0.21, "width": 0.33, "period": 0.83},
    "schedule": {"type": "Schedule", "times": [0, 0.5, 2, 3.3], "values": [1, -0.5, 0.8, 0]},
}
ESTIMATORS = {
    "EKF": {},
    "UKF": {},
    "MHE": {"horizon": 2},
    "EnKF": {"members": 4},
    "ParticleFilter": {"members": 4},
    "Luenberger": {},
}


def loop(folder, stages, feed, kind, inside=False):
    """The stages and a last lag as a plant, whose feed may lie `inside` it."""
    blocks = {f"b{place}": STAGES[name] for place, name in enumerate(stages)}
    blocks["last"] = lag("(u - x) / 2")
    chain = " -> ".join(["feed" if inside else "u", *(f"{name}.out" for name in blocks)])
    part = {
        "blocks": blocks,
        "wires": [chain.removesuffix(".out")],
        "outputs": {"state": "last.state"},
    }
    if inside:
        blocks["feed"] = FEEDS[feed]
    else:
        part["inputs"] = ["u"]
    (folder / "plant.yaml").write_text(yaml.safe_dump(part))
    estimator = {"type": kind, "model": "plant", "sensors": "gauge", "initial_std": 1e-7}
    return {
        "blocks": {
            "feed": FEEDS[feed],
            "plant": {"type": "Subsystem", "diagram": "plant.yaml"},
            "gauge": {"type": "SensorArray", "period": 1, "noise_std": 1, "dropout": 1},
            "it": estimator | ESTIMATORS[kind],
        },
        "wires": ["plant -> gauge -> it.y", *["feed -> plant", "feed -> it.u"] * (not inside)],
        "record": ["plant.state", "it.estimate"],
        "simulation": {"stop": 5, "output_period": 1},
    }


def follows(folder, stages, feed, kind, inside=False):
    diagram = loop(folder, stages, feed, kind, inside)
    if kind == "Luenberger":
        states = 1 + sum(one in OWN_STATE for one in stages)
        diagram["blocks"]["it"] = {
            "type": kind,
            "model": "plant",
            "sensors": "gauge",
            "gain": [[1]] * states,
        }
    result = run(diagram, folder=folder)
    # Between two states, a filter's delay is an approximation.
    tolerance = 5e-3 if "delay" in stages[1:] and kind != "Luenberger" else 1e-4
    assert_allclose(result["it.estimate"], result["plant.state"], atol=tolerance)


OWN_STATE = set(STAGES) - {"relay", "delay", "hold", "first-order hold", "saturation"}


@pytest.mark.parametrize("stage", STAGES)
def test_each_kind_of_block(tmp_path, stage):
    follows(tmp_path, [stage], "schedule", "EKF")


@pytest.mark.parametrize("kind", ESTIMATORS)
@settings(max_examples=5, phases=[Phase.generate])
@given(
    stages=st.lists(st.sampled_from(sorted(STAGES)), min_size=2, max_size=2, unique=True),
    feed=st.sampled_from(sorted(FEEDS)),
    inside=st.booleans(),
)
def test_generated_plants(tmp_path_factory, kind, stages, feed, inside):
    follows(tmp_path_factory.mktemp("plant"), stages, feed, kind, inside)


@pytest.mark.parametrize("kind", ["EKF", "UKF", "MHE", "EnKF"])
@pytest.mark.parametrize(
    ("feed", "when"),
    [
        ("feed -> u", "q > 0.5"),  # before the hit at t = 2
        ("feed -> u", "q < 0.5"),  # before the first hit
        ("feed -> hold -> u", "q > 0.5"),  # after the hit, since the condition reads a sample
        ("feed -> u", "sin(pi * t / 2) > 0"),  # just after the first hit, and before later ones
    ],
)
def test_an_event_at_a_hit_comes_when_it_does_in_the_plant(kind, feed, when):
    result = run(f"""
        blocks:
          feed: {{type: Step, time: 2}}
          {"hold: {type: ZeroOrderHold, period: 1}" * ("hold" in feed)}
          u: {{type: Gain, gain: 1}}
          tank: {{type: Equations, inputs: [q], states: {{x: 1}}, derivatives: {{x: -x / 9}},
                 events: [{{when: {when}, set: {{x: x + 5}}}}]}}
          gauge: {{type: SensorArray, period: 1}}
          it: {{type: {kind}, model: tank, sensors: gauge, initial_std: 1e-7, measurement_std: 1}}
        wires: [{feed}, u -> tank -> gauge -> it.y, u -> it.u]
        simulation: {{stop: 5, output_period: 1}}
    """)
    assert result["gauge"].max() > 5
    assert_allclose(result["it.estimate"], result["gauge"], atol=1e-4)


def test_a_late_reading_is_found_after_an_event_that_ties_with_a_hit():
    result = run("""
        blocks:
          tank: {type: Equations, states: {x: 1}, derivatives: {x: 0},
                 events: [{when: t / 0.7 > 10, set: {x: x + 5}}]}
          gauge: {type: SensorArray, period: 1}
          pipe: {type: TransportDelay, delay: 2}
          it: {type: EKF, model: tank, sensors: gauge, initial_std: 1, measurement_std: 1}
        wires: [tank -> gauge -> pipe -> it.y]
        simulation: {stop: 10, output_period: 1}
    """)
    assert (result["it.estimate"][-1], result["it.std"][-1]) == pytest.approx((6, 10**-0.5))


THERMOSTAT = """
    blocks:
      room: {type: Equations, inputs: [q], states: {T: 0}, derivatives: {T: q - T}}
      stat: %s
      gauge: {type: SensorArray, period: 2, noise_std: 1, dropout: 1}
      it: {type: KalmanFilter, model: room, sensors: gauge, initial_std: 1e-3}
    wires: [room -> stat -> room, stat -> it.u, room -> gauge -> it.y]
    simulation: {stop: 10, output_period: 2}
"""


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "controller",
    [
        "{type: Relay, on_above: 0.6, off_below: 0.5, high: 0, low: 1}",
        "{type: Equations, inputs: [T], outputs: {q: 1 if T < 0.5 else 0}}",
        "{type: PID, kp: -0.5, bias: 1, period: 0.3}",
    ],
)
def test_it_follows_jumps_of_its_input_that_the_plant_itself_causes(controller):
    result = run(THERMOSTAT % controller)
    assert_allclose(result["it.estimate"], result["room.state"], atol=1e-4)


def test_a_held_input_that_matters_is_pointed_out_and_can_be_sampled_faster():
    smooth = THERMOSTAT % "{type: Equations, inputs: [T], outputs: {q: sin(t)}}"
    with pytest.warns(InputWarning, match="holds 'u' between hits.*`input_period`"):
        run(smooth)
    with pytest.warns(InputWarning, match="holds 'u'"):
        run(smooth, {"it.input_period": 0.01})
    with warnings.catch_warnings(action="error"):
        result = run(smooth, {"it.input_period": 0.01, "it.process_std": 0.1})
    assert_allclose(result["it.estimate"], result["room.state"], atol=0.01 / 2)


def test_an_unwired_input_is_pointed_out():
    text = (
        THERMOSTAT.replace("stat -> it.u, ", "").replace("[q]", "{q: 0}") % "{type: Gain, gain: 0}"
    )
    with pytest.warns(InputWarning, match="input 'q' of 'room' has a wire.*'u' has none"):
        run(text)


class Halving(NumericBlock):
    def clock(self):
        return Clock.every(1)

    def initial_state(self):
        return 8.0

    def output(self, t, x, u):
        return x

    def update(self, t, x, u):
        return float(x[0]) / 2 + u


NUMERIC = """
    blocks:
      one: {type: Constant, value: 1}
      plant: {type: Halving}
      gauge: {type: SensorArray}
      it: {type: %s, model: plant, sensors: gauge, initial: 0, initial_std: 2, measurement_std: 2}
    wires: [one -> plant -> gauge -> it.y, one -> it.u]
    simulation: {stop: 1, output_period: 1}
"""


@pytest.mark.parametrize(("kind", "share"), [("UKF", 1e-6), ("EnKF, members: 2000", 0.1)])
def test_python_code_serves_the_filters_that_need_no_derivatives(kind, share):
    """The start has the variance 2 after one reading of 8, and 1 / (2 + 1/4) a step later."""
    result = run(NUMERIC % kind, plugins=[Halving])
    assert_allclose(result["it.estimate"].ravel(), [4, 3 + 2 / 9], atol=2 * share)
    assert_allclose(result["it.std"].ravel(), np.sqrt([2, 4 / 9]), rtol=share)


def test_the_other_filters_refuse_python_code():
    assert "no derivatives. Use a UKF" in refusal(NUMERIC % "EKF", plugins=[Halving])


@pytest.mark.parametrize("kind", ["EKF", "UKF"])
def test_the_spread_passes_through_an_event(kind):
    """A tank that fills at 1, and at 3 once it is past 1: a shift in level grows threefold."""
    result = run(f"""
        blocks:
          tank: {{type: Equations, states: {{h: 0.5}}, derivatives: {{h: 3 if h > 1 else 1}}}}
          gauge: {{type: SensorArray, period: 1, noise_std: 1, dropout: 1}}
          it: {{type: {kind}, model: tank, sensors: gauge, initial_std: 0.01}}
        wires: [tank -> gauge -> it.y]
        simulation: {{stop: 1, output_period: 1}}
    """)
    assert result["it.std"][-1] == pytest.approx(0.03, rel=1e-4)


@pytest.mark.parametrize("kind", ["EKF", "UKF", "MHE", "EnKF"])
@pytest.mark.parametrize(
    ("speed", "rate", "area"),
    [
        (0, "100 * max(0, 0.01 - abs(h - 2.6))", 0.01),  # a narrow triangle
        (2, "100 * max(0, h - 3.24)", 2 / 15),  # the tip of the parabola 1 + 3 t - t²
    ],
)
def test_kinks_that_a_state_passes_between_two_hits_count(kind, speed, rate, area):
    result = run(f"""
        blocks:
          tank:
            type: Equations
            states: {{h: 1, v: {1 + speed}, total: 0}}
            derivatives: {{h: v, v: {-speed}, total: "{rate}"}}
          gauge: {{type: SensorArray, period: 1, noise_std: 1, dropout: 1}}
          it: {{type: {kind}, model: tank, sensors: gauge, initial_std: 1e-9}}
        wires: [tank -> gauge -> it.y]
        simulation: {{stop: 3, output_period: 1}}
    """)
    assert result["it.estimate.total"][-1] == pytest.approx(area, rel=1e-4)


def test_the_spread_of_a_switching_model_at_rest_decays():
    result = run("""
        blocks:
          tank: {type: Equations, states: {h: 0}, derivatives: {h: "-8 * min(h, 1)"}}
          gauge: {type: SensorArray, period: 1, noise_std: 1, dropout: 1}
          it: {type: EKF, model: tank, sensors: gauge, initial_std: 0.01}
        wires: [tank -> gauge -> it.y]
        simulation: {stop: 1, output_period: 1}
    """)
    assert result["it.std"][-1] == pytest.approx(0.01 * np.exp(-8), rel=1e-3)


@pytest.mark.parametrize("order", ["first -> pipe -> second", "first -> second -> pipe"])
def test_readings_correct_a_state_that_lies_before_a_delay(tmp_path, order):
    last = order.split()[-1]
    (tmp_path / "plant.yaml").write_text(f"""
        blocks:
          first: {{type: Equations, states: {{x: 2}}, derivatives: {{x: 0}}}}
          pipe: {{type: TransportDelay, delay: 3}}
          second: {{type: Equations, inputs: [u], states: {{y: 0}}, derivatives: {{y: u - y}}}}
        wires: [{order}]
        outputs: {{out: {last}}}
    """)
    result = run(
        """
        blocks:
          plant: {type: Subsystem, diagram: plant.yaml}
          gauge: {type: SensorArray, period: 0.5}
          it: {type: EKF, model: plant, sensors: gauge, measurement_std: 0.05, initial: 0,
               initial_std: {first: 5}}
        wires: [plant.out -> gauge -> it.y]
        simulation: {stop: 12}
        """,
        folder=tmp_path,
    )
    assert result["it.estimate.first.x"][-1] == pytest.approx(2, abs=2e-3)
