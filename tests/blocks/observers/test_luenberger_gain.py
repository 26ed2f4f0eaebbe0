import numpy as np
import pytest

from senseloop.blocks.observers.luenberger_gain import (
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


def test_the_bound_on_alpha():
    assert alpha_bound(np.diag([-5.0, 2]), np.diag([1.0, 2]), 3, eta=0.25) == 5 + 3 * 4 / 0.75


def test_the_lipschitz_constant_of_a_sine_is_its_steepest_slope():
    states = np.linspace(-2, 2, 501)[:, None]
    assert lipschitz_constant(states, 3 * np.sin(states)) == pytest.approx(3, rel=1e-4)


def test_refusals():
    linear = np.diag([-5.0, -1])
    with pytest.raises(InputError, match="Take alpha above 5"):
        lyapunov_gain(linear, np.eye(2), 4)
    with pytest.raises(InputError, match="cannot observe"):
        lyapunov_gain(linear, np.array([[1.0, 0]]), 10)
    with pytest.raises(InputError, match="give `alpha`"):
        alpha_bound(linear, np.array([[1.0, 1]]), 1)
