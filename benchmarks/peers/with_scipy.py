"""scipy on a tubular model, with its exact Jacobian. Each solver gives times and states."""

import numpy as np
from scipy.integrate import odeint, solve_ivp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from benchmarks.models.tubular import STOP, TIMES


def bdf(model, rtol):
    options = {"t_eval": TIMES, "jac": model.jacobian, "rtol": rtol, "atol": rtol / 10}
    solution = solve_ivp(model.derivative, (0, STOP), model.initial, "BDF", **options)
    return solution.t, solution.y.T


def lsoda(model, rtol, times=TIMES):
    """Compiled throughout but for the model, whose states are reordered into a narrow band."""
    order = reverse_cuthill_mckee(model.pattern).astype(np.intp)
    place = np.argsort(order)
    rows, columns = (place[index] for index in model.pattern.tocoo().coords)
    width = int(np.abs(rows - columns).max())

    def derivative(x, t):
        return model.derivative(t, x[place])[order]

    def band(x, t):
        matrix = np.zeros((2 * width + 1, len(x)))
        matrix[rows - columns + width, columns] = model.jacobian_entries(x[place])
        return matrix

    options = {"ml": width, "mu": width, "rtol": rtol, "atol": rtol / 10, "mxstep": 100_000}
    return times, odeint(derivative, model.initial[order], times, Dfun=band, **options)[:, place]
