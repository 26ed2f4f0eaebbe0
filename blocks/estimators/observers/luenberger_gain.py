"""The observer gain of Alonso et al. (2004), Theorem 1."""

import numpy as np

from senseloop.blocks.grid import Floats
from senseloop.engine.errors import InputError

_SINGULAR = 1e-14  # An eigenvalue this much smaller than the largest is rounding error.


def lyapunov_gain(linear: Floats, rows: Floats, alpha: float) -> Floats:
    """Ω = P⁻¹Q, where (A + αI)ᵀP + P(A + αI) = QQᵀ, A is `linear` and Qᵀ is `rows`.

    Each eigenvalue of A that is slower than -α is mirrored about it. P would be indefinite with
    the others, so the equation is solved without them, and they stay where they are.
    """
    from scipy.linalg import schur, solve_continuous_lyapunov

    form, vectors, count = schur(linear, sort=lambda real, _: real > -alpha * (1 - 1e-9))
    if not count:
        slowest = -form.diagonal().max()
        raise InputError(
            f"alpha is {alpha:g}, but every mode of the model decays faster on its own, so the "
            f"readings would go unused. Take alpha above {slowest:.4g}.",
            key=("alpha",),
        )
    slow = vectors[:, :count]
    shifted, observed = form[:count, :count] + alpha * np.eye(count), rows @ slow
    gramian = solve_continuous_lyapunov(shifted.T, observed.T @ observed)
    smallest, largest = np.linalg.eigvalsh(gramian)[[0, -1]]
    if smallest <= _SINGULAR * largest or np.linalg.norm(observed) <= 1e-10 * np.linalg.norm(rows):
        raise InputError(
            f"these sensors cannot observe each of the model's {count} modes that are slower than "
            "alpha, so P is singular. Add sensors, move them, lower alpha, or reduce the model."
        )
    return np.asarray(slow @ np.linalg.solve(gramian, observed.T))


def alpha_bound(linear: Floats, rows: Floats, lipschitz: float, eta: float = 0.5) -> float:
    """The α above which the theorem promises convergence: ‖A‖ + β λ_u / ((1 - η) λ_l).

    β is the Lipschitz constant of the nonlinear part, and λ_l and λ_u are the extreme eigenvalues
    of QQᵀ.
    """
    eigenvalues = np.linalg.eigvalsh(rows.T @ rows)
    if eigenvalues[0] <= _SINGULAR * eigenvalues[-1]:
        raise InputError(
            "the bound on alpha needs QQᵀ to be regular, so at least as many well-placed sensors "
            "as the model has states. Add sensors, or give `alpha`."
        )
    condition = eigenvalues[-1] / eigenvalues[0]
    return float(np.linalg.norm(linear, 2) + lipschitz * condition / (1 - eta))


def lipschitz_constant(states: Floats, rates: Floats) -> float:
    """The largest ‖f(a) - f(b)‖ / ‖a - b‖ among pairs of states; `rates` holds f of each."""
    from scipy.spatial.distance import pdist

    distances, change = pdist(states), pdist(rates)
    distinct = distances > 1e-9 * distances.max(initial=0)
    return float(np.max(change[distinct] / distances[distinct], initial=0))
