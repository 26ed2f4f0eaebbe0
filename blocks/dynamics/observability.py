"""What the outputs of a linear model cannot see. Plain functions on arrays."""

import numpy as np

_TOLERANCE = 1e-11
"""A coupling below this share of the strongest counts as none."""


def unobservable(a: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of A that y = C x does not show, and each state's share in their subspace.

    The rank of [C; C A; C A²; ...] is lost in rounding beyond a few states. This grows the same
    row space by orthogonal steps (the staircase), then applies Hautus's test to what is left.
    """
    from scipy.linalg import matrix_balance, null_space, orth

    if not len(a):
        return np.zeros(0, complex), np.zeros(0)
    a, (scales, _) = matrix_balance(a, permute=False, separate=True)
    c = (c * scales)[c.any(axis=1)]
    c /= np.linalg.norm(c, axis=1, keepdims=True)
    seen = _staircase(a, c)
    # Rounding lets a long staircase stray into modes that every sensor sits on a node of.
    _, modes = np.linalg.eig(seen.T @ a @ seen)
    modes = seen @ modes
    silent = modes[:, np.linalg.norm(c @ modes, axis=0) < _TOLERANCE]
    hidden = null_space(seen.T) if seen.size else np.eye(len(a))
    if silent.size:
        hidden = orth(np.hstack([hidden, silent.real, silent.imag]), rcond=_TOLERANCE)
    return np.sort_complex(np.linalg.eigvals(hidden.T @ a @ hidden))[::-1], (hidden**2).sum(axis=1)


def _staircase(a: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the rows of C, C A, C A² and so on."""
    # A multiple of the identity changes no span, and would swamp a quickly sampled model.
    a = a - np.trace(a) / len(a) * np.eye(len(a))
    a /= np.abs(a).sum(axis=0).max() or 1.0
    seen, count, new = np.empty_like(a, order="F"), 0, c.T
    while new.size and count < len(a):
        for _ in range(2):
            new = new - seen[:, :count] @ (seen[:, :count].T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        directions = directions[:, sizes > _TOLERANCE][:, : len(a) - count]
        seen[:, count : count + directions.shape[1]] = directions
        count, new = count + directions.shape[1], a.T @ directions
    return np.asarray(seen[:, :count])
