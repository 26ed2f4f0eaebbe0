import casadi
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from senseloop.blocks.plants.equations import Equations
from senseloop.engine.compiling import standalone
from senseloop.engine.errors import InputError
from senseloop.engine.solvers import find_steady_state as settle
from senseloop.engine.solvers import steady_state


def rest(states, u=None, **equations):
    return steady_state(standalone(Equations(states=states, **equations)), u)


@pytest.mark.parametrize(("start", "expected"), [(2.1, 2), (1.8, 2), (2.9, 4), (30, 4), (0.3, 1)])
def test_near_an_unstable_one_it_is_found_and_else_the_dynamics_decide(start, expected):
    found = rest({"x": start}, derivatives={"x": "-(x - 1) * (x - 2) * (x - 4)"})
    assert found == pytest.approx([expected], rel=1e-12)


@pytest.mark.parametrize("biomass", [1e-6, 0.1])
def test_a_culture_grows_away_from_washout(biomass):
    growth = {"X": "(S / (1 + S) - 0.5) * X", "S": "0.5 * (feed - S) - S / (1 + S) * X"}
    found = rest({"X": biomass, "S": 115}, [115], inputs=["feed"], derivatives=growth)
    assert found == pytest.approx([114, 1], rel=1e-12)


def test_what_is_conserved_stays():
    found = rest(
        {"a": 3, "b": 0, "c": 7}, derivatives={"a": "b - a^2 / 2", "b": "a^2 / 2 - b", "c": 0}
    )
    assert found == pytest.approx([7**0.5 - 1, 4 - 7**0.5, 7], rel=1e-6)


def test_a_level_that_is_free_moves_so_that_a_pressure_can_rest():
    found = rest(
        {"V": 48, "c": 0.5, "P": 9}, derivatives={"V": 0, "c": "24 / V - c", "P": "c - 0.48"}
    )
    assert found == pytest.approx([50, 0.48, 9])


def test_the_focus_inside_a_limit_cycle(capfd):
    found = rest({"x": 2, "v": 0}, derivatives={"x": "v", "v": "(1 - x^2) * v - x + 0.5"})
    assert found == pytest.approx([0.5, 0], abs=1e-12)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("start", "slope"), [(0, "1 - x^2"), (0, "1 - sqrt(x)"), (5, "(1 - x)^3")])
def test_singular_jacobians(start, slope):
    assert rest({"x": start}, derivatives={"x": slope}) == pytest.approx([1], rel=1e-7)


@pytest.mark.parametrize("growth", [2.5, 3.9])
def test_a_sampled_model(growth):
    found = rest({"x": 0.4}, updates={"x": f"{growth} * x * (1 - x) + 0.01"}, period=1)
    assert found == pytest.approx([np.roots([growth, 1 - growth, -0.01]).max()])


@pytest.mark.parametrize(
    "derivatives",
    [
        {"a": 1, "b": "-b"},
        {"a": "1 + a^2", "b": 0},
        {"a": "b - a + 1", "b": "a - b"},
        {"a": "1 / a", "b": "-b"},
        {"a": "exp(-a)", "b": "-b"},
    ],
)
def test_it_says_when_there_is_none(derivatives, capfd):
    with pytest.raises(InputError, match="no steady state"):
        rest({"a": 1, "b": 1}, derivatives=derivatives)
    assert capfd.readouterr() == ("", "")


def test_a_stiff_field_ends_where_a_long_simulation_does():
    nodes = 300
    x = casadi.SX.sym("x", nodes)
    padded = casadi.vertcat(0, x, x[-1])
    slope = nodes**2 * (padded[2:] - 2 * x + padded[:-2]) + 20 * x * (1 - x)
    motion, start = casadi.Function("motion", [x], [slope]), np.full(nodes, 1e-3)
    sparsity = casadi.DM(motion.sparsity_jac(0, 0), 1).sparse()
    long = solve_ivp(
        lambda t, x: motion(x).full().ravel(), (0, 50), start, "BDF", jac_sparsity=sparsity
    )
    np.testing.assert_allclose(settle(motion, start), long.y[:, -1], rtol=1e-5)
