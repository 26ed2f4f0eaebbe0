"""The LQR, and the PID's derivative on the measurement and initial integral."""

import control
import numpy as np
import pytest
from scipy.linalg import expm
from support import at, refusal, run

CART = {"inputs": {"force": 0}, "states": {"p": 1, "v": 0}, "derivatives": {"p": "v", "v": "force"}}
A, B = np.eye(2, k=1), np.array([[0.0], [1.0]])


def loop(plant=CART, wires=("plant.state -> lqr -> plant",), **lqr):
    return {
        "blocks": {
            "plant": {"type": "Equations", **plant},
            "lqr": {"type": "LQR", "model": "plant", "Q": 1, "R": 1, **lqr},
        },
        "wires": list(wires),
        "simulation": {"stop": 2, "output_period": 0.5, "rtol": 1e-9},
    }


def test_a_double_integrator_has_the_gain_of_the_textbook():
    result, gain = run(loop(about=[0, 0])), np.array([[1, 3**0.5]])
    assert result.scores["lqr"]["gain"] == pytest.approx(gain)
    assert result.scores["lqr"]["poles"] == "-0.866 ± 0.5j"
    assert at(result, "plant.state", 2) == pytest.approx(expm(2 * (A - B @ gain))[:, 0], abs=1e-6)


@pytest.mark.parametrize("sampled_model", [False, True])
def test_a_sampled_regulator_weighs_each_sample(sampled_model):
    held = control.c2d(control.ss(A, B, np.eye(2), 0), 0.5)
    gain = control.dlqr(held, np.diag([4, 1]), 0.1)[0]
    updates = {"p": "p + v / 2 + force / 8", "v": "v + force / 2"}
    plant = CART | {"derivatives": {}, "updates": updates, "period": 0.5} if sampled_model else CART
    result = run(loop(plant, about=0, Q=[4, 1], R=0.1, period=None if sampled_model else 0.5))
    expected = np.linalg.matrix_power(held.A - held.B @ gain, 4)[:, 0]
    assert at(result, "plant.state", 2) == pytest.approx(expected, abs=1e-6)


def test_it_holds_the_steady_state_of_the_default_inputs_and_reads_channels_by_name():
    plant = {
        "inputs": {"a": 2, "b": 3},
        "states": {"h": 1, "c": 0},
        "derivatives": {"h": "a - sqrt(h)", "c": "b - c"},
    }
    wires = ["plant.state -> swap -> lqr", "lqr.out.a -> plant.a", "lqr.out.b -> plant.b"]
    diagram = loop(plant, wires)
    diagram["blocks"]["swap"] = {"type": "Select", "channels": ["c", "h"]}
    gains = np.hypot([0.25, 1], 1) - [0.25, 1]  # k = a + sqrt(a² + 1) for dx/dt = a x + u
    assert at(run(diagram), "lqr", 0) == pytest.approx([2, 3] + gains * [4 - 1, 3 - 0])


@pytest.mark.parametrize(
    ("derivatives", "lqr", "words"),
    [
        ({"p": "2 * p", "v": "force"}, {}, "cannot move the modes at 2, which are mostly in p"),
        ({}, {"Q": [0, 1]}, "no weight to the modes at 0"),
        ({}, {"Q": [1, 1, 1]}, "Q has the wrong size"),
        ({}, {"Q": [[1, 1], [0, 1]]}, "not symmetric"),
        ({}, {"R": 0}, "R has the eigenvalue 0"),
        ({}, {"about": {"p": 0}}, "no value for 'v'"),
    ],
)
def test_a_design_without_a_solution_is_refused(derivatives, lqr, words):
    plant = CART | {"derivatives": CART["derivatives"] | derivatives}
    assert words in refusal(loop(plant, **{"about": 0} | lqr))


def test_a_stable_mode_out_of_reach_and_a_point_that_is_not_steady_give_warnings():
    with pytest.warns(UserWarning, match="cannot move the modes at -3"):
        run(loop(CART | {"derivatives": {"p": "-3 * p", "v": "force"}}, about=0))
    with pytest.warns(UserWarning, match="no steady state"):
        run(loop(about=[0, 1]))


def pid(wires, **settings):
    blocks = {
        "error": {"type": "Step", "time": 1},
        "measured": {"type": "Equations", "outputs": {"y": "50 + 2 * t"}},
        "pid": {"type": "PID", **settings},
    }
    simulation = {"stop": 2, "output_period": 0.5, "rtol": 1e-9}
    return {"blocks": blocks, "wires": ["error -> pid", *wires], "simulation": simulation}


@pytest.mark.parametrize("period", [None, 0.5])
def test_a_derivative_on_the_measurement_ignores_a_step_of_the_set_point(period):
    settings = {"kp": 1, "kd": 3, "derivative_filter": 0.5, "period": period}
    wires = ["measured.y -> pid.measurement"]
    result = run(pid(wires, derivative_on="measurement", initial_measurement=50, **settings))
    lag = 0.5 ** (result.time / 0.5) if period else np.exp(-result.time / 0.5)
    assert result["pid"] == pytest.approx((result.time >= 1) - 3 * 2 * (1 - lag), abs=1e-4)


def test_the_integral_term_starts_where_it_is_told():
    result = run(pid([], ki=4, initial_integral=7))
    assert result["pid"] == pytest.approx([7, 7, 7, 9, 11])
    assert "`ki` is 0" in refusal(pid([], kp=1, initial_integral=7))
    wires = ["measured.y -> pid.measurement"]
    assert "initial_measurement" in refusal(pid(wires, kd=1, derivative_on="measurement"))
