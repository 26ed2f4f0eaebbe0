"""Gross error detection, by the measurement test with serial elimination.

Each reading is judged against the prediction and against the other readings. The worst is rejected
first, and the rest are judged again without it (Narasimhan and Jordache 2000, chapter 8).
"""

import casadi
from casadi import SX

from senseloop.blocks.estimators.filters import matrices
from senseloop.engine import symbolic
from senseloop.engine.parameters import Scalar


def within_gate(factor: SX, innovation: SX, present: SX, gate: Scalar) -> SX:
    """Which readings to keep. The covariance of the innovation is F Fᵀ for that `factor`."""
    count = innovation.numel()
    if count == 1:
        return present * (casadi.fabs(innovation) <= gate * matrices.row_norms(factor))

    def eliminate(state: SX, root: SX, innovation: SX) -> list[SX]:
        kept = state[1:]
        scores = _scores(root, innovation, kept)
        # Where readings only contradict each other, the prediction decides.
        scores *= 1 + 1e-6 * casadi.fabs(innovation) / matrices.row_norms(root)
        scores = casadi.fmax(scores, 0)
        worst = matrices.first_largest(scores) * (scores > gate)
        return [casadi.sum1(worst), kept - worst]

    arguments = matrices.triangular(factor), innovation
    first = symbolic.column([casadi.sum1(present) > 0, present])
    return symbolic.loop(lambda state, *_: state[0], eliminate, first, *arguments, limit=count + 1)[
        1:
    ]


def _scores(root: SX, innovation: SX, kept: SX) -> SX:
    """|S⁻¹ e| / √diag(S⁻¹) for the kept readings: each one's residual given all the others."""
    count = innovation.numel()
    factor, whitened, used = matrices.conditioned(root, innovation, kept, SX.zeros(count))
    factor = casadi.tril(casadi.diag(used) @ factor + casadi.diag(1 - used))
    inverse = matrices.inverse_of_lower(factor)
    return used * casadi.fabs(inverse.T @ whitened) / matrices.row_norms(inverse.T)
