import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.io import loadmat
from scipy.signal import cont2discrete
from support import command

import senseloop

LOOP = """
blocks:
  goal: {type: Constant, value: 1}
  error: {type: Sum, signs: "+-"}
  pi: {type: PID, kp: 1, ki: 2}
  plant: {type: Equations, inputs: [u], states: {x: 0}, derivatives: {x: u - x^2}}
wires:
  - goal -> error.in1
  - error -> pi -> plant -> error.in2
record: [plant.state]
"""
TANKS = """
models:
  tanks:
    type: Equations
    inputs: {q: 2}
    states: {h1: 1, h2: 1}
    derivatives: {h1: q - sqrt(h1), h2: sqrt(h1) - 2 * sqrt(h2)}
    outputs: {flow: 2 * sqrt(h2) + q}
  upper: {type: SensorArray, measures: [h1], period: 1}
"""


def test_a_pi_loop_rests_at_its_set_point():
    linear = senseloop.build(LOOP).linearise()
    assert linear.states == pytest.approx({"pi": 0.5, "plant.x": 1})
    assert (linear.inputs, linear.outputs) == ({"goal": 1}, pytest.approx({"plant.state": 1}))
    assert_allclose(linear.A, [[0, -1], [2, -3]])
    assert_allclose(linear.eigenvalues, [-1, -2])
    assert linear.stable
    assert linear.to_scipy().step(T=np.linspace(0, 30))[1][-1] == pytest.approx(1)


def test_python_control_takes_it_with_its_names():
    pytest.importorskip("control")
    system = senseloop.build(LOOP).linearise().to_control()
    assert (system.input_labels, system.output_labels) == (["goal"], ["plant_state"])
    assert system.dcgain() == pytest.approx(1)


def test_a_model_alone_has_the_derivatives_worked_out_by_hand():
    linear = senseloop.build(TANKS).linearise("tanks")
    assert linear.states == pytest.approx({"h1": 4, "h2": 1})
    assert list(linear.outputs) == ["flow", "h1", "h2"]
    assert_allclose(np.c_[linear.A, linear.B], [[-0.25, 0, 1], [0.25, -1, 0]])
    assert_allclose(np.c_[linear.C, linear.D], [[0, 1, 1], [1, 0, 0], [0, 1, 0]])
    moved = senseloop.build(TANKS).linearise("tanks", states={"h1": 25}, steady=False)
    assert_allclose(moved.A, [[-0.1, 0], [0.1, -1]])


def test_sources_are_frozen_and_noise_is_off():
    diagram = senseloop.build("""
        blocks:
          step: {type: Step, time: 5, before: 1, after: 3}
          noise: {type: WhiteNoise, power: 100, period: 0.1}
          total: {type: Sum, signs: "++"}
          lag: {type: TransferFunction, numerator: [2], denominator: [1, 1]}
          sensor: {type: SensorArray, period: 0.3, noise_std: 1}
        wires: [step -> total.in1, noise -> total.in2, total -> lag -> sensor]
    """)
    assert diagram.linearise().outputs == pytest.approx({"total": 1, "lag": 2})
    assert diagram.linearise(time=5).outputs["lag"] == pytest.approx(6)
    assert diagram.linearise(inputs={"step": 4}).period is None
    assert diagram.steady_state("lag", time=5) == pytest.approx({"x0": 3})


def test_a_subsystem(tmp_path):
    inner = LOOP.replace("  goal: {type: Constant, value: 1}\n", "")
    (tmp_path / "loop.yaml").write_text(inner + "inputs: [goal]\noutputs: {x: plant.state}")
    outer = senseloop.build(
        "models: {loop: {type: Subsystem, diagram: loop.yaml}}", folder=tmp_path
    )
    for linear in (
        outer.linearise("loop", inputs={"goal": 3}),
        senseloop.load(tmp_path / "loop.yaml").linearise(inputs={"goal": 3}),
    ):
        assert linear.states == pytest.approx({"pi": 4.5, "plant.x": 3})
        assert linear.outputs["x"] == pytest.approx(3)


def test_a_sampled_controller_closes_the_loop_round_the_discretised_plant():
    linear = senseloop.build(LOOP).with_values({"pi.period": 0.1}).linearise()
    a, b = (
        m.item() for m in cont2discrete(tuple(np.array([[[-2.0]], [[1]], [[1]], [[0]]])), 0.1)[:2]
    )
    assert linear.period == 0.1
    assert linear.states == pytest.approx({"plant.x": 1, "pi": 0.5})
    assert_allclose(np.c_[linear.A, linear.B], [[a - b, 2 * b, b], [-0.1, 1, 0.1]])


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.sampled_from([0.1, 0.2, 0.3]), st.sampled_from([0.2, 0.5]), st.booleans())
def test_with_several_rates_the_linear_model_repeats_the_run(fast, slow, continuous):
    lag = {"type": "TransferFunction", "numerator": [1], "denominator": [1, 0.5]}
    content = {
        "blocks": {
            "goal": {"type": "Constant", "value": 1},
            "error": {"type": "Sum", "signs": "+-"},
            "pi": {"type": "PID", "kp": 0.2, "ki": 0.3, "period": slow},
            "plant": lag if continuous else lag | {"period": fast},
            "hold": {"type": "ZeroOrderHold", "period": fast, "offset": 0.05},
        },
        "wires": ["goal -> error.in1", "error -> pi -> plant -> hold -> error.in2"],
        "record": ["plant"],
        "simulation": {"rtol": 1e-10, "atol": 1e-12},
    }
    diagram = senseloop.build(content)
    linear = diagram.linearise()
    span = {"simulation.stop": 8 * linear.period, "simulation.output_period": linear.period}
    (response,) = linear.to_scipy().step(n=9)[1]
    assert_allclose(response.ravel(), diagram.with_values(span).run()["plant"], atol=1e-8)
    assert linear.outputs["plant"] == pytest.approx(1)


def test_a_delay_is_approximated_and_that_is_said():
    linear = senseloop.build("""
        blocks:
          u: {type: Constant, value: 2}
          late: {type: TransportDelay, delay: 0.5}
        wires: [u -> late]
    """).linearise()
    gain = linear.C @ np.linalg.solve(2j * np.eye(4) - linear.A, linear.B) + linear.D
    assert gain.item() == pytest.approx(np.exp(-1j), abs=1e-7)
    assert linear.outputs == pytest.approx({"late": 2})
    assert "Padé" in linear.notes[0]


def test_events_settle_first_and_modes_are_no_states():
    text = """
        blocks:
          plant: {type: Equations, inputs: [u], states: {x: 0}, derivatives: {x: 2 + u - x}}
          relay: {type: Relay, on_above: 1.5, off_below: 0.5, high: 1}
        wires: [plant -> relay -> plant]
    """
    assert senseloop.build(text).steady_state() == pytest.approx({"plant.x": 3})
    with pytest.raises(senseloop.InputError, match=r"'relay'.*events go on"):
        senseloop.build(text).with_values({"relay.high": -5}).steady_state()


@pytest.mark.parametrize(("goal", "expected"), [(1.5, 1.5), (5, 2), (-5, -1)])
@pytest.mark.parametrize("closed", [True, False])
def test_a_limited_integrator_rests_at_its_goal_or_at_a_limit(goal, expected, closed):
    blocks = {
        "goal": {"type": "Constant", "value": goal},
        "error": {"type": "Sum", "signs": "+-"},
        "back": {"type": "Gain", "gain": float(closed)},
        "level": {"type": "Integrator", "lower": -1, "upper": 2},
    }
    wires = ["goal -> error.in1", "error -> level -> back -> error.in2"]
    (rest,) = senseloop.build({"blocks": blocks, "wires": wires}).steady_state().values()
    assert rest == pytest.approx(expected if closed else 2 if goal > 0 else -1)


def test_a_constant_kept_as_a_state_is_not_bent_to_make_a_steady_state():
    drift = {"type": "Equations", "states": {"x": 0, "k": 1}, "derivatives": {"x": "k", "k": 0}}
    with pytest.raises(senseloop.InputError, match="no steady state"):
        senseloop.build({"blocks": {"drift": drift}}).steady_state()


def test_observability_by_outputs_states_and_sensors():
    linear = senseloop.build(TANKS).linearise("tanks")
    assert linear.observability("flow").observable
    for measures in ("h1", "upper"):
        seen = linear.observability([measures])
        assert (seen.rank, seen.detectable, seen.hidden_states) == (1, True, ("h2",))
        assert_allclose(seen.hidden_eigenvalues, [-1])


@pytest.mark.parametrize("node", [0, 7, 10, 30])
def test_a_sensor_on_a_rod_misses_the_modes_that_have_a_node_there(node):
    linear = senseloop.build("""
        blocks:
          rod:
            type: ReactionDiffusion
            length: 1
            nodes: 61
            fields: {T: {diffusion: 1, initial: 1}}
    """).linearise("rod")
    visible = np.abs(np.cos(np.pi * np.arange(61) * node / 60)) > 1e-9
    assert linear.observability(f"T.{node}").rank == visible.sum()


def test_the_command_prints_and_saves(tmp_path, capsys):
    (file := tmp_path / "tanks.yaml").write_text(TANKS)
    status, text = command(capsys, "analyse", file, "tanks", "--input", "q=4", "--measures", "h1")
    assert status == 0
    assert "It is stable. Eigenvalues: -0.125, -0.5" in text
    assert "not observable by h1 (rank 1 of 2). Hidden: h2." in text
    found = json.loads(command(capsys, "analyse", file, "tanks", "--json")[1])
    for ending, read in (("npz", np.load), ("mat", loadmat)):
        command(capsys, "analyse", file, "tanks", "--out", tmp_path / f"model.{ending}")
        assert_allclose(read(tmp_path / f"model.{ending}")["A"], found["A"])


@pytest.mark.parametrize(
    ("text", "arguments", "words"),
    [
        (LOOP, ["plnt"], "Did you mean 'plant'"),
        (LOOP, ["plant"], "d.yaml:6: block 'plant': input 'u' has no value"),
        (LOOP, ["plant", "--input", "u=-1"], "no steady state"),
        (LOOP, ["--input", "gaol=1"], "no input 'gaol'. Did you mean 'goal'"),
        (LOOP, ["--state", "plant.x=[1, 2]"], "Give a number"),
        (LOOP, ["--state", "plant.x=high"], "Give a number"),
        (LOOP, ["--measures", "y"], "no output, state or sensor 'y'"),
        (LOOP, ["--out", "a.txt"], ".mat"),
        (
            TANKS.replace("sqrt(h1)", "log(h1)"),
            ["tanks", "--state", "h1=0", "--no-steady"],
            "by 'h1' is not finite",
        ),
        (TANKS, [], "Name a model"),
    ],
)
def test_refusals(tmp_path, capsys, text, arguments, words):
    (tmp_path / "d.yaml").write_text(text)
    status, said = command(capsys, "analyse", tmp_path / "d.yaml", *arguments)
    assert (status, words in said) == (2, True), said


@pytest.mark.parametrize("model", ["plant", None])
def test_the_cstr_rests_where_the_paper_says_and_only_its_controllers_keep_it_there(model):
    linear = senseloop.load("cstr").linearise(model)
    assert_allclose(list(linear.states.values())[:5], [48, 0.234573, 600, 590.5106, 2116.79], 2e-5)
    assert linear.stable == (model is None)
    if model:
        assert_allclose(linear.eigenvalues[[0, -1]], [3.13, -118.9], atol=0.01)
