"""The observer gain that gives the estimation error the poles that are asked for."""

import re
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo, WithJsonSchema

from senseloop.blocks.dynamics.observability import unobservable
from senseloop.blocks.grid import Floats
from senseloop.engine.errors import InputError
from senseloop.engine.parameters import numbers, scope_of

_COMPLEX = re.compile(r"(.+)([+-].*?)\s*[ij]\s*")
_NEGLIGIBLE = 1e-9  # A singular value this much smaller than the largest counts as zero.
_MISPLACED = 1e-6


def _read_poles(given: Any, info: ValidationInfo) -> tuple[complex, ...]:
    def number(text: Any) -> float:
        return float(numbers(text, scope_of(info).parameters).item())

    def pole(value: Any) -> complex:
        if (
            isinstance(value, str)
            and (parts := _COMPLEX.fullmatch(value))
            and parts[2][-1] in "0123456789."
        ):
            return complex(number(parts[1]), number(parts[2]))
        return value if isinstance(value, complex) else complex(number(value))

    poles = tuple(map(pole, given if isinstance(given, list | tuple | np.ndarray) else [given]))
    if any(poles.count(one) != poles.count(one.conjugate()) for one in poles):
        raise ValueError("complex poles come in pairs. Write both, as in [-1+2j, -1-2j].")
    return poles


_POLE = {"type": ["number", "string"]}
Poles = Annotated[
    tuple[complex, ...],
    PlainValidator(_read_poles),
    WithJsonSchema({"anyOf": [_POLE, {"type": "array", "items": _POLE}]}),
]
"""Numbers or expressions, or complex numbers such as `-1+2j`."""


def placed_gain(linear: Floats, rows: Floats, poles: tuple[complex, ...]) -> Floats:
    """The L for which A - L C has those eigenvalues, where A is `linear` and C is `rows`."""
    from scipy.signal import place_poles

    size = len(linear)
    if len(poles) != size:
        raise InputError(f"there are {len(poles)} poles for {size} state(s). Give one for each.")
    _check_observable(linear, rows)
    left, singular, right = np.linalg.svd(rows, full_matrices=False)
    rank = int((singular > _NEGLIGIBLE * singular[0]).sum())
    mixing = left[:, :rank] / singular[:rank]  # to independent readings
    if rank == 1:
        gain = _ackermann(linear, right[0], poles)[:, None]
    elif max(map(poles.count, poles)) > rank:
        raise InputError(f"with {rank} readings, a pole can be used {rank} times. Move them apart.")
    else:
        gain = place_poles(linear.T, right[:rank].T, poles).gain_matrix.T
    gain = gain @ mixing.T
    scale = max(map(abs, poles)) or 1.0
    found, wanted = np.poly((linear - gain @ rows) / scale), np.poly(np.divide(poles, scale))
    if not np.allclose(found, wanted, rtol=_MISPLACED, atol=_MISPLACED):
        raise InputError("rounding keeps them from being placed. Add sensors, or reduce the model.")
    return np.asarray(gain)


def _ackermann(linear: Floats, row: Floats, poles: tuple[complex, ...]) -> Floats:
    """Ackermann's formula. Unlike scipy's methods, it can repeat a pole with one reading."""
    size = len(linear)
    observability = np.array([row @ np.linalg.matrix_power(linear, k) for k in range(size)])
    gain = np.linalg.solve(observability, np.eye(size)[-1]).astype(complex)
    for pole in poles:
        gain = linear @ gain - pole * gain
    return np.asarray(gain.real)


def _check_observable(linear: Floats, rows: Floats) -> None:
    if len(modes := unobservable(linear, rows)[0]):
        listed = ", ".join(dict.fromkeys(f"{np.real_if_close(mode).item():.4g}" for mode in modes))
        raise InputError(
            f"the readings cannot observe the mode(s) at {listed}, so no gain can move them. "
            "Add a sensor that sees them."
        )
