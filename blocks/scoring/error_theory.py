"""Propositions 1 and 2: the decay rate of the observer's error, and its ultimate bound.

The error is e = V e_a + s. The offset s is what would remain if the observer's state were exact:
it holds the truncation and the error in the measured fields. The state's own error e_a decays at
the rate σ = δ + d ν in the norm weighted by exp(-μ z), while those two causes push it with a force
of at most F. So ‖e‖ ≤ c ‖e_a(0)‖ exp(-σ t) + c F / σ + max ‖s‖, where c undoes the weight.
"""

from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX

from senseloop.blocks.estimators.observers.asymptotic.forms import FullForm
from senseloop.blocks.scoring.comparison import Comparison
from senseloop.engine import symbolic
from senseloop.engine.symbolic import Buffered


@dataclass(frozen=True)
class Prediction:
    """For one estimated species, at each time of the comparison. Norms are L² norms."""

    error: np.ndarray
    """The actual error."""
    decay_rate: float
    transient: np.ndarray
    """The bound of Proposition 1."""
    region: float
    """Ξ of Proposition 2; infinite if nothing flushes the vessel."""

    @property
    def bound(self) -> np.ndarray:
        return np.asarray(self.transient + self.region)


def predict(form: FullForm, aligned: Comparison, inputs: np.ndarray) -> dict[str, Prediction]:
    """The bounds for each species with linear, constant transport. `inputs` is by time."""
    balance, predictions = form.balance, {}
    offsets, forces = _disturbances(form, aligned, inputs)
    for name, operator in balance.operators().items():
        if (scaling := operator.scaling()) is None:
            continue
        free, place = balance.free(name), balance.estimated.index(name)
        error = aligned.error[:, aligned.signal.groups[name]][:, free]
        offset, force = offsets[:, place, free], forces[:, place, free]
        weight, rate = scaling / scaling.min(), operator.decay_rate()
        first = _norm(weight * (error[0] - offset[0]), operator.mass)
        forced = _norm(weight * force, operator.mass).max() / rate if rate > 0 else np.inf
        predictions[name] = Prediction(
            _norm(error, operator.mass),
            rate,
            first * np.exp(-rate * (aligned.time - aligned.time[0])),
            float(forced + _norm(offset, operator.mass).max()),
        )
    return predictions


def _disturbances(form: FullForm, aligned: Comparison, inputs: np.ndarray) -> list[np.ndarray]:
    """The offset and the force, by time, estimated species and node."""
    balance, count = form.balance, len(aligned.time)
    with symbolic.numpy_on_symbols():
        t, u = SX.sym("t"), SX.sym("u", inputs.shape[1])
        truth, estimate = (SX.sym(name, aligned.signal.size) for name in ("truth", "estimate"))
        y = balance.columns(estimate, balance.measured)
        exact = form.project(balance.invariants(truth))
        true_rate = form.project(balance.invariants(balance.model.dynamics(t, truth, u)))
        offset = balance.columns(form.estimate(t, exact, y, u) - truth, balance.estimated)
        force = form.span(form.rate(t, exact, y, u) - true_rate)
        results = [symbolic.column(offset), symbolic.column(force)]
        evaluate = casadi.Function("disturbances", [t, truth, estimate, u], results).map(count)
    given = (aligned.time, aligned.truth, aligned.estimate, inputs)
    found = Buffered(evaluate)(*(array.ravel() for array in given))
    return [values.reshape(count, -1, balance.nodes) for values in found]


def _norm(values: np.ndarray, mass: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(values**2 @ mass))
