"""No result depends on units or on the origin of time. Expected values are closed forms."""

import math

import numpy as np
import pytest
from support import at, failure, refusal, run

import senseloop
from senseloop.engine.solvers import Method

EPOCH = 1.7e9


@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_a_transfer_function_may_be_multiplied_through(factor):
    lag = {"type": "TransferFunction", "numerator": [factor]}
    lag["denominator"] = [factor, 3 * factor, 2 * factor]
    blocks = {"u": {"type": "Constant", "value": 1}, "g": lag}
    result = run({"blocks": blocks, "wires": ["u -> g"], "simulation": {"stop": 5}})
    t = result.time
    assert result["g"] == pytest.approx(0.5 - np.exp(-t) + np.exp(-2 * t) / 2, abs=1e-5)


@pytest.mark.parametrize("period", [{}, {"period": 0.01}])
@pytest.mark.parametrize("far", [1e6, math.inf])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_controller_stops_integrating_at_its_limit_in_any_unit(unit, far, period):
    pump = {"type": "PID", "kp": unit, "ki": unit, "lower": 0, "upper": far * unit, **period}
    blocks = {"error": {"type": "Step", "time": 5, "before": -1, "after": 1}, "pump": pump}
    result = run({"blocks": blocks, "wires": ["error -> pump"], "simulation": {"stop": 10}})
    assert at(result, "pump", 8) / unit == pytest.approx(4, abs=0.02 if period else 1e-5)


@pytest.mark.parametrize("start", [0, EPOCH])
def test_a_delay_works_at_any_origin_of_time(start):
    result = run(f"""
        blocks:
          u: {{type: Pulse, start: {start}, width: 1, period: 2}}
          lag: {{type: TransferFunction, numerator: [1], denominator: [0.1, 1]}}
          late: {{type: TransportDelay, delay: 0.25}}
        wires: [u -> lag -> late]
        simulation: {{start: {start}, stop: {start + 20}, output_period: 0.25}}
        """)
    assert result["late"][2] == pytest.approx(1 - math.exp(-2.5), abs=1e-4)


@pytest.mark.parametrize("size", [1e-15, 1e-9, 1, 1e12])
@pytest.mark.parametrize("solver", ["auto", "rk45", "bdf", "rosenbrock"])
def test_a_small_state_beside_a_large_one_is_as_accurate(size, solver):
    rates = {"a": f"-50 * a^2 / {size}", "b": f"50 * ({size} * cos(50 * t))", "T": "-T"}
    block = {"type": "Equations", "states": {"a": size, "b": 0, "T": 300}, "derivatives": rates}
    result = run(
        {"blocks": {"p": block}, "simulation": {"stop": 10, "output_period": 1, "solver": solver}}
    )
    assert result["p.state.a"] / size == pytest.approx(1 / (1 + 50 * result.time), rel=1e-3)
    assert result["p.state.b"] / size == pytest.approx(np.sin(50 * result.time), abs=1e-3)


def test_a_tiny_seed_grows_on_time():
    block = {"type": "Equations", "states": {"x": 1e-14}, "derivatives": {"x": "x * (1 - x)"}}
    result = run({"blocks": {"p": block}, "simulation": {"stop": 2000, "output_period": 32}})
    assert result["p.state"][1] == pytest.approx(1 / (1 + 1e14 * math.exp(-32)), rel=1e-3)


@pytest.mark.parametrize("solver", ["auto", "bdf"])
@pytest.mark.parametrize(
    ("start", "rate", "stop", "exact"),
    [
        (1, "-x if t < 40 else x", 80, 1),
        (0, "1e-18 + x * (1 - x)", 2000, 1 / (1 + 1e18 * math.exp(-40))),
    ],
)
def test_a_state_that_is_tiny_only_for_a_while_grows_on_time(start, rate, stop, exact, solver):
    block = {"type": "Equations", "states": {"x": start}, "derivatives": {"x": rate}}
    settings = {"stop": stop, "output_period": 40, "solver": solver}
    result = run({"blocks": {"p": block}, "simulation": settings})
    assert at(result, "p.state", 80 if start else 40) == pytest.approx(exact, rel=1e-3)


def test_a_failure_far_from_the_origin_of_time_says_when():
    block = {"type": "Equations", "states": {"x": 0.8}, "derivatives": {"x": "x^2"}}
    error = failure({"blocks": {"p": block}, "simulation": {"start": EPOCH, "stop": EPOCH + 5}})
    assert float(str(error).split("t = ")[1].split(":")[0]) - EPOCH == pytest.approx(1.25, abs=1e-3)


def test_a_run_that_needs_too_many_steps_names_that_limit(monkeypatch):
    monkeypatch.setattr(Method, "steps_for", lambda self, size: 50)
    block = {"type": "Equations", "states": {"x": 1, "v": 0}, "derivatives": {"x": "v", "v": "-x"}}
    settings = {"stop": 2e5, "solver": "rk45", "rtol": 1.01e-6}  # a plan of its own
    message = str(failure({"blocks": {"p": block}, "simulation": settings}))
    assert "reached its limit of steps" in message
    assert "`max_step`" in message


def test_a_state_that_is_only_rounding_error_does_not_stall_the_run():
    rates = {"a": "-a / 3", "b": "-b * (1 / 3)", "gap": "(3 * a - b) * 0.1 - gap"}
    block = {"type": "Equations", "states": {"a": 0.7, "b": 2.1, "gap": 0}, "derivatives": rates}
    result = run({"blocks": {"p": block}, "simulation": {"stop": 10}})
    assert result["p.state.gap"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "block",
    [
        *(
            {"type": "Equations", "inputs": ["y"], "outputs": {"out": formula}}
            for formula in ("max(y, 0)", "max(0, y)", "min(9, y)", "min(1, y, 2)", "clip(y, 0, 1)")
        ),
        {"type": "Saturation", "lower": 0, "upper": 1},
        {"type": "DeadZone", "lower": 0, "upper": 1},
        {"type": "Quantizer", "step": 1},
        {"type": "Lookup", "points": [0, 1], "values": [2, 3]},
    ],
)
def test_a_missing_value_stays_missing(block):
    gauge = {"type": "SensorArray", "period": 1, "dropout": 1}
    blocks = {"level": {"type": "Constant", "value": 7}, "gauge": gauge, "it": block}
    result = run({"blocks": blocks, "wires": ["level -> gauge -> it"], "simulation": {"stop": 2}})
    assert np.isnan(result["it"]).all()


@pytest.mark.parametrize("root", [30, -7e5, 1e-3])
def test_a_loop_finds_its_root_where_the_residual_is_flat(root):
    formula = f"y - (tanh(30 * (y / {root} - 1)) - 0.5)"
    result = run(direct_loop(formula))
    assert result["f"] == pytest.approx(root * (1 + math.atanh(0.5) / 30), rel=1e-9)


def direct_loop(formula):
    block = {"type": "Equations", "inputs": ["y"], "outputs": {"out": formula}}
    return {"blocks": {"f": block}, "wires": ["f -> f"], "simulation": {"stop": 0.1}}


@pytest.mark.parametrize(
    ("formula", "root", "error"),
    [
        ("y + (-3 - y) * exp(-y)", -3, 1e-12),
        ("y + (y - 10) * exp(-(y - 10)^2)", 10, 1e-12),
        ("y - (y - 2.272)^9", 2.272, 1e-12),
        ("y * (1 - (y - 2.7)^3) if y > 1 else y + 1", 2.7, 1e-6),
    ],
)
def test_a_loop_finds_its_root_although_the_residual_rounds_to_zero(formula, root, error):
    assert run(direct_loop(formula))["f"] == pytest.approx(root, abs=error)


@pytest.mark.parametrize(
    "formula",
    [
        "y + exp(-y)",
        "sqrt(y^2 + 1)",
        "y + 1 - tanh(y)",
        "y + 1 / y",
        "y + 1 / (y - 1.3)",
        "y + 1 / (y - 1 - 1e-13)",
    ],
)
def test_a_pole_or_an_asymptote_is_no_solution_of_a_loop(formula):
    assert "t = 0: the algebraic loop f -> f" in str(failure(direct_loop(formula)))


TANK = """
    blocks:
      feed: {type: Step, time: 50, before: 2, after: 3}
      tank: {type: Equations, steady: %s, inputs: {q: 1}, states: {h: 5},
             derivatives: {h: q - sqrt(h)}}
    wires: [feed -> tank]
    simulation: {start: %s, stop: 101, output_period: 1}
    """


@pytest.mark.parametrize(("start", "level"), [(0, 4), (50, 9)])
def test_steady_wired_is_at_rest_for_the_inputs_at_the_start(start, level):
    assert run(TANK % ("wired", start))["tank.state"][:40] == pytest.approx(level)


def test_steady_true_keeps_to_the_defaults_and_warns_of_another_input():
    with pytest.warns(UserWarning, match="wire gives 2 .* `steady: wired`"):
        assert run(TANK % ("true", 0))["tank.state"][0] == pytest.approx(1)


def test_steady_true_is_at_rest_at_the_start_of_the_run():
    block = {"type": "Equations", "steady": True, "states": {"h": 1}, "derivatives": {"h": "t - h"}}
    result = run({"blocks": {"tank": block}, "simulation": {"start": 100, "stop": 101}})
    assert result["tank.state"][0] == pytest.approx(100)


def test_plants_in_a_loop_and_in_a_subsystem_come_to_rest_together(tmp_path):
    (tmp_path / "tank.yaml").write_text("""
        inputs: [q]
        outputs: {h: tank}
        blocks:
          tank: {type: Equations, steady: wired, inputs: [q], states: {h: 1}, derivatives: {h: q-h}}
        wires: [q -> tank]
        """)
    result = run(
        """
        blocks:
          feed: {type: Constant, value: 3}
          mix: {type: Sum}
          first: {type: Subsystem, diagram: tank.yaml}
          second: {type: Subsystem, diagram: tank.yaml}
          back: {type: Gain, gain: 0.25}
        wires: [feed -> mix.in1, mix -> first -> second -> back -> mix.in2]
        record: [first, second]
        simulation: {stop: 1}
        """,
        folder=tmp_path,
    )
    assert result["first"] == pytest.approx(4)
    assert result["second"] == pytest.approx(4)


def test_a_live_plant_starts_at_rest_for_its_first_inputs():
    live = senseloop.Live(
        senseloop.build("""
        inputs: [q]
        outputs: {h: tank}
        blocks:
          tank: {type: Equations, steady: wired, inputs: [q], states: {h: 1}, derivatives: {h: q-h}}
        wires: [q -> tank]
        """)
    )
    assert [live.step(t, q=6)["h"] for t in (EPOCH, EPOCH + 1)] == pytest.approx([6, 6])


def test_steady_wired_says_when_the_wires_allow_no_rest():
    message = refusal(TANK.replace("q - sqrt(h)", "q") % ("wired", 0))
    assert "diagram:4: block 'tank'" in message
    assert "no steady state" in message


def test_random_numbers_are_limited_for_the_whole_diagram():
    blocks = {f"n{k}": {"type": "WhiteNoise", "power": 1, "period": 1e-7} for k in range(30)}
    message = refusal({"blocks": blocks, "simulation": {"stop": 1.9}})
    assert "random numbers" in message
    assert "limit" in message
