"""The gain of a linear-quadratic regulator, from the algebraic Riccati equation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from senseloop.blocks.dynamics.observability import unobservable
from senseloop.engine.errors import InputError

_MAX_NAMED = 8
_ROUNDING = 1e-10


class LinearSystem(NamedTuple):
    """dx/dt = A x + B u or, if it is `sampled`, the next x."""

    a: np.ndarray
    b: np.ndarray
    sampled: bool
    states: Sequence[str]

    def discretised(self, period: float) -> "LinearSystem":
        """With a zero-order hold on u."""
        from scipy.linalg import expm

        size, inputs = self.b.shape
        with np.errstate(all="ignore"):
            step = expm(period * np.block([[self.a, self.b], [np.zeros((inputs, size + inputs))]]))
        if not np.isfinite(step).all():
            raise InputError("the model blows up within one sample. Shorten it.", key=("period",))
        return LinearSystem(step[:size, :size], step[:size, size:], True, self.states)

    def growth(self, modes: np.ndarray) -> np.ndarray:
        """For each eigenvalue: -1 if its mode decays, 1 if it grows, and 0 if it does neither."""
        rate = np.abs(modes) - 1 if self.sampled else modes.real
        scale = 1.0 if self.sampled else np.abs(np.linalg.eigvals(self.a)).max()
        return np.asarray(np.sign(rate) * (np.abs(rate) > _ROUNDING * scale))

    def uncontrollable(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues that u cannot move, and each state's share in them, by duality."""
        return unobservable(self.a.T, self.b.T)

    def uncontrollable_text(self) -> str:
        modes, shares = self.uncontrollable()
        if not len(modes):
            return ""
        names = [
            n for n, share in zip(self.states, shares, strict=True) if share > shares.max() / 10
        ]
        return f"the modes at {modes_text(modes)}, which are mostly in {_listed(names)}"


def lqr_gain(system: LinearSystem, q: np.ndarray, r: np.ndarray) -> np.ndarray:
    """K of the feedback u = -K x. Raises InputError, naming the modes, if no K is stabilising."""
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    a, b = system.a, system.b
    if (system.growth(system.uncontrollable()[0]) >= 0).any():
        raise InputError(
            f"the model is not controllable: the inputs cannot move {system.uncontrollable_text()}"
            ", and not all of these decay. Add an input that acts on them.",
            key=("model",),
        )
    unweighted, _ = unobservable(a, q)
    if len(undamped := unweighted[system.growth(unweighted) == 0]):
        raise InputError(
            f"Q gives no weight to the modes at {modes_text(undamped)}, so they would never decay. "
            "Weigh the states that are in them.",
            key=("Q",),
        )
    try:
        if system.sampled:
            cost = solve_discrete_are(a, b, q, r)
            gain = np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)
        else:
            gain = np.linalg.solve(r, b.T @ solve_continuous_are(a, b, q, r))
        if (system.growth(np.linalg.eigvals(a - b @ gain)) < 0).all():
            return np.asarray(gain)
    except (np.linalg.LinAlgError, ValueError):
        pass
    raise InputError(
        "the Riccati equation has no stabilising solution within rounding. Scale Q, R and the "
        "states to similar sizes."
    )


def weight_matrix(given: np.ndarray, size: int, name: str, *, definite: bool) -> np.ndarray:
    """The symmetric matrix that a number, a diagonal or a matrix stands for."""
    if given.shape not in ((1,), (size,), (size, size)):
        message = f"give one number, a list of {size}, or {size} rows of {size}."
        raise InputError(f"{name} has the wrong size: {message}", key=(name,))
    matrix = given if given.ndim == 2 else given * np.eye(size)
    if not np.allclose(matrix, matrix.T, rtol=_ROUNDING, atol=0):
        raise InputError(f"{name} is not symmetric. Make it so.", key=(name,))
    least, most = np.linalg.eigvalsh(matrix)[[0, -1]]
    if least <= 0 if definite else least < -_ROUNDING * most:
        wanted = "above zero" if definite else "zero or more"
        raise InputError(
            f"{name} has the eigenvalue {least:.4g}. All must be {wanted}.", key=(name,)
        )
    return np.asarray((matrix + matrix.T) / 2)


def modes_text(modes: np.ndarray) -> str:
    """Eigenvalues as text, with a complex pair as `-1 ± 2j`."""
    return _listed(
        [
            f"{mode.real + 0:.4g}" + f" ± {mode.imag:.4g}j" * bool(mode.imag)
            for mode in np.sort_complex(modes)[::-1]
            if mode.imag >= 0
        ]
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MAX_NAMED]) + ", ..." * (len(names) > _MAX_NAMED)
