"""Switches are located, states slide along them, and endless events end the run.

Every expected value is a closed form, unless its test names scipy.
"""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support import accuracy, at, failure, refusal, run


def plant(states, derivatives, stop, **more):
    block = {"type": "Equations", "states": states, "derivatives": derivatives, **more}
    return {"blocks": {"p": block}, "simulation": {"stop": stop, "output_period": stop / 4}}


BRIEF = {
    "3 if s > 1.3 and s < 1.3001 else 0": 3e-4,
    "3 if abs(s - 1.3) < 1e-4 else 0": 6e-4,
    "max(0, 1 - 1e3 * abs(s - 1.3))": 1e-3,
    "1 - min(1, 1e3 * abs(s - 1.3))": 1e-3,
    "clip(1e4 * (s - 1.3), 0, 1) - clip(1e4 * (s - 1.301), 0, 1)": 1e-3,
    "sign(s - 1.3) - sign(s - 1.3005)": 1e-3,
    "floor(s + 0.2005) - floor(s + 0.2)": 1e-3,
    "ceil(s + 0.2005) - round(s + 0.7)": 1e-3,
    "1 if mod(s + 0.1, 0.5) < 1e-4 else 0": 4e-4,
    "1 if (s - 1.3)^2 < 1e-8 else 0": 2e-4,
}


@pytest.mark.parametrize("driver", ["s", "t"])
@pytest.mark.parametrize("method", ["auto", "rk4"])
def test_a_switch_that_turns_on_and_off_within_a_step_counts(method, driver):
    rates = {f"x{k}": f.replace("(s ", f"({driver} ") for k, f in enumerate(BRIEF)}
    rates = {name: formula.replace(" s ", f" {driver} ") for name, formula in rates.items()}
    for (name, rate), area in zip(rates.items(), BRIEF.values(), strict=True):
        diagram = plant({"s": 0, name: 0}, {"s": 1, name: rate}, 2)
        result = run(diagram, {"simulation.solver": method, "simulation.step": 0.25})
        assert result[f"p.state.{name}"][-1] == pytest.approx(area, rel=1e-4), rate


def test_a_window_of_a_state_counts_under_every_solver(solver):
    rates = {"s": 1, "heat": "300 if s > 0.611 and s < 0.613 else 0"}
    result = run(plant({"s": 0, "heat": 20}, rates, 1), solver)
    assert result["p.state.heat"][-1] == pytest.approx(20.6, abs=1e-6)


def test_the_top_level_of_a_quantiser_counts(solver):
    result = run(
        """
        blocks:
          wave: {type: Sine, period: 1, amplitude: 1.50001, offset: 1}
          level: {type: Quantizer, step: 1}
          top: {type: Equations, inputs: [q], states: {x: 0}, derivatives: {x: "max(q - 2, 0)"}}
        wires: [wave -> level -> top]
        simulation: {stop: 3, output_period: 3}
        """,
        solver,
    )
    assert result["top.state"][-1] == pytest.approx(3 * math.acos(1.5 / 1.50001) / math.pi, 1e-4)


@pytest.mark.parametrize("period", [0.01, 2])
def test_a_hump_in_a_table_counts_however_rarely_the_run_is_recorded(solver, period):
    result = run(
        """
        blocks:
          speed: {type: Constant, value: 2}
          position: {type: Integrator}
          grade: {type: Lookup, points: [0, 2.501, 2.502, 2.503, 9], values: [0, 0, 1, 0, 0]}
          climb: {type: Integrator}
        wires: [speed -> position -> grade -> climb]
        simulation: {stop: 2}
        """,
        solver | {"simulation.output_period": period},
    )
    assert result["climb"][-1] == pytest.approx(5e-4, rel=1e-4)


@pytest.mark.parametrize("size", [1, 40])
@pytest.mark.parametrize("setting", ["output_period", "max_step"])
def test_a_smooth_pulse_is_not_passed_over(setting, size):
    states = {f"x{k}": 0 for k in range(size)}
    diagram = plant(states, dict.fromkeys(states, "exp(-((t - 613.3) / 0.1)^2)"), 1000)
    result = run(diagram, {f"simulation.{setting}": 0.1})
    assert result["p.state.x0"][-1] == pytest.approx(0.1 * math.sqrt(math.pi), rel=1e-4)


def test_a_max_step_that_is_too_short_is_refused():
    diagram = plant({"x": 0}, {"x": 1}, 1)
    diagram["simulation"]["max_step"] = 1e-9
    assert "`max_step` of 1e-09 gives more steps" in refusal(diagram)


def test_a_state_slides_along_a_switch_that_it_reaches_from_both_sides(solver):
    result = run(plant({"x": 1}, {"x": "-sign(x)"}, 2), solver)
    assert result["p.state"] == pytest.approx([1, 0.5, 0, 0, 0], abs=1e-7)


def test_dry_friction_sticks_and_breaks_loose(solver):
    """The block stops at t = 2 - √2, and the force t overcomes the friction at t = 2."""
    diagram = plant({"x": 0, "v": 1}, {"x": "v", "v": "t - 2 * sign(v)"}, 4)
    result = run(diagram, solver)
    assert result["p.state.v"] == pytest.approx([1, 0, 0, 0.5, 2], abs=accuracy(solver))
    rest = 2 - math.sqrt(2)
    stuck = rest - rest**2 + rest**3 / 6
    assert result["p.state.x"][1:3] == pytest.approx([stuck] * 2, abs=accuracy(solver))


def test_a_mass_on_a_spring_stops_where_friction_holds_it():
    """Each half swing loses twice the friction: 1, -0.7, 0.4, -0.1."""
    result = run(plant({"x": 1, "v": 0}, {"x": "v", "v": "-x - 0.15 * sign(v)"}, 20))
    assert result["p.state"][-1] == pytest.approx([-0.1, 0], abs=1e-5)


@pytest.mark.parametrize(
    "heater",
    [
        "{type: Relay, on_above: 21, off_below: 21, high: 0, low: 1}",
        '{type: Equations, inputs: [T], outputs: {on: "1 if T < 21 else 0"}}',
    ],
)
def test_a_thermostat_without_hysteresis_holds_its_setpoint_and_meters_its_duty(solver, heater):
    result = run(
        f"""
        blocks:
          heater: {heater}
          room: {{type: Equations, inputs: [q], states: {{T: 15}},
                  derivatives: {{T: 15 - T + 8 * q}}}}
          used: {{type: Integrator}}
        wires: [room -> heater -> room, heater -> used]
        record: [room, heater, used]
        simulation: {{stop: 4, output_period: 1}}
        """,
        solver,
    )
    assert result["room"][2:] == pytest.approx(21, abs=1e-4)
    assert result["heater"][2:] == pytest.approx(0.75, abs=1e-4)
    warming = math.log(4)
    assert result["used"][-1] == pytest.approx(warming + 0.75 * (4 - warming), abs=accuracy(solver))


def test_switches_on_one_surface_slide_together():
    rates = {"T": "(8 if T < 21 else 0) + 15 - T", "idle": "1 if T >= 21 else 0"}
    result = run(plant({"T": 15, "idle": 0}, rates, 4))
    assert result["p.state"][-1] == pytest.approx([21, 0.25 * (4 - math.log(4))], abs=1e-4)


def test_a_state_slides_although_another_switch_follows_the_first(solver):
    """The rate is 2 below the switch and -1 above it."""
    rate = "floor(x / 10 + (2 if x < 1 else -1) + 0.5)"
    result = run(plant({"x": 0}, {"x": rate}, 1), solver)
    assert result["p.state"] == pytest.approx([0, 0.5, 1, 1, 1], abs=1e-6)


def test_two_coupled_states_slide_at_once():
    rates = {"a": "0.3 - sign(a) + 0.2 * sign(b)", "b": "0.1 - sign(b) + 0.5 * sign(a)"}
    result = run(plant({"a": 1, "b": -0.5, "c": 0}, rates | {"c": "sign(a)"}, 8))
    assert result["p.state"][-1, :2] == pytest.approx([0, 0], abs=1e-6)
    assert np.diff(result["p.state.c"])[-1] == pytest.approx(2 * 0.32 / 0.9)


def test_a_state_slides_along_a_moving_switch_until_that_outruns_it(solver):
    result = run(plant({"x": 0}, {"x": "sign(t^2 / 2 - x)"}, 2), solver)
    assert result["p.state"] == pytest.approx([0, 0.125, 0.5, 1, 1.5], abs=accuracy(solver))


def test_a_loop_with_a_quantiser_comes_to_rest_between_two_levels(solver):
    result = run(
        """
        blocks:
          level: {type: Quantizer, step: 1}
          p: {type: Equations, inputs: [q], states: {x: 0}, derivatives: {x: 2.25 - q}}
        wires: [p -> level -> p]
        simulation: {stop: 8, output_period: 4}
        """,
        solver,
    )
    assert [result["p.state"][-1], result["level"][-1]] == pytest.approx([2.5, 2.25], abs=1e-4)


@pytest.mark.parametrize("outflow", ["sqrt(h)", "h^0.5", "sqrt(max(h, 0))"])
def test_a_tank_that_drains_by_a_root_ends_empty(solver, outflow):
    result = run(plant({"h": 1}, {"h": f"-{outflow}"}, 4), solver)
    assert result["p.state"][:2] == pytest.approx([1, 0.25], abs=accuracy(solver))
    assert result["p.state"][3:] == pytest.approx(0, abs=1e-7)


def test_an_empty_tank_fills_again():
    result = run(plant({"h": 1}, {"h": "(1 if t > 5 else 0) - sqrt(h)"}, 60))
    assert result["p.state"][-1] == pytest.approx(1, abs=1e-5)


def test_the_root_of_a_state_that_is_driven_below_zero_still_fails(solver):
    assert "block 'p'" in str(failure(plant({"h": 1}, {"h": "-1 - sqrt(h)"}, 4), solver))


def ball(restitution, when, stop):
    bounce = {"when": when, "set": {"v": f"-{restitution} * v"}}
    return plant({"h": 1, "v": 0}, {"h": "v", "v": -2}, stop, events=[bounce])


@pytest.mark.parametrize("when", ["h < 0", "h <= 0 and v < 0"])
@pytest.mark.parametrize("restitution", [0, 0.01, 0.5, 0.9])
def test_endless_bouncing_ends_the_run_by_name(restitution, when):
    error = failure(ball(restitution, when, 25))
    assert "block 'p': the run stopped at t = " in str(error)
    ended = float(str(error).split("t = ")[1].split(":")[0])
    assert ended == pytest.approx((1 + restitution) / (1 - restitution), rel=1e-3)


def test_a_ball_does_not_fall_through_the_floor_under_any_solver(solver):
    if solver["simulation.solver"] == "euler":  # which gains enough energy to go on bouncing
        assert run(ball(0.5, "h < 0", 4), solver)["p.state.h"].min() >= 0
    else:
        assert "block 'p'" in str(failure(ball(0.5, "h < 0", 4), solver))


@pytest.mark.parametrize("time", ["{type: Clock}", "{type: Integrator}"])
@pytest.mark.parametrize(
    "switch",
    [
        "{type: Relay, on_above: 0.9, off_below: 0}",
        '{type: Equations, inputs: [s], outputs: {on: "1 if s > 0.9 else 0"}}',
        '{type: Equations, inputs: [s], outputs: {on: "1 if s >= 0.9 else 0"}}',
        "{type: Quantizer, step: 1.8}",
    ],
)
def test_a_crossing_at_a_hit_belongs_to_that_hit_whatever_drives_it(time, switch):
    result = run(f"""
        blocks:
          one: {{type: Constant, value: 1}}
          time: {time}
          switch: {switch}
          hold: {{type: ZeroOrderHold, period: 0.3}}
        wires: [time -> switch -> hold{", one -> time" if "Integrator" in time else ""}]
        simulation: {{stop: 1.2, output_period: 0.1}}
        """)
    assert at(result, "hold", 0.8) == 0
    assert at(result, "hold", 1) > 0


def rod(nodes, source, **settings):
    field = {"initial": 0, "diffusion": 1e-3, "source": source}
    blocks = {"rod": {"type": "ReactionDiffusion", "length": 1, "nodes": nodes}}
    blocks["rod"]["fields"] = {"c": field}
    return {"blocks": blocks, "simulation": {"stop": 2, "output_period": 1} | settings}


def test_a_mesh_with_a_window_at_every_node_counts_each():
    """The field stays uniform, and gains 0.1 in the window."""
    result = run(rod(41, "1 + (100 if c > 0.7 and c < 0.801 else 0)"))
    assert result["rod.state"][-1] == pytest.approx(2.1, abs=1e-4)


def test_a_mesh_with_a_kink_at_every_node_agrees_with_scipy():
    result = run(rod(101, "min(1 + z, 4 * (2 - c))") | {"record": ["rod.state"]}, {})
    exact = solve_ivp(lambda t, c: np.minimum(1.5, 4 * (2 - c)), (0, 1), [0], rtol=1e-10).y[0, -1]
    assert result["rod.state"][1, 50] == pytest.approx(exact, abs=1e-4)


def test_a_switch_on_a_delayed_signal_is_located():
    result = run("""
        blocks:
          wave: {type: Sine, period: 1}
          late: {type: TransportDelay, delay: 0.37}
          top: {type: Equations, inputs: [u], states: {x: 0}, derivatives: {x: "max(u - 0.999, 0)"}}
        wires: [wave -> late -> top]
        simulation: {stop: 40, output_period: 40}
        """)
    half = math.acos(0.999) / math.tau
    area = quad(lambda t: math.cos(math.tau * t) - 0.999, -half, half)[0]
    assert result["top.state"][-1] == pytest.approx(40 * area, rel=2e-3)


@pytest.mark.parametrize("method", ["auto", "rk4"])
def test_a_state_that_starts_within_its_tolerance_of_a_switch_moves_to_it(method):
    settings = {"simulation.solver": method, "simulation.step": 0.05}
    filled = run(plant({"x": 1e6}, {"x": "1 if x < 1000001 else 0"}, 2), settings)
    assert filled["p.state"] - 1e6 == pytest.approx([0, 0.5, 1, 1, 1], abs=1e-5)
    rates = {"x": "q - (x - 101325)", "used": "q"}
    vessel = plant({"x": 101325, "used": 0}, rates, 5, let={"q": "0.3 if x < 101325.1 else 0"})
    assert run(vessel, settings)["p.state.used"][-1] == pytest.approx(
        0.5 + 0.2 * math.log(1.5), abs=1e-4
    )


def test_a_sliding_state_follows_a_step_of_its_switch_that_is_within_its_tolerance():
    result = run(plant({"x": 101325}, {"x": "sign(101325 + (0.05 if t > 1 else 0) - x)"}, 3))
    assert result["p.state"] - 101325 == pytest.approx([0, 0, 0.05, 0.05, 0.05], abs=1e-6)


@pytest.mark.parametrize("method", ["bdf", "rosenbrock"])
def test_a_stiff_plant_slides(method):
    rates = {"T": "q - gauge", "gauge": "1e7 * (T - gauge)", "used": "q"}
    diagram = plant(dict.fromkeys(rates, 0), rates, 5, let={"q": "3 if T < 1 else 0"})
    result = run(diagram, {"simulation.solver": method})
    assert result["p.state"][-1] == pytest.approx([1, 1, 5 + 2 * math.log(1.5)], abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "rk4"])
@pytest.mark.parametrize(
    ("peak", "step", "width"),
    [
        ("1 / (1 + ((t - {}) / 1e-3)^2)", 0.05, 2e-3),
        ("exp(-((t - {}) / 1e-3)^2)", 0.02, 2e-3 * math.sqrt(math.log(2))),
    ],
)
def test_a_narrow_peak_in_a_condition_is_found_by_its_tail(peak, step, width, method):
    centres = 0.5 + 0.3173 * np.arange(8)
    rates = {f"x{k}": f"1 if {peak.format(one)} > 0.5 else 0" for k, one in enumerate(centres)}
    settings = {"simulation.solver": method, "simulation.step": step, "simulation.max_step": step}
    result = run(plant(dict.fromkeys(rates, 0), rates, 4), settings)
    assert result["p.state"][-1] == pytest.approx(width, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "rk4"])
@pytest.mark.parametrize(
    "friction", ["0.15 * v / abs(v) if v != 0 else 0", "0 if v == 0 else 0.3 * abs(v) / (2 * v)"]
)
def test_a_sign_that_is_written_as_a_quotient_slides(friction, method):
    diagram = plant({"x": 1, "v": 0}, {"x": "v", "v": f"-x - ({friction})"}, 20)
    result = run(diagram, {"simulation.solver": method, "simulation.step": 0.05})
    assert result["p.state"][-1] == pytest.approx([-0.1, 0], abs=1e-5)


def test_the_jump_of_atan2_is_located(solver):
    result = run(plant({"x": 0}, {"x": "atan2(sin(t), cos(t))"}, 10), solver)
    exact = (10 - 4 * math.pi) ** 2 / 2
    assert result["p.state"][-1] == pytest.approx(exact, abs=accuracy(solver))


@pytest.mark.parametrize("method", ["auto", "bdf", "rk4"])
@pytest.mark.parametrize(
    ("start", "rates", "end"),
    [
        (0, {"x": "y", "y": "-2 * sign(x) - sign(y)"}, 4 * math.sqrt(2) / (3 - math.sqrt(3))),
        (0.5, {"x": "2 * sign(y) - sign(x)", "y": "-2 * sign(x) - sign(y)"}, 0.75),
    ],
)
def test_switches_that_accumulate_end_the_run_by_name(start, rates, end, method):
    settings = {"simulation.solver": method, "simulation.step": 0.1}
    message = str(failure(plant({"x": 1, "y": start}, rates, 20), settings))
    assert "block 'p'" in message
    assert float(message.split("t = ")[1].split(":")[0]) == pytest.approx(end, rel=1e-3)
