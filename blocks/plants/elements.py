"""Linear finite elements with a lumped mass matrix, on an even mesh.

The functions take numpy arrays or traced columns alike. A coefficient is one number, or one for
each element.
"""

import casadi
import numpy as np

from senseloop.engine.parameters import Array, Scalar

MAX_CELL_PECLET = 2.0
"""The cell Peclet number above which the elements oscillate."""


def midpoints(values: Array) -> Array:
    return (values[:-1] + values[1:]) / 2


def transport(
    values: Array,
    spacing: float,
    diffusion: Array,
    velocity: Scalar,
    influx: tuple[Scalar, Scalar] = (0.0, 0.0),
) -> Array:
    """(D x_z)_z - v x_z at the nodes. `influx` is -D x_z at the left end and D x_z at the right."""
    rise = values[1:] - values[:-1]
    conductance, drift = diffusion / spacing**2, velocity / (2 * spacing)
    to_left, from_right = (conductance - drift) * rise, (conductance + drift) * rise
    last = rise.shape[0] - 1
    parts = [
        2 * (to_left[0] + influx[0] / spacing),  # an end node has half an element's mass
        *([to_left[1:] - from_right[:-1]] if last else []),
        2 * (influx[1] / spacing - from_right[last]),
    ]
    traced = any(isinstance(part, casadi.SX) for part in parts)
    return casadi.vcat(parts) if traced else np.hstack(parts)


def cell_peclet(spacing: float, diffusion: Array, velocity: float) -> float:
    """The largest |v| h / D."""
    if not velocity:
        return 0.0
    least = float(np.min(diffusion))
    return abs(velocity) * spacing / least if least else np.inf


def upwinded(spacing: float, diffusion: Array, velocity: Scalar) -> Array:
    """Upwinding by artificial diffusion: the least D that keeps the cell Peclet number ≤ 2."""
    return np.fmax(diffusion, np.fabs(velocity) * spacing / MAX_CELL_PECLET)
