"""Symbolic matrix operations for square-root filters. Large ones become function calls."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
from casadi import SX

from senseloop.engine import symbolic

RESOLUTION = 1e-14
"""Relative size below which a value counts as rounding error: about 50 machine epsilons."""
_MAX_UNROLLED = 20_000  # multiplications; above this, a call keeps the expression graph small


def product(left: SX, right: SX) -> SX:
    return _inline_or_call(casadi.mtimes, left.nnz() * right.size2(), left, right)


def row_norms(matrix: SX) -> SX:
    """The Euclidean norm of each row. Where the norm is zero, its derivative is zero too."""
    squares = casadi.densify(casadi.sum2(matrix**2))
    zero = squares == 0
    return casadi.sqrt(squares + zero) - zero


def first_largest(values: SX) -> SX:
    """A flag on the first of the largest values."""
    flags, seen = [], SX(0)
    for is_largest in (values == casadi.mmax(values)).elements():
        flags.append(is_largest * (1 - seen))
        seen += flags[-1]
    return symbolic.column(flags)


def inverse_of_lower(factor: SX) -> SX:
    """The inverse of a lower triangular matrix, by forward substitution."""

    def inverted(factor: Any) -> Any:
        kind, size = type(factor), factor.size1()
        rows = kind(0, size)
        for row in range(size):
            rest = (
                kind.eye(size)[row, :] - factor[row, :row] @ rows if row else kind.eye(size)[0, :]
            )
            rows = casadi.vertcat(rows, rest / factor[row, row])
        return rows

    return _inline_or_call(inverted, factor.size1() ** 3, factor)


def triangular(wide: SX) -> SX:
    """The lower triangular L with L Lᵀ = A Aᵀ, for any rank of A."""
    return conditioned(wide, SX(0, 1), SX(0, 1), SX(0, 1))[0]


def conditioned(wide: SX, innovation: SX, present: SX, floor: SX) -> tuple[SX, SX, SX]:
    """Conditions a Gaussian with the covariance A Aᵀ on its first entries, one after another.

    Returns the triangular factor of A Aᵀ, the whitened innovation, and which entries were used.
    Those that are not `present` are left out, and so are those that the ones before them fix to
    within `floor`. The factor's lower left block times the whitened innovation moves the mean,
    and its lower right block is the new factor.
    """
    wide = casadi.sparsify(wide)
    counts = np.diff(wide.colind())
    own, shared = (wide[:, np.flatnonzero(which).tolist()] for which in (counts == 1, counts > 1))
    arguments = row_norms(own), shared, innovation, present, floor
    work = shared.size1() ** 2 * shared.size2()
    factor, whitened, used = _inline_or_call(_householder, work, *arguments)
    return factor, whitened, used


def _householder(
    own: Any, shared: Any, innovation: Any, present: Any, floor: Any
) -> tuple[Any, ...]:
    """Householder triangularisation of [diag(own), shared], row by row.

    For a reading, that is Potter's update. It never forms A Aᵀ, and ignores the rows' scales.
    """
    kind, rows = type(shared), shared.size1()
    rest, explained = shared.T, kind.zeros(rows)
    columns, whitened, used = [], [kind(0, 1)], [kind(0, 1)]
    for row in range(rows):
        pivot, rest = casadi.horzsplit(rest, [0, 1, rows - row])
        square, observed = casadi.sumsqr(pivot) + own[row] ** 2, row < present.numel()
        kept = square > RESOLUTION**2 * explained[0]
        if observed:
            kept *= present[row] * (square > floor[row] ** 2)
        length = casadi.sqrt(square + (1 - kept))
        inverse = kept / length
        shares = casadi.densify(rest.T @ pivot) * inverse
        rest -= pivot @ (shares * (1 / (length + own[row]))).T
        explained = explained[1:, 0] + shares**2
        columns.append(casadi.vertcat(kind(row, 1), kept * length, shares))
        if observed:
            whitened.append(innovation[0] * inverse)
            used.append(kept)
            innovation = innovation[1:, 0] - shares[: innovation.numel() - 1, 0] * whitened[-1]
    return casadi.hcat(columns), casadi.vcat(whitened), casadi.vcat(used)


def _inline_or_call(function: Callable[..., Any], work: int, *arguments: SX) -> Any:
    if work <= _MAX_UNROLLED:
        return function(*arguments)
    return symbolic.as_call(function, *map(casadi.densify, arguments))
