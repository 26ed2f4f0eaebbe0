"""The CSTR's loop around filterpy's unscented filter."""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.models import cstr


def estimates(noise, steps):
    def moved(x, period, flows):
        return cstr.advance(x.tolist(), flows, steps)

    points = MerweScaledSigmaPoints(5, alpha=1, beta=2, kappa=0, sqrt_method=_upper_factor)
    ukf = UnscentedKalmanFilter(5, 5, cstr.PERIOD, hx=lambda x: x, fx=moved, points=points)
    ukf.x, ukf.P = cstr.NOMINAL.copy(), np.diag(cstr.INITIAL_STD**2)
    ukf.Q, ukf.R = np.diag(cstr.PROCESS_STD**2), np.diag(cstr.MEASUREMENT_STD**2)
    ukf.sigmas_f = points.sigma_points(ukf.x, ukf.P)  # the first sample only corrects

    controller, x, flows, found = cstr.Controller(), cstr.NOMINAL, None, []
    for sample, (disturbance, error) in enumerate(zip(*noise, strict=True)):
        if sample:
            x = moved(x, cstr.PERIOD, flows) + disturbance
            ukf.predict(flows=flows)
        ukf.update(x + error)
        flows = controller.flows(sample, x.tolist())
        found.append(ukf.x)
    return np.array(found)


def _upper_factor(covariance):
    """Quicker than the default, which is scipy's."""
    return np.linalg.cholesky(covariance).T
