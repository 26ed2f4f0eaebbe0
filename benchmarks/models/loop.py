"""A sine drives 16 lags in series, with unity feedback around them.

Each lag is a sum, a gain and an integrator. With the sine and the outer sum, that is 50 blocks.
"""

import numpy as np
from scipy.linalg import expm

RATES = [1 + stage / 4 for stage in range(16)]
PERIOD, STOP = 10, 100


def exact(times):
    """The last lag's output. Two more states make the sine, so the system is autonomous."""
    size, omega = len(RATES), 2 * np.pi / PERIOD
    matrix = np.zeros((size + 2, size + 2))
    matrix[:size, :size] = np.diag(RATES[1:], -1) - np.diag(RATES)
    matrix[0, size - 1 : size + 1] = -RATES[0], RATES[0]
    matrix[size:, size:] = [[0, omega], [-omega, 0]]
    return expm(np.multiply.outer(times, matrix))[:, size - 1, -1]
