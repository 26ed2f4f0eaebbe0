"""The general blocks, against closed forms and scipy."""

import numpy as np
import pytest
from scipy import signal
from support import refusal, run

TIME = np.arange(41) / 10
SINE = {"type": "Sine", "amplitude": [1, 2], "period": 3.1}
WAVE = np.sin(2 * np.pi * TIME / 3.1)[:, None] * [1, 2]


def response(block, source=SINE, **simulation):
    diagram = {
        "blocks": {"source": source, "block": block} if source else {"block": block},
        "wires": ["source -> block"] if source else [],
        "record": ["block"],
        "simulation": {"stop": 4, "output_period": 0.1, "rtol": 1e-9, **simulation},
    }
    return run(diagram)["block"]


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ({"type": "Constant", "value": [1, "2 * pi"]}, np.tile([1, 2 * np.pi], (41, 1))),
        ({"type": "Clock"}, TIME),
        ({"type": "Step", "time": 1, "before": 2, "after": -1}, np.where(TIME < 1, 2, -1)),
        ({"type": "Step", "time": -1}, np.ones(41)),
        ({"type": "Ramp", "slope": 2, "start": 1, "initial": 3}, 3 + 2 * np.maximum(TIME - 1, 0)),
        (
            {"type": "Pulse", "start": 0.1, "width": 0.2, "period": 0.7, "height": 2},
            2 * np.isin(np.arange(41) % 7, [1, 2]),
        ),
        ({"type": "Pulse", "start": -1.05, "width": 0.5, "period": 1}, np.arange(41) % 10 < 5),
        ({"type": "Pulse", "width": 1, "period": 1}, np.ones(41)),
        ({"type": "Sine", "period": 2, "phase": "pi / 2", "offset": 1}, 1 + np.cos(np.pi * TIME)),
        (
            {"type": "Chirp", "start_frequency": 0.1, "end_frequency": 2, "duration": 4},
            signal.chirp(TIME, 0.1, 4, 2, phi=-90),
        ),
        (
            {
                "type": "Schedule",
                "times": [1, 2, 3],
                "values": [5, 7, 4],
                "interpolation": "linear",
            },
            np.interp(TIME, [1, 2, 3], [5, 7, 4]),
        ),
        (
            {"type": "Schedule", "times": [1, 2], "values": [[1, 2], [3, 4]]},
            np.where(TIME[:, None] < 2, [1, 2], [3, 4]),
        ),
    ],
)
def test_sources(block, expected):
    np.testing.assert_allclose(response(block, None), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ({"type": "Gain", "gain": [2, 3]}, WAVE * [2, 3]),
        ({"type": "Gain", "gain": [[1, 2], [0, 3], [1, 0]]}, WAVE @ [[1, 0, 1], [2, 3, 0]]),
        ({"type": "Sum", "signs": "-"}, -WAVE),
        ({"type": "Saturation", "lower": -0.5, "upper": [1, "inf"]}, WAVE.clip(-0.5, [1, 9])),
        ({"type": "DeadZone", "lower": -0.5, "upper": 1}, WAVE - WAVE.clip(-0.5, 1)),
        ({"type": "Quantizer", "step": 0.3}, 0.3 * np.round(WAVE / 0.3)),
        (
            {"type": "Lookup", "points": [-1, 0, 1.5], "values": [3, 0, 1]},
            np.interp(WAVE, [-1, 0, 1.5], [3, 0, 1]),
        ),
        ({"type": "Select", "channels": [1, 0, 1]}, WAVE[:, [1, 0, 1]]),
        ({"type": "Relay", "on_above": 1e-9, "off_below": 0, "low": -1}, np.sign(WAVE - 1e-9)[:31]),
        ({"type": "ZeroOrderHold", "period": 0.5}, WAVE[np.arange(41) // 5 * 5]),
        ({"type": "UnitDelay", "period": 0.1, "initial": 9}, np.r_[[[9, 9]], WAVE[:-1]]),
        ({"type": "TransportDelay", "delay": 0}, WAVE),
        (
            {"type": "Integrator"},
            (1 - np.cos(2 * np.pi * TIME / 3.1))[:, None] * [1, 2] * 3.1 / 2 / np.pi,
        ),
    ],
)
def test_blocks_on_a_vector(block, expected):
    np.testing.assert_allclose(response(block)[: len(expected)], expected, atol=1e-7)


def test_blocks_with_several_inputs():
    result = run("""
        blocks:
          clock: {type: Clock}
          pair: {type: Constant, value: [2, 4]}
          ratio: {type: Product, operations: "*/"}
          both: {type: Mux}
          choice: {type: Switch, threshold: 0.55}
          area: {type: Integrator}
        wires:
          - clock -> ratio.in1
          - pair -> ratio.in2
          - clock -> both.in1
          - pair -> both.in2
          - pair -> choice.above
          - clock -> choice.control
          - ratio -> choice.below
          - choice -> area
        simulation: {stop: 1, output_period: 1}
        """)
    assert result["ratio"][-1].tolist() == [0.5, 0.25]
    assert result["both"][-1].tolist() == [1, 2, 4]
    exact = 0.55**2 / 2 / np.array([2, 4]) + 0.45 * np.array([2, 4])
    assert result["area"][-1] == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("solver", ["auto", "rosenbrock", "euler"])
def test_a_limited_integrator_does_not_wind_up(solver):
    source = {"type": "Schedule", "times": [0, 2], "values": [[1, -1], [-1, 1]]}
    block = {"type": "Integrator", "lower": 0, "upper": 0.55}
    rising = np.where(TIME < 2, TIME, 2.55 - TIME).clip(0, 0.55)
    expected = np.c_[rising, (TIME - 2).clip(0, 0.55)]
    np.testing.assert_allclose(
        response(block, source, solver=solver, step=0.3), expected, atol=1e-9
    )


STEP = {"type": "Step", "time": 0}


@pytest.mark.parametrize(
    ("numerator", "denominator"), [([0, 1, 3], [2, 1, 5]), ([2, 0, 1], [1, 3, 2]), ([3], [2])]
)
def test_a_transfer_function_agrees_with_scipy(numerator, denominator):
    block = {"type": "TransferFunction", "numerator": numerator, "denominator": denominator}
    trimmed = np.trim_zeros(numerator, "f")
    _, continuous = signal.step((trimmed, denominator), T=TIME)
    assert response(block, STEP) == pytest.approx(continuous, abs=1e-7)
    padded = [0] * (len(denominator) - len(trimmed)) + trimmed
    sampled = signal.lfilter(padded, denominator, WAVE, axis=0)
    np.testing.assert_allclose(response(block | {"period": 0.1}), sampled, rtol=1e-9, atol=1e-12)


def test_a_state_space_agrees_with_scipy():
    matrices = {"A": [[0, 0.5], [-0.5, -1]], "B": [[1, 0], [0, 2]], "C": [[1, 1]], "D": [[0, 3]]}
    block = {"type": "StateSpace", "initial": [1, -1], **matrices}
    _, sampled, _ = signal.dlsim((*matrices.values(), 0.1), WAVE, x0=[1, -1])
    assert response(block | {"period": 0.1}) == pytest.approx(sampled[:, 0], abs=1e-10)
    _, continuous, _ = signal.lsim(tuple(matrices.values()), np.ones((41, 2)), TIME, [1, -1])
    assert response(block, STEP | {"after": [1, 1]}) == pytest.approx(continuous, abs=1e-7)


@pytest.mark.parametrize(("mode", "lag"), [("extrapolate", 0), ("interpolate", 0.5)])
def test_a_first_order_hold_follows_a_ramp(mode, lag):
    found = response({"type": "FirstOrderHold", "period": 0.5, "mode": mode}, {"type": "Clock"})
    assert found == pytest.approx(np.where(TIME < 0.5, 0, TIME - lag), abs=1e-12)


@pytest.mark.parametrize(("period", "early"), [(None, 0), (0.1, 0.1)])
def test_a_rate_limiter(period, early):
    source = {"type": "Schedule", "times": [0, 2], "values": [1, 0]}
    found = response({"type": "RateLimiter", "rising": 1, "falling": 2, "period": period}, source)
    expected = np.where(TIME < 2, TIME + early, 1 - 2 * (TIME + early - 2)).clip(0, 1)
    assert found == pytest.approx(expected, abs=1e-6)


def test_a_pid_agrees_with_its_transfer_function():
    block = {"type": "PID", "kp": 2, "ki": 3, "kd": 0.5, "derivative_filter": 0.2, "bias": 1}
    assert response(block, STEP) == pytest.approx(
        3 + 3 * TIME + 2.5 * np.exp(-TIME / 0.2), abs=1e-6
    )
    sampled = 3 + 3 * TIME + 0.5 / 0.3 * (0.2 / 0.3) ** np.arange(41)
    assert response(block | {"period": 0.1}, STEP) == pytest.approx(sampled, abs=1e-12)


@pytest.mark.parametrize("period", [None, 0.01])
def test_a_pid_leaves_its_limit_as_soon_as_the_error_turns(period):
    source = {"type": "Schedule", "times": [0, 3], "values": [1, -1]}
    block = {"type": "PID", "kp": 0.5, "ki": 1, "lower": -5, "upper": 1, "period": period}
    expected = np.where(TIME < 3, np.minimum(0.5 + TIME, 1), 3 - TIME)
    assert response(block, source) == pytest.approx(expected, abs=0.011 if period else 1e-3)
    assert response(block | {"anti_windup": False}, source)[-1] == 1


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"type": "Saturation", "lower": 1, "upper": 0}, "Swap"),
        ({"type": "Relay", "on_above": 0, "off_below": 1}, "Swap"),
        ({"type": "Integrator", "initial": 2, "upper": 1}, "outside the limits"),
        ({"type": "Integrator", "initial": [1, 2, 3]}, "'in' has 2 channels but 'initial' has 3"),
        ({"type": "TransferFunction", "numerator": [1, 0], "denominator": 1}, "higher degree"),
        ({"type": "StateSpace", "A": [[1, 0]], "B": [[1, 1]]}, "A has 1 rows and 2 columns"),
        ({"type": "Gain", "gain": [[1, 2, 3]]}, "3 columns but the input has 2"),
        ({"type": "Lookup", "points": [1, 1], "values": [1, 2]}, "do not rise"),
        ({"type": "Select", "channels": [2]}, "no channel '2'"),
        ({"type": "Sum", "signs": "+x"}, "one of + and -"),
        ({"type": "TransportDelay", "delay": 1e-12}, "more steps than the limit"),
    ],
)
def test_parameters_that_make_no_sense_are_refused(block, words):
    diagram = {"blocks": {"s": SINE, "b": block}, "wires": ["s -> b"], "simulation": {"stop": 1}}
    assert words in refusal(diagram)


def test_a_missing_value_stays_missing_and_spoils_no_knot(tmp_path):
    (tmp_path / "log.csv").write_text("t,y\n0,1\n1,2\n2,\n3,4\n")
    result = run(
        """
        blocks:
          log: {type: DataFile, path: log.csv, time: t, columns: [y], interpolation: linear}
          table: {type: Lookup, points: [0, 10], values: [0, 10]}
          limit: {type: Saturation, lower: 0, upper: 10}
        wires: [log -> table -> limit]
        simulation: {stop: 3, output_period: 1}
        """,
        folder=tmp_path,
    )
    np.testing.assert_array_equal(result["limit"], [1, 2, np.nan, 4])
