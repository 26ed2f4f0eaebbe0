import numpy as np
import pytest

from senseloop.blocks.estimators.observers.luenberger_gain import (
    alpha_bound,
    lipschitz_constant,
    lyapunov_gain,
)
from senseloop.engine.errors import InputError


@pytest.mark.parametrize("seed", range(4))
def test_the_gain_mirrors_the_eigenvalues_about_minus_alpha(seed):
    random = np.random.default_rng(seed)
    linear, rows = random.normal(size=(3, 3)), random.normal(size=(4, 3))
    closed = linear - lyapunov_gain(linear, rows, 10) @ rows
    np.testing.assert_allclose(np.poly(closed), np.poly(-np.linalg.eigvals(linear) - 20).real)


def test_modes_that_are_faster_than_alpha_stay():
    random = np.random.default_rng(0)
    change, rows = random.normal(size=(5, 5)), random.normal(size=(1, 5))
    modal = np.diag([-40.0, -1, -1, -3, 0.5])
    modal[1, 2], modal[2, 1] = 2, -2
    linear = change @ modal @ np.linalg.inv(change)
    closed = linear - lyapunov_gain(linear, rows, 2) @ rows
    np.testing.assert_allclose(np.poly(closed), np.poly([-40, -3, -3 + 2j, -3 - 2j, -4.5]))


def test_the_bound_on_alpha():
    assert alpha_bound(np.diag([-5.0, 2]), np.diag([1.0, 2]), 3, eta=0.25) == 5 + 3 * 4 / 0.75


def test_the_lipschitz_constant_of_a_sine_is_its_steepest_slope():
    states = np.linspace(-2, 2, 501)[:, None]
    assert lipschitz_constant(states, 3 * np.sin(states)) == pytest.approx(3, rel=1e-4)


def test_refusals():
    linear = np.diag([-5.0, -1])
    with pytest.raises(InputError, match="Take alpha above 1"):
        lyapunov_gain(linear, np.eye(2), 0.5)
    with pytest.raises(InputError, match="cannot observe"):
        lyapunov_gain(linear, np.array([[1.0, 1e-17]]), 2)
    with pytest.raises(InputError, match="cannot observe"):
        lyapunov_gain(linear, np.array([[1.0, 0]]), 10)
    with pytest.raises(InputError, match="give `alpha`"):
        alpha_bound(linear, np.array([[1.0, 1]]), 1)
