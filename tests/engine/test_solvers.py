import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import run

FORCED = """
    blocks: {p: {type: Equations, states: {x: 1}, derivatives: {x: -2 * t * x^2}}}
    simulation: {stop: 2, output_period: 2}
    """


def error(**settings):
    result = run(FORCED, {f"simulation.{key}": value for key, value in settings.items()})
    return abs(result["p.state"][-1] - 1 / 5)


@pytest.mark.parametrize(("solver", "order"), [("euler", 1), ("implicit", 2), ("rk4", 4)])
def test_order_of_convergence(solver, order):
    coarse, fine = (error(solver=solver, step=step) for step in (0.02, 0.01))
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("solver", ["auto", "rk45", "bdf", "rosenbrock"])
def test_the_error_follows_the_tolerance(solver, sampled):
    noise = {"p.process_std": 0, "p.process_period": 0.5} if sampled else {}
    for rtol in (1e-4, 1e-7, 1e-10):
        values = {"simulation.solver": solver, "simulation.rtol": rtol, "simulation.atol": 1e-14}
        assert run(FORCED, values | noise)["p.state"][-1] == pytest.approx(1 / 5, rel=50 * rtol)


def test_the_explicit_pair_is_of_fifth_order():
    """With a tolerance that every step meets, the hits set the step."""

    def missed(period):
        values = {"p.process_std": 0, "p.process_period": period, "simulation.rtol": 0.9}
        values["simulation.max_step"] = period
        return abs(run(FORCED, values | {"simulation.solver": "rk45"})["p.state"][-1] - 1 / 5)

    assert math.log2(missed(0.025) / missed(0.0125)) == pytest.approx(5, abs=0.4)


ROBERTSON = """
    blocks:
      mix:
        type: Equations
        states: {a: 1, b: 0, c: 0}
        let: {r1: 0.04 * a, r2: 3e7 * b^2, r3: 1e4 * b * c}
        derivatives: {a: r3 - r1, b: r1 - r2 - r3, c: r2}
    simulation: {stop: 40, output_period: 10, step: 0.1}
    """


@pytest.mark.parametrize("hits", [{}, {"mix.process_std": 0, "mix.process_period": 1}])
@pytest.mark.parametrize("solver", ["auto", "bdf", "rosenbrock", "implicit"])
def test_stiff_kinetics_agree_with_scipy(solver, hits):
    def rates(t, x):
        r1, r2, r3 = 0.04 * x[0], 3e7 * x[1] ** 2, 1e4 * x[1] * x[2]
        return r3 - r1, r1 - r2 - r3, r2

    exact = solve_ivp(rates, (0, 40), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-12).y[:, -1]
    result = run(ROBERTSON, {"simulation.solver": solver, **hits})
    np.testing.assert_allclose(result["mix.state"][-1], exact, rtol=2e-4)


@pytest.mark.parametrize("solver", ["auto", "bdf"])
def test_one_span_covers_fourteen_decades(solver):
    span = {"simulation.stop": 4e10, "simulation.output_period": 4e10, "simulation.atol": 1e-14}
    result = run(ROBERTSON, span | {"simulation.solver": solver})
    # Late on, b follows a and a' = -3e7 (4e-6 a)², so a = 1 / (4.8e-4 t).
    assert result["mix.state.a"][-1] == pytest.approx(1 / (4.8e-4 * 4e10), rel=1e-3)


@pytest.mark.parametrize("solver", ["auto", "bdf", "rosenbrock", "rk45", "implicit"])
def test_an_empty_tank_fills_and_a_full_one_drains(solver):
    result = run(
        """
        blocks:
          tanks:
            type: Equations
            states: {filling: 0, draining: 1}
            derivatives: {filling: 1 - filling^0.5, draining: "-sqrt(max(draining, 0))"}
        simulation: {stop: 4, output_period: 1, step: 0.002}
        """,
        {"simulation.solver": solver},
    )
    root = np.sqrt(result["tanks.state.filling"])
    assert -2 * (root + np.log(1 - root)) == pytest.approx(result.time, abs=1e-3)
    assert result["tanks.state.draining"] == pytest.approx([1, 0.25, 0, 0, 0], abs=1e-5)


@pytest.mark.parametrize("solver", ["auto", "bdf", "rosenbrock", "rk45"])
def test_a_smooth_bump_after_a_long_calm_is_seen(solver):
    bump = """
        blocks: {p: {type: Equations, states: {x: 0}, derivatives: {x: exp(-(t - 53)^2)}}}
        simulation: {stop: 100, output_period: 100}
        """
    area = run(bump, {"simulation.solver": solver})["p.state"][-1]
    assert area == pytest.approx(math.sqrt(math.pi), rel=1e-4)
