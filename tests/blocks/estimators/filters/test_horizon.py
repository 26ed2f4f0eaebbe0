"""MHE against general optimisers, while its window holds the whole run."""

import numpy as np
from filter_support import filtered, unit_noise, walk
from numpy.testing import assert_allclose
from scipy.optimize import least_squares


def likeliest_ends(residuals, count, **options):
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    paths = (least_squares(residuals, np.ones(k + 1), **tight, **options).x for k in range(count))
    return [path[-1] for path in paths]


def test_it_finds_the_likeliest_path_of_a_nonlinear_model():
    model = walk(states={"x": 1}, updates={"x": "x + 0.5 * sin(x)"}, outputs={"y": "x^2"})
    y = np.array([2, 3, 7, 6, 9.0])
    result = filtered(model, unit_noise("MHE", measures=["y"], process_std=0.3), y)

    def residuals(x):
        return np.r_[x[0] - 1, (x[1:] - x[:-1] - 0.5 * np.sin(x[:-1])) / 0.3, x**2 - y[: len(x)]]

    assert_allclose(result["filter.estimate"].ravel(), likeliest_ends(residuals, 5), atol=1e-4)


def test_a_bound_on_the_past_changes_the_present():
    y = np.array([-3, -4, 2, 3, -1, 5.0])
    result = filtered(walk(), unit_noise("MHE", lower=0), y)

    def residuals(x):
        return np.r_[x[0], np.diff(x), x - y[: len(x)]]

    expected = likeliest_ends(residuals, 6, bounds=(0, np.inf))
    assert_allclose(result["filter.estimate"].ravel(), expected, atol=1e-6)
