"""The Gaussian filters against the textbook, filterpy and closed forms."""

import numpy as np
import pytest
from filter_support import (
    EXACT,
    GAUSSIAN,
    P0,
    X0,
    A,
    B,
    C,
    Q,
    R,
    filtered,
    linear_data,
    linear_filter,
    textbook,
    unit_noise,
    walk,
)
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_discrete_are
from support import run

import senseloop
from senseloop.engine.errors import InputWarning


@pytest.mark.parametrize("kind", EXACT)
def test_on_a_linear_model_each_is_the_textbook_filter(kind):
    y, u = linear_data()
    result = linear_filter(kind, y, u)
    means, stds, likelihood = textbook(y, u)
    assert_allclose(result["filter.estimate"], means, atol=1e-11)
    assert_allclose(result["filter.std"], stds, atol=1e-11)
    assert result.scores["filter"]["log_likelihood"] == pytest.approx(likelihood, rel=1e-11)
    expected = np.vstack([X0, means[:-1] @ A.T + u[:-1] @ B.T]) @ C.T
    assert_allclose(result["filter.innovation"], y - expected, atol=1e-11)


SWING = {
    "type": "Equations",
    "period": 1,
    "states": {"a": 1, "b": 0.2},
    "updates": {"a": "a + 0.3 * b", "b": "b - 0.3 * sin(a)"},
    "outputs": {"height": "cos(a)", "mixed": "a * b + b"},
}
SWING_NOISE = {"process_std": [0.05, 0.1], "measurement_std": [0.1, 0.2], "initial_std": 0.4}
SWING_Y = np.column_stack([np.cos(np.cos(0.3 * np.arange(20))), -0.5 * np.sin(0.3 * np.arange(20))])


def swing(x, *_):
    return np.array([x[0] + 0.3 * x[1], x[1] - 0.3 * np.sin(x[0])])


def swing_readings(x):
    return np.array([np.cos(x[0]), x[0] * x[1] + x[1]])


def swing_filter(kind, **more):
    settings = {"type": kind, "measures": ["height", "mixed"], **SWING_NOISE, **more}
    return filtered(SWING, settings, SWING_Y)


def tuned(peer):
    peer.x, peer.P = np.array([1, 0.2]), 0.16 * np.eye(2)
    peer.Q, peer.R = np.diag([0.05, 0.1]) ** 2, np.diag([0.1, 0.2]) ** 2
    return peer


@pytest.mark.parametrize(("alpha", "beta", "kappa"), [(1, 2, 0), (0.01, 2, 0), (1, 0, 1)])
def test_the_ukf_equals_filterpy_with_its_points_redrawn(alpha, beta, kappa):
    kalman = pytest.importorskip("filterpy.kalman")
    points = kalman.MerweScaledSigmaPoints(2, alpha, beta, kappa)
    peer = tuned(kalman.UnscentedKalmanFilter(2, 2, 1, swing_readings, swing, points))
    result = swing_filter("UKF", alpha=alpha, beta=beta, kappa=kappa)
    for k, y in enumerate(SWING_Y):
        if k:
            peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # filterpy would reuse the old ones
        peer.update(y)
        assert_allclose(result["filter.estimate"][k], peer.x, atol=1e-9)
        assert_allclose(result["filter.std"][k], np.sqrt(np.diag(peer.P)), atol=1e-9)


def test_the_ekf_equals_filterpy():
    peer = tuned(pytest.importorskip("filterpy.kalman").ExtendedKalmanFilter(2, 2))
    result = swing_filter("EKF")
    for k, y in enumerate(SWING_Y):
        if k:
            slope = np.array([[1, 0.3], [-0.3 * np.cos(peer.x[0]), 1]])
            peer.x, peer.P = swing(peer.x), slope @ peer.P @ slope.T + peer.Q
        peer.update(y, lambda x: np.array([[-np.sin(x[0]), 0], [x[1], x[0] + 1]]), swing_readings)
        assert_allclose(result["filter.estimate"][k], peer.x, atol=1e-11)


def test_the_kalman_filter_linearises_once():
    model = walk(states={"x": 1}, updates={"x": "x^2"})
    with pytest.warns(UserWarning, match="not linear"):
        result = filtered(model, unit_noise("KalmanFilter", initial=2), [np.nan] * 3)
    assert_allclose(result["filter.estimate"].ravel(), [2, 4, 4 + 4 * (4 - 2)])


def test_the_ukf_sees_a_sensor_whose_jacobian_is_zero():
    model = walk(outputs={"side": "sign(x)"})
    result = filtered(model, unit_noise("UKF", measures=["side"]), [1, 1])
    assert result["filter.estimate"].ravel()[0] == pytest.approx(0.5)


@pytest.mark.parametrize("kind", EXACT)
@pytest.mark.parametrize("fast", [3, 1e6])
def test_a_continuous_model_at_uneven_instants_however_stiff(kind, fast):
    a, b = np.array([[-0.5, 1], [fast, -2 * fast - 4]]), np.array([[1.0], [0]])
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.1, 1, 12))
    y, u = random.standard_normal((2, 12, 1))
    model = {"type": "StateSpace", "A": a.tolist(), "B": b.tolist()}
    settings = unit_noise(kind, measures=["state.1"], process_period=2)
    result = filtered(model, settings, y, u, times)
    steps = np.array([expm(np.block([[a, b], [0, 0, 0]]) * dt) for dt in np.diff(times)])
    noise = np.diff(times)[:, None, None] / 2 * np.eye(2)
    means, stds, _ = textbook(
        y,
        u,
        steps[:, :2, :2],
        steps[:, :2, 2:],
        np.eye(2)[1:],
        noise,
        np.eye(1),
        0 * X0[:2],
        np.eye(2),
    )
    assert_allclose(result["filter.estimate"], means, atol=3e-6)
    assert_allclose(result["filter.std"], stds, atol=3e-6)


@pytest.mark.parametrize("kind", ["EKF", "UKF", "EnKF"])
def test_a_spread_far_below_the_solvers_tolerance_is_carried_truly(kind):
    model = {"type": "Equations", "states": {"x": 1e6}, "derivatives": {"x": "5 * (1e6 - x)"}}
    std = filtered(model, unit_noise(kind, initial_std=0.01, process_std=0), [np.nan] * 2)
    before, after = std["filter.std"].ravel()
    assert after / before == pytest.approx(np.exp(-5), abs=1e-3)


def test_the_ekf_carries_the_covariance_along_a_nonlinear_flow():
    model = {"type": "Equations", "states": {"x": 0.1}, "derivatives": {"x": "x * (1 - x) + t"}}
    result = filtered(model, unit_noise("EKF", process_std=0), [np.nan] * 3)

    def end(x):
        return solve_ivp(lambda t, x: x * (1 - x) + t, (0, 2), [x], rtol=1e-12, atol=1e-14).y[0, -1]

    assert result["filter.estimate"][-1] == pytest.approx(end(0.1), rel=1e-6)
    assert result["filter.std"][-1] == pytest.approx((end(0.10001) - end(0.09999)) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("kind", ["EKF", "UKF"])
def test_a_large_state_goes_through_matrix_calls(kind):
    size, random = 30, np.random.default_rng(2)
    a = 0.8 * np.eye(size) + 0.1 * np.eye(size, k=1) + 0.05 * np.eye(size, k=-1)
    b, c = np.ones((size, 1)), random.standard_normal((4, size))
    model = {"type": "StateSpace", "A": a.tolist(), "B": b.tolist(), "C": c.tolist(), "period": 1}
    y, u = random.standard_normal((6, 4)), random.standard_normal((6, 1))
    y[2, 1] = np.nan
    result = filtered(model, unit_noise(kind, measures=["out"]), y, u)
    means, stds, _ = textbook(y, u, a, b, c, np.eye(size), np.eye(4), np.zeros(size), np.eye(size))
    assert_allclose(result["filter.estimate"], means, atol=1e-10)
    assert_allclose(result["filter.std"], stds, atol=1e-10)


@pytest.mark.parametrize(("kind", "rate"), [("EKF", 1), ("UKF", 1), ("EKF", 1e5)])
def test_batches_of_points_follow_a_large_continuous_model(kind, rate):
    size, random = 33, np.random.default_rng(3)  # so that the last point and batch need filling
    a = 0.7 * np.eye(size, k=1) + 0.2 * np.eye(size, k=-1) - np.diag([rate] + [1] * (size - 1))
    b, c = np.zeros((size, 1)), random.standard_normal((4, size))
    model = {"type": "StateSpace", "A": a.tolist(), "B": b.tolist(), "C": c.tolist()}
    y, u, unit = random.standard_normal((3, 4)), np.zeros((3, 1)), np.eye(size)
    result = filtered(model, unit_noise(kind, measures=["out"]), y, u)
    means, stds, _ = textbook(y, u, expm(a), b, c, unit, np.eye(4), np.zeros(size), unit)
    assert_allclose(result["filter.estimate"], means, atol=1e-6)
    assert_allclose(result["filter.std"], stds, atol=1e-6)


@pytest.mark.parametrize("kind", EXACT)
def test_perfect_sensors_that_repeat_what_is_known(kind):
    model = walk(
        states={"a": 0, "b": 0}, updates={"a": "a", "b": "b"}, outputs={"s": "0.3 * a + 0.4 * b"}
    )
    settings = unit_noise(kind, measures=["s", "s"], measurement_std=0, process_std=0)
    result = filtered(model, settings, np.full((50, 2), 0.5))
    assert_allclose(result["filter.estimate"], [[0.6, 0.8]] * 50, atol=1e-12)
    assert_allclose(result["filter.std"], [[0.8, 0.6]] * 50, atol=1e-12)


@pytest.mark.parametrize("kind", GAUSSIAN)
def test_a_vague_prior_and_a_sharp_sensor_give_the_least_squares_line(kind):
    model = walk(states={"x": 0, "v": 0}, updates={"x": "x + v", "v": "v"})
    time = np.arange(10.0)
    y = 2 + 3 * time + 1e-3 * np.random.default_rng(0).standard_normal(10)
    settings = unit_noise(kind, initial_std=1e7, measurement_std=1e-3, process_std=0)
    result = filtered(model, settings, y)
    line, covariance = np.polyfit(time - 9, y, 1, cov="unscaled")
    assert_allclose(result["filter.estimate"][-1], line[::-1], atol=1e-6)
    assert_allclose(result["filter.std"][-1], 1e-3 * np.sqrt(np.diag(covariance))[::-1], rtol=1e-5)


def test_a_million_steps_with_states_eight_orders_apart_and_a_perfect_sensor():
    scale = np.array([1e4, 1e-4])
    a, q = np.array([[0.9, 0.5], [-0.2, 0.8]]), np.diag([1.0, 0.0])
    model = walk(
        states={"x": 0, "v": 0}, updates={"x": "0.9 * x + 0.5e8 * v", "v": "0.8 * v - 0.2e-8 * x"}
    )
    settings = unit_noise("UKF", measures=["v"], measurement_std=0, model="model", period=1)
    settings |= {"process_std": [1e4, 0], "initial_std": scale.tolist()}
    content = {
        "models": {"model": model},
        "blocks": {"y": {"type": "Sine", "amplitude": 1e-4, "period": 7}, "filter": settings},
        "wires": ["y -> filter.y"],
        "simulation": {"stop": 1e6, "output_period": 1e5},
    }
    prior = solve_discrete_are(a.T, np.array([[0.0], [1]]), q, np.zeros((1, 1)))
    steady = np.sqrt(prior[0, 0] - prior[0, 1] ** 2 / prior[1, 1])
    assert_allclose(run(content)["filter.std"][1:] / scale, [[steady, 0]] * 10, atol=1e-9)


@pytest.mark.parametrize("kind", ["EKF", "UKF"])
def test_the_smoother_solves_the_whole_least_squares_problem(kind, tmp_path):
    y, u = linear_data(10)
    result = linear_filter(kind, y, u, smooth=True)
    pick = np.eye(30).reshape(10, 3, 30)
    terms = [(pick[0], X0, P0)]
    terms += [(pick[k + 1] - A @ pick[k], B @ u[k], Q) for k in range(9)]
    for k, present in enumerate(np.isfinite(y)):
        terms += [(C[present] @ pick[k], y[k, present], R[np.ix_(present, present)])]
    covariance = np.linalg.inv(sum(h.T @ np.linalg.solve(p, h) for h, _, p in terms))
    mean = covariance @ sum(h.T @ np.linalg.solve(p, value) for h, value, p in terms)
    assert_allclose(result["filter.smoothed"].ravel(), mean, atol=1e-10)
    assert_allclose(result["filter.smoothed_std"].ravel(), np.sqrt(np.diag(covariance)), atol=1e-10)
    result.save(tmp_path, report=False)
    assert "filter.smoothed.2" in (tmp_path / "signals.csv").read_text()


@pytest.mark.parametrize("kind", [*EXACT, "EnKF", "ParticleFilter"])
def test_a_filter_that_diverges_says_so_with_the_time(kind):
    model = walk(states={"x": 2.5}, updates={"x": "x - 1 + 0 * sqrt(x) + 1e-9 * log(x)"})
    settings = unit_noise(kind, process_std=1e-6, initial_std=1e-6)
    if kind == "KalmanFilter":
        model["updates"] = {"x": "x * 10^(40 * t^2)"}
    with pytest.raises(senseloop.RunError, match=r"'filter'.* t = [34]: the filter diverged"):
        filtered(model, settings, [np.nan] * 8)


def test_a_filter_that_loses_its_readings_says_when_and_tells_that_from_a_bias():
    settings = unit_noise("EKF", process_std=0, initial_std=0.01)
    with pytest.warns(InputWarning, match="lost track of the readings at t = 20"):
        lost = filtered(walk(), settings, [0] * 20 + [*range(10, 110, 5)]).scores["filter"]
    with pytest.warns(InputWarning, match="from t = 20 on, the readings differ steadily"):
        biased = filtered(walk(), settings, [0] * 20 + [50] * 20).scores["filter"]
    assert (lost["diverged_at"], biased["biased_from"]) == (20, 20)
    assert "diverged_at" not in biased
    assert "diverged_at" not in filtered(walk(), settings, [50] * 20 + [0] * 20).scores["filter"]
