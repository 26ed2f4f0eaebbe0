"""A linear problem, and the textbook's Kalman filter to hold the filters to."""

import numpy as np

import senseloop
from senseloop.engine.core import Clock, Signal, Timetable
from senseloop.engine.parameters import Array
from senseloop.plugin import Block

GAUSSIAN = ["KalmanFilter", "EKF", "UKF"]
EXACT = [*GAUSSIAN, "MHE"]

A = np.array([[0.9, 0.2, 0.0], [-0.1, 0.8, 0.1], [0.0, 0.3, 0.7]])
B = np.array([[0.0], [1.0], [0.5]])
C = np.array([[1.0, 0.0, 0.5], [0.0, 1.0, 0.0]])
Q = np.array([[0.2, 0.05, 0.0], [0.05, 0.1, 0.02], [0.0, 0.02, 0.3]])
R = np.array([[0.5, 0.2], [0.2, 0.4]])
P0 = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, 0.0], [0.1, 0.0, 3.0]])
X0 = np.array([1.0, -1.0, 0.5])


class Samples(Block):
    """Rows of values, NaN among them, that are new at their times and held between."""

    times: Array
    values: Array

    def input_ports(self):
        return ()

    def output_signals(self):
        return [Signal.of_size(self.values.shape[1]).sampled_by(Clock.at(self.times))]

    def timetable(self, horizon):
        return Timetable(self.times, self.values)

    def output(self, t, x, u):
        return self.row


def filtered(model, settings, y, u=None, times=None, **simulation):
    """The result of a filter on that model, fed with those rows."""
    y = np.array(y, float).reshape(len(y), -1)
    times = np.arange(len(y), dtype=float) if times is None else np.array(times, float)
    blocks = {"y": y} if u is None else {"y": y, "u": np.array(u, float).reshape(len(u), -1)}
    content = {
        "models": {"model": model},
        "blocks": {
            **{n: {"type": "Samples", "times": times, "values": v} for n, v in blocks.items()},
            "filter": {"model": "model", **settings},
        },
        "wires": [f"{name} -> filter.{name}" for name in blocks],
        "simulation": {"start": times[0], **simulation},
    }
    return senseloop.build(content, plugins=[Samples]).run()


def linear_data(count=25):
    """Readings with gaps, and inputs."""
    random = np.random.default_rng(1)
    u, x, y = random.standard_normal((count, 1)), X0, []
    for row in u:
        y.append(C @ x + random.multivariate_normal([0, 0], R))
        x = A @ x + B @ row + random.multivariate_normal([0, 0, 0], Q)
    y = np.array(y)
    y[[0, 3, 7], 0] = y[[5, 7, 8], 1] = np.nan
    return y, u


def linear_filter(kind, y, u, **settings):
    model = {"type": "StateSpace", "A": A.tolist(), "B": B.tolist(), "C": C.tolist(), "period": 1}
    noise = {"process_covariance": Q, "measurement_covariance": R, "initial_covariance": P0}
    given = {name: value.tolist() for name, value in (noise | {"initial": X0}).items()}
    return filtered(model, {"type": kind, "measures": ["out"], **given, **settings}, y, u)


def textbook(y, u, a=A, b=B, c=C, q=Q, r=R, x=X0, p=P0):
    """Means, standard deviations and the log-likelihood. `a`, `b` and `q` may differ by step."""
    from scipy.stats import multivariate_normal

    means, stds, likelihood = [], [], 0.0
    for k, reading in enumerate(y):
        if k:
            a_k, b_k, q_k = (m[k - 1] if np.ndim(m) == 3 else m for m in (a, b, q))
            x, p = a_k @ x + b_k @ u[k - 1], a_k @ p @ a_k.T + q_k
        if (present := np.isfinite(reading)).any():
            h = c[present]
            s = h @ p @ h.T + r[np.ix_(present, present)]
            likelihood += multivariate_normal.logpdf(reading[present], h @ x, s)
            gain = p @ h.T @ np.linalg.inv(s)
            x, p = x + gain @ (reading[present] - h @ x), p - gain @ s @ gain.T
        means.append(x)
        stds.append(np.sqrt(np.diag(p)))
    return np.array(means), np.array(stds), likelihood


def walk(**more):
    return {"type": "Equations", "states": {"x": 0}, "updates": {"x": "x"}, "period": 1, **more}


def unit_noise(kind, **more):
    levels = {"measurement_std": 1, "process_std": 1, "initial_std": 1}
    return {"type": kind, "measures": ["x"], **levels, **more}
