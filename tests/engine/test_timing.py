"""The timing rules, each under every solver."""

import math

import numpy as np
import pytest
from support import accuracy, at, failure, run


def test_data_flow_and_not_rate_orders_a_shared_hit(solver):
    result = run(
        """
        blocks:
          a_fast: {type: ZeroOrderHold, period: 0.1}
          b_slow: {type: ZeroOrderHold, period: 0.2}
          c_clock: {type: Clock}
          gain: {type: Gain, gain: 2}
        wires: [c_clock -> b_slow -> gain -> a_fast]
        simulation: {stop: 1, output_period: 0.1}
        """,
        solver,
    )
    assert result["a_fast"] == pytest.approx(0.4 * (np.arange(11) // 2), abs=1e-14)


def test_states_update_after_all_outputs(solver):
    result = run(
        """
        blocks:
          a: {type: UnitDelay, period: 1, initial: 1}
          b: {type: UnitDelay, period: 1, initial: 2}
        wires: [a -> b -> a]
        simulation: {stop: 3, output_period: 0.5}
        """,
        solver,
    )
    assert list(result["a"]) == [1, 1, 2, 2, 1, 1, 2]


def test_an_output_is_its_initial_value_before_the_first_hit(solver):
    result = run(
        """
        blocks:
          clock: {type: Clock}
          late: {type: ZeroOrderHold, period: 0.2, offset: 0.5, initial: -1}
        wires: [clock -> late]
        simulation: {stop: 1, output_period: 0.25}
        """,
        solver,
    )
    assert list(result["late"]) == [-1, -1, 0.5, 0.7, 0.9]


def test_clocks_that_coincide_never_drift():
    result = run("""
        blocks:
          clock: {type: Clock}
          a: {type: ZeroOrderHold, period: 1/200}
          b: {type: ZeroOrderHold, period: 1/60}
        wires: [clock -> a -> b]
        simulation: {start: 1e6, stop: 1e6 + 30, output_period: 0.05}
        """)
    assert len(result.time) == 601
    assert (result["b"] == result.time).all()


def test_times_that_differ_by_rounding_are_one_instant():
    result = run("""
        blocks:
          step: {type: Step, time: 0.1 + 0.2}
          hold: {type: ZeroOrderHold, period: 0.3}
        wires: [step -> hold]
        simulation: {stop: 0.6, output_period: 0.1}
        """)
    assert list(result["hold"]) == [0, 0, 0, 1, 1, 1, 1]


def test_a_step_is_right_continuous_and_not_smeared(solver):
    result = run(
        """
        blocks:
          step: {type: Step, time: 1}
          error: {type: Sum, signs: "+-"}
          gain: {type: Gain, gain: 50}
          plant: {type: TransferFunction, numerator: [0.5], denominator: [2, 1]}
        wires: [step -> error.in1, error -> gain -> plant -> error.in2]
        simulation: {stop: 2, output_period: 0.1}
        """,
        solver,
    )
    assert (at(result, "step", 1), at(result, "plant", 1)) == (1, 0)
    exact = 25 / 26 * (1 - np.exp(-13 * np.maximum(result.time - 1, 0)))
    assert result["plant"] == pytest.approx(exact, abs=accuracy(solver))


@pytest.mark.parametrize(
    "source",
    [
        "{type: Pulse, start: 7.77, width: 0.001, height: 3}",
        "{type: Schedule, times: [0, 7.77, 7.771], values: [0, 3, 0]}",
        "{type: Schedule, times: [7.77, 7.771, 7.772], values: [0, 3, 0], interpolation: linear}",
        '{type: Equations, outputs: {y: "3 if 7.77 < t < 7.771 else 0"}}',
    ],
)
def test_no_solver_skips_a_short_late_pulse(solver, source):
    result = run(
        f"""
        blocks: {{pulse: {source}, area: {{type: Integrator}}}}
        wires: [pulse -> area]
        simulation: {{stop: 10, output_period: 5}}
        """,
        solver,
    )
    assert result["area"] == pytest.approx([0, 0, 0.003], abs=5e-8)


def test_a_jump_survives_two_delays(solver):
    result = run(
        """
        blocks:
          step: {type: Step, time: 0.1}
          first: {type: TransportDelay, delay: 0.2}
          second: {type: TransportDelay, delay: 0.4}
          hold: {type: ZeroOrderHold, period: 0.1}
          area: {type: Integrator}
        wires: [step -> first -> second -> area, second -> hold]
        simulation: {stop: 1, output_period: 0.1}
        """,
        solver,
    )
    assert list(result["second"]) == list(result["hold"]) == [0] * 7 + [1] * 4
    assert result["area"][-1] == pytest.approx(0.3, abs=1e-9)


def test_a_delay_in_a_loop_follows_the_method_of_steps(solver):
    result = run(
        """
        blocks:
          x: {type: Integrator, initial: 1}
          late: {type: TransportDelay, delay: 1, initial: 1}
          minus: {type: Gain, gain: -1}
        wires: [x -> late -> minus -> x]
        simulation: {stop: 5, output_period: 0.37}
        """,
        solver,
    )
    exact = [
        sum((-1) ** k * max(t - k + 1, 0) ** k / math.factorial(k) for k in range(7))
        for t in result.time
    ]
    assert result["x"] == pytest.approx(exact, abs=accuracy(solver))


def test_a_long_delay_returns_every_sample():
    result = run("""
        blocks:
          noise: {type: WhiteNoise, power: [1, 2], period: 0.01}
          late: {type: TransportDelay, delay: 3}
        wires: [noise -> late]
        simulation: {stop: 10, output_period: 0.01}
        """)
    assert (result["late"][300:] == result["noise"][:-300]).all()
    assert not result["late"][:300].any()


def test_a_delayed_sine_is_accurate_between_few_outputs():
    result = run("""
        blocks:
          sine: {type: Sine, period: 0.25}
          late: {type: TransportDelay, delay: 2.03}
        wires: [sine -> late]
        simulation: {stop: 20, output_period: 4}
        """)
    assert result["late"][1:] == pytest.approx(
        np.sin(8 * np.pi * (result.time[1:] - 2.03)), abs=1e-6
    )


BALL = """
    blocks:
      ball:
        type: Equations
        states: {h: 10, v: 0}
        derivatives: {h: v, v: -9.81}
        events: [{when: h < 0, set: {%s v: -0.8 * v}}]
    simulation: {stop: 7, output_period: 3.5}
    """


@pytest.mark.parametrize("floor", ["h: 0,", ""])
def test_an_event_is_located_and_resets_the_state(solver, floor):
    speed, landing = math.sqrt(2 * 9.81 * 10), math.sqrt(20 / 9.81)
    while landing + 2 * (speed := 0.8 * speed) / 9.81 < 7:
        landing += 2 * speed / 9.81
    height = speed * (7 - landing) - 9.81 / 2 * (7 - landing) ** 2
    result = run(BALL % floor, solver)
    assert at(result, "ball.state.h", 7) == pytest.approx(height, abs=10 * accuracy(solver))


@pytest.mark.parametrize("floor", ["h: 0,", ""])
def test_events_that_accumulate_end_the_run_by_name(floor):
    error = failure(BALL % floor, {"simulation.stop": 20})
    assert "block 'ball'" in str(error)
    assert f"t = {9 * math.sqrt(20 / 9.81):.4f}" in str(error)
    assert list(error.result.time) == [0, 3.5, 7, 10.5]


def test_chatter_ends_the_run_by_name(solver):
    error = failure(
        """
        blocks:
          valve: {type: Relay, on_above: 1e-9, off_below: 0, high: -1, low: 1}
          level: {type: Integrator, initial: 0.5}
        wires: [level -> valve -> level]
        simulation: {stop: 2}
        """,
        solver,
    )
    assert "block 'valve': the run stopped at t = 0.5" in str(error)


def test_a_relay_sees_every_crossing_of_a_signal_without_state(solver):
    result = run(
        """
        blocks:
          sine: {type: Sine, period: 1}
          relay: {type: Relay, on_above: 0.999, off_below: 0.999}
          area: {type: Integrator}
        wires: [sine -> relay -> area]
        simulation: {stop: 8, output_period: 8}
        """,
        solver,
    )
    assert result["area"][-1] == pytest.approx(8 * math.acos(0.999) / math.pi, abs=1e-7)


def test_a_relays_switching_passes_through_a_delay(solver):
    result = run(
        """
        blocks:
          relay: {type: Relay, on_above: 0, off_below: 0, high: -1, low: 1}
          late: {type: TransportDelay, delay: 0.3, initial: 1}
          level: {type: Integrator, initial: -0.1}
        wires: [level -> relay -> late -> level]
        simulation: {stop: 6, output_period: 0.25}
        """,
        solver,
    )
    triangle = 0.3 - np.abs((result.time + 0.2) % 1.2 - 0.6)
    assert result["level"] == pytest.approx(triangle, abs=1e-7)


def test_a_sampler_sees_a_relay_that_another_sampler_has_just_switched():
    result = run("""
        blocks:
          clock: {type: Clock}
          first: {type: ZeroOrderHold, period: 1}
          relay: {type: Relay, on_above: 1.5, off_below: 0}
          second: {type: ZeroOrderHold, period: 1}
        wires: [clock -> first -> relay -> second]
        simulation: {stop: 3, output_period: 1}
        """)
    assert list(result["second"]) == [0, 0, 1, 1]


def test_changes_that_cancel_at_one_instant_fire_no_event():
    result = run("""
        blocks:
          step: {type: Step, time: 1}
          hold: {type: ZeroOrderHold, period: 1}
          watch:
            type: Equations
            inputs: [a, b]
            states: {seen: 0}
            events: [{when: a - b > 0.5, set: {seen: 1}}]
        wires: [step -> watch.a, step -> hold -> watch.b]
        simulation: {stop: 2, output_period: 1}
        """)
    assert not result["watch.state"].any()


def test_an_event_at_a_time_is_right_continuous_and_fires_once(solver):
    result = run(
        """
        blocks:
          count:
            type: Equations
            states: {n: 0, first: 0}
            events:
              - {when: t >= 1, set: {n: n + 1}}
              - {when: n < 5, set: {first: first + 1}}
          hold: {type: ZeroOrderHold, period: 1}
        wires: [count.state -> hold]
        simulation: {stop: 2, output_period: 0.5}
        """,
        solver,
    )
    assert list(result["count.state.n"]) == list(result["hold.n"]) == [0, 0, 1, 1, 1]
    assert list(result["hold.first"]) == [1] * 5


def test_an_event_comes_before_the_region_where_the_equations_fail():
    result = run("""
        blocks:
          tank:
            type: Equations
            states: {h: 1, refills: 0}
            derivatives: {h: -sqrt(h)}
            events: [{when: h < 0.01, set: {h: 1, refills: refills + 1}}]
        simulation: {stop: 19, output_period: 19}
        """)
    assert result["tank.state"][-1] == pytest.approx([0.25, 10], abs=1e-4)


def test_fixed_steps_do_not_move_with_the_output_times():
    decay = """
        blocks: {x: {type: Equations, states: {x: 1}, derivatives: {x: -x}}}
        simulation: {stop: 1, solver: euler, step: 0.1, output_period: 0.03}
        """
    result = run(decay)
    assert result["x.state"][-1] == pytest.approx(0.9**10, rel=1e-13)
    assert at(result, "x.state", 0.15) == pytest.approx(0.9 * 0.95, rel=1e-13)


def loop(formula):
    return f"""
        blocks:
          f: {{type: Equations, inputs: [y], outputs: {{y2: "{formula}"}}}}
          back: {{type: Gain, gain: 1}}
          area: {{type: Integrator}}
        wires: [f -> back -> f, back -> area]
        simulation: {{stop: 2, output_period: 0.5}}
        """


@pytest.mark.parametrize(
    ("formula", "root"),
    [
        ("1 - 3 * y", 0.25),
        ("cos(y)", 0.7390851332151607),
        ("2 / y", math.sqrt(2)),
        ("max(-1, min(1, 50 - 100 * y))", 50 / 101),
        ("2 - sqrt(y)", 1),
        ("y - atan(y - 5)", 5),
    ],
)
def test_an_algebraic_loop_is_solved(formula, root):
    result = run(loop(formula))
    assert result["back"] == pytest.approx(root, abs=1e-12)
    assert result["area"][-1] == pytest.approx(2 * root, abs=1e-6)


def test_an_algebraic_loop_inside_a_derivative(solver):
    result = run(
        """
        blocks:
          f: {type: Equations, inputs: [y], states: {x: 1}, derivatives: {x: y},
              outputs: {z: -x - y^3 - x^3}}
        wires: [f.z -> f.y]
        simulation: {stop: 1, output_period: 1}
        """,
        solver,
    )
    assert result["f.state"][-1] == pytest.approx(math.exp(-1), abs=accuracy(solver))


@pytest.mark.parametrize("formula", ["y + 1", "y^2 + 1", "y^2 + t / 3"])
def test_a_loop_without_a_solution_names_its_cycle(formula):
    message = str(failure(loop(formula)))
    assert "algebraic loop back -> f -> back" in message
    assert ("t = 0.75" if "t" in formula else "t = 0:") in message.replace("0.749999", "0.75")


def test_feedback_between_ports_or_channels_is_no_algebraic_loop():
    result = run("""
        blocks:
          both: {type: Equations, inputs: [u], states: {x: 1}, derivatives: {x: u},
                 outputs: {direct: 2 * u, slow: x}}
          minus: {type: Gain, gain: -1}
          pair: {type: Mux}
          round: {type: Quantizer, step: 0.25}
        wires:
          - both.slow -> minus -> both.u
          - minus -> pair.in1
          - pair.out.0 -> round -> pair.in2
        simulation: {stop: 1, output_period: 1}
        """)
    assert result["both.direct"][-1] == pytest.approx(-2 / math.e, abs=1e-5)
    assert result["pair"][:, 1].tolist() == [-1, -0.25]


NOISE = {"type": "WhiteNoise", "power": 0.02, "period": 0.01}


def noise(seed=0, **others):
    simulation = {"stop": 100, "output_period": 0.01, "seed": seed}
    return run({"blocks": {**others, "noise": NOISE}, "simulation": simulation})


def test_each_random_block_has_its_own_stream():
    alone, together = noise(), noise(another=NOISE)
    assert (alone["noise"] == together["noise"]).all()
    assert abs(np.corrcoef(together["noise"], together["another"])[0, 1]) < 0.04
    assert abs(np.corrcoef(alone["noise"], noise(seed=1)["noise"])[0, 1]) < 0.04
    assert alone["noise"].var() == pytest.approx(2, rel=0.05)


def test_a_state_that_leaves_every_bound_names_block_and_time(solver):
    error = failure(
        """
        blocks:
          calm: {type: Equations, states: {x: 1}, derivatives: {x: -x}}
          runaway: {type: Equations, states: {x: 1}, derivatives: {x: x^2}}
        simulation: {stop: 2, output_period: 0.3}
        """,
        solver,
    )
    assert "diagram:4: block 'runaway': the run stopped at t = " in str(error)
    assert float(str(error).split("t = ")[1].split(":")[0]) == pytest.approx(1, abs=0.15)
    assert error.result.status == "failed"
    assert error.result["runaway.state"][:3] == pytest.approx([1, 1 / 0.7, 1 / 0.4], rel=0.1)


@pytest.mark.parametrize(
    ("equation", "time"),
    [("derivatives: {x: sqrt(1 - t)}", "1"), ("updates: {x: log(x)}, period: 1", "2")],
)
def test_nan_in_a_state_stops_the_run(equation, time):
    error = failure(f"""
        blocks: {{bad: {{type: Equations, states: {{x: 2}}, {equation}}}}}
        simulation: {{stop: 5, output_period: 0.3}}
        """)
    assert f"block 'bad': the run stopped at t = {time}:" in str(error)
    assert "NaN" in str(error)


PEAKS = (2 * math.sqrt(0.19) - 1.8 * math.acos(0.9)) / (2 * math.pi)


@pytest.mark.parametrize(
    ("block", "area"),
    [
        ("{type: DeadZone, upper: 0.9}", PEAKS),
        ("{type: Saturation, lower: 0.9}", 0.9 + PEAKS),
        ("{type: Lookup, points: [0.9, 1.9], values: [0, 1]}", PEAKS),
        ('{type: Equations, inputs: [u], outputs: {y: "1 if mod(t, 1) > 0.99 else 0"}}', 0.01),
    ],
)
def test_no_solver_passes_over_what_a_kink_hides(block, area):
    result = run(f"""
        blocks: {{sine: {{type: Sine, period: 1}}, kink: {block}, area: {{type: Integrator}}}}
        wires: [sine -> kink -> area]
        simulation: {{stop: 20, output_period: 20}}
        """)
    assert result["area"][-1] == pytest.approx(20 * area, rel=1e-4)  # 40 switches at rtol 1e-6


def test_a_relay_that_defeats_itself_ends_the_run():
    error = failure("""
        blocks: {flip: {type: Relay, on_above: 0.5, off_below: 0.4, high: 0, low: 1}}
        wires: [flip -> flip]
        simulation: {stop: 1}
        """)
    assert "block 'flip'" in str(error)


def test_an_event_that_falls_on_a_hit_belongs_to_it(solver):
    result = run(
        """
        blocks:
          saw:
            type: Equations
            states: {x: 0, teeth: 0}
            derivatives: {x: 1, teeth: 0}
            events: [{when: x >= 0.25, set: {x: 0, teeth: teeth + 1}}]
          hold: {type: ZeroOrderHold, period: 1}
        wires: [saw.state.teeth -> hold]
        simulation: {stop: 3, output_period: 1}
        """,
        solver,
    )
    assert result["saw.state.teeth"].tolist() == result["hold"].tolist() == [0, 4, 8, 12]


@pytest.mark.parametrize(
    "twin",
    [
        "{type: Relay, on_above: 0.5, off_below: 0.2}\n  early: {type: Step, time: 2}",
        "{type: TransportDelay, delay: 1}\n  early: {type: Step, time: 1}",
    ],
)
@pytest.mark.parametrize("signs", ["+-", "-+"])
def test_two_jumps_at_one_instant_leave_no_glitch_to_latch(twin, signs):
    result = run(
        f"""
blocks:
  step: {{type: Step, time: 2}}
  twin: {twin}
  gap: {{type: Sum, signs: "{signs}"}}
  latch: {{type: Relay, on_above: 0.5, off_below: -2}}
wires: [early -> twin -> gap.in1, step -> gap.in2, gap -> latch]
simulation: {{stop: 3, output_period: 1}}
"""
    )
    assert result["twin"].tolist() == [0, 0, 1, 1]
    assert not result["latch"].any()


def test_bounces_shorter_than_a_fixed_step_do_not_fall_through_the_floor():
    error = failure(
        """
        blocks:
          ball:
            type: Equations
            states: {h: 10, v: 0}
            derivatives: {h: v, v: -9.81}
            events: [{when: h < 0, set: {v: -0.8 * v}}]
        simulation: {stop: 30, output_period: 10, solver: rk4, step: 0.013}
        """
    )
    assert "'ball': the run stopped at t = 12.85" in str(error)


def test_a_limited_integrator_reaches_its_limit_and_never_passes_it():
    result = run(
        """
        blocks:
          one: {type: Constant, value: 1}
          level: {type: Integrator, upper: 1}
          over: {type: Relay, on_above: 1, off_below: 0}
          full:
            type: Equations
            inputs: [u]
            states: {since: 0}
            derivatives: {since: 0}
            events: [{when: u >= 1, set: {since: t}}]
        wires: [one -> level -> over, level -> full]
        simulation: {stop: 2, output_period: 0.3}
        """
    )
    assert not result["over"].any()
    assert result["full.state"][-1] == pytest.approx(1, abs=1e-9)
