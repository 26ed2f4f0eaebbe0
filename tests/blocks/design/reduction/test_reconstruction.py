import numpy as np
from placing_support import random_basis

from senseloop.blocks.design.reduction.reconstruction import Reconstruction

AT = [0, 2, 5, 7, 10]


def test_a_state_in_the_basis_is_recovered_even_with_a_reading_missing():
    basis = random_basis(0, centre=True, scale=True)
    states = basis.expand(np.random.default_rng(0).normal(size=(4, 3)))
    readings = states[:, AT]
    readings[1, 2] = readings[3, 0] = np.nan
    estimate = Reconstruction.least_squares(basis, basis.grid[AT])(readings)
    np.testing.assert_allclose(estimate, states, atol=1e-10)


def test_weighted_least_squares_is_equation_a6():
    basis, readings = random_basis(1, mass=True), np.array([1.0, -2, 0.5, 3, 1])
    rows, mass = basis.modes[AT], np.diag(basis.weights[AT])
    expected = basis.modes @ np.linalg.solve(rows.T @ mass @ rows, rows.T @ mass @ readings)
    estimator = Reconstruction.least_squares(basis, basis.grid[AT], basis.weights[AT])
    np.testing.assert_allclose(estimator(readings[None])[0], expected)


def test_the_bayesian_estimate_is_the_conditional_gaussian():
    basis, at, readings = random_basis(2, modes=6, centre=True), AT[:3], np.array([1.0, -2, 0.5])
    covariance = basis.modes * basis.variances @ basis.modes.T
    noise = np.diag(0.1**2 + basis.residual[at])
    gain = covariance[:, at] @ np.linalg.inv(covariance[np.ix_(at, at)] + noise)
    estimator = Reconstruction.bayesian(basis, basis.grid[at], 0.1)
    expected = basis.mean + gain @ (readings - basis.mean[at])
    np.testing.assert_allclose(estimator(readings[None])[0], expected)
    variance = np.diag(covariance - gain @ covariance[at]) + basis.residual
    np.testing.assert_allclose(estimator.std(np.ones(3, bool)) ** 2, variance)
