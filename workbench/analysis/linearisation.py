"""A linear model about an operating point, and what follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from senseloop.blocks.dynamics.observability import unobservable
from senseloop.engine.core import Signal
from senseloop.engine.errors import InputError, suggest

_MARGIN = 1e-12


@dataclass(frozen=True)
class Observability:
    rank: int
    """How many independent combinations of the states the sensors reveal."""
    observable: bool
    detectable: bool
    """Whether all that is hidden dies out, so that an observer can still converge."""
    hidden_eigenvalues: np.ndarray
    hidden_states: tuple[str, ...]
    """The states that cannot be worked out, the most hidden first."""


@dataclass(frozen=True, eq=False, repr=False)
class Linearisation:
    """dx/dt = A x + B u and y = C x + D u; with a `period`, the next x in place of dx/dt.

    x, u and y are deviations from `states`, `inputs` and `outputs`, which give the channels' names
    in order, each with its value at the operating point.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    period: float | None
    states: Mapping[str, float]
    inputs: Mapping[str, float]
    outputs: Mapping[str, float]
    notes: tuple[str, ...] = ()
    """The approximations that were made."""
    _sensors: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For each `SensorArray` that fits this model, its readings by the states."""

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """Of A, the least stable first."""
        values = np.linalg.eigvals(self.A).astype(complex)
        return values[np.lexsort((-values.imag, -self._growth(values)))]

    @property
    def stable(self) -> bool:
        """Whether every small deviation dies out."""
        return self._decay(self.eigenvalues)

    def observability(self, measures: str | Sequence[str] | None = None) -> Observability:
        """By outputs, states, whole fields or `SensorArray`s; by all the outputs if absent."""
        names = [measures] if isinstance(measures, str) else measures
        rows = [self.C] if names is None else [self.C[:0], *map(self._rows, names)]
        eigenvalues, shares = unobservable(self.A, np.vstack(rows))
        hidden = [
            place for place in np.argsort(-shares.round(9), kind="stable") if shares[place] > 1e-9
        ]
        states = list(self.states)
        return Observability(
            len(states) - len(eigenvalues),
            not len(eigenvalues),
            self._decay(eigenvalues),
            eigenvalues,
            tuple(states[place] for place in hidden),
        )

    def to_scipy(self) -> Any:
        """As a `scipy.signal.StateSpace`."""
        from scipy.signal import StateSpace

        sampling = {"dt": self.period} if self.period else {}
        return StateSpace(self.A, self.B, self.C, self.D, **sampling)

    def to_control(self) -> Any:
        """As a `control.StateSpace`. That library allows no dot in a name, so each becomes `_`."""
        import control

        names = {
            kind: [name.replace(".", "_") for name in getattr(self, kind)]
            for kind in ("states", "inputs", "outputs")
        }
        return control.ss(self.A, self.B, self.C, self.D, self.period or 0, **names)

    def __repr__(self) -> str:
        sizes = f"{len(self.states)} states, {len(self.inputs)} inputs, {len(self.outputs)} outputs"
        return f"<Linearisation: {sizes}{f', period {self.period:g}' if self.period else ''}>"

    def _rows(self, name: str) -> np.ndarray:
        known = dict(self._sensors)
        for names, matrix in ((self.states, np.eye(len(self.A))), (self.outputs, self.C)):
            known |= {n: matrix[list(places)] for n, places in Signal(tuple(names)).groups.items()}
        if name not in known:
            raise InputError(
                f"there is no output, state or sensor '{name}'. {suggest(name, known)}"
            )
        return known[name]

    def _growth(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.abs(eigenvalues) - 1 if self.period else eigenvalues.real

    def _decay(self, eigenvalues: np.ndarray) -> bool:
        rounding = _MARGIN * np.abs(self.eigenvalues).max(initial=0)
        return bool((self._growth(eigenvalues) < -rounding).all())
