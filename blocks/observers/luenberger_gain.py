"""The observer gain of Alonso et al. (2004), Theorem 1."""

import numpy as np

from senseloop.blocks.sensors.grid import Floats
from senseloop.engine.errors import InputError


def lyapunov_gain(linear: Floats, rows: Floats, alpha: float) -> Floats:
    """Ω = P⁻¹Q, where (A + αI)ᵀP + P(A + αI) = QQᵀ, A is `linear` and Qᵀ is `rows`.

    Every eigenvalue of A - ΩQᵀ is one of A, mirrored about -α.
    """
    from scipy.linalg import solve_continuous_lyapunov

    fastest = -np.linalg.eigvals(linear).real.min()
    if alpha <= fastest:
        raise InputError(
            f"alpha is {alpha:g}, but the model's fastest mode decays at {fastest:.4g}, so P is "
            f"not positive definite. Take alpha above {fastest:.4g}.",
            key=("alpha",),
        )
    shifted = linear + alpha * np.eye(len(linear))
    gramian = solve_continuous_lyapunov(shifted.T, rows.T @ rows)
    eigenvalues = np.linalg.eigvalsh(gramian)
    if eigenvalues[0] <= 1e-14 * eigenvalues[-1]:
        raise InputError(
            "these sensors cannot observe every state of the model, so P is singular. "
            "Add sensors, move them, or use a model with fewer states."
        )
    return np.asarray(np.linalg.solve(gramian, rows.T))


def alpha_bound(linear: Floats, rows: Floats, lipschitz: float, eta: float = 0.5) -> float:
    """The α above which the theorem promises convergence: ‖A‖ + β λ_u / ((1 - η) λ_l).

    β is the Lipschitz constant of the nonlinear part, and λ_l and λ_u are the extreme eigenvalues
    of QQᵀ.
    """
    eigenvalues = np.linalg.eigvalsh(rows.T @ rows)
    if eigenvalues[0] <= 1e-14 * eigenvalues[-1]:
        raise InputError(
            "the bound on alpha needs QQᵀ to be regular, so at least as many well-placed sensors "
            "as the model has states. Add sensors, or give `alpha`."
        )
    spread = eigenvalues[-1] / eigenvalues[0]
    return float(np.linalg.norm(linear, 2) + lipschitz * spread / (1 - eta))


def lipschitz_constant(states: Floats, rates: Floats) -> float:
    """The largest ‖f(a) - f(b)‖ / ‖a - b‖ among pairs of states; `rates` holds f of each."""
    from scipy.spatial.distance import pdist

    apart, change = pdist(states), pdist(rates)
    distinct = apart > 1e-9 * apart.max(initial=0)
    return float(np.max(change[distinct] / apart[distinct], initial=0))
