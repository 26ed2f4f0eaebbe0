"""Signs in a run that a filter's estimate, or its `std`, is not to be trusted."""

from collections.abc import Iterator

import casadi
import numpy as np
from casadi import SX

from senseloop.blocks.estimators.filters.innovations import Innovations
from senseloop.blocks.estimators.filters.step import Step
from senseloop.engine import symbolic
from senseloop.engine.errors import InputError
from senseloop.engine.model import ContinuousForm
from senseloop.engine.parameters import Scalar

_DRIFT = 0.25
"""An RMS effect of holding `u`, in standard deviations a hit, that adds up to a clear error."""
_TRUNCATION = 0.05
_NOISE_FLOOR = 1e-6  # relative to a state, below which its `std` cannot be told from solver error


def drifted(drift: SX, step: Step, u: SX, mean: SX) -> SX:
    """Adds how much further the state would have moved, had the input gone straight to `u`.

    Each state forgets at the rate of its own entry in the Jacobian.
    """
    rate, start, size = step.model.propagator.rate, step.start, drift.numel()
    held, slope = symbolic.linearised(lambda x: rate(x, start), mean)
    length = step.now.t - start.t
    decay = casadi.fmax(-casadi.densify(casadi.diag(slope)), 0) * length
    change = (rate(mean, start._replace(u=u)) - held) * length / (2 + decay)
    total = (1 - step.follows_hit) * drift * casadi.exp(-decay[:size, 0]) + change[:size, 0]
    return casadi.if_else(symbolic.finite(total), total, 0)


def in_deviations(drift: SX, mean: SX, std: SX) -> Scalar:
    """The largest entry of a drift, in standard deviations of its state."""
    ratios = casadi.fabs(drift) / (std + _NOISE_FLOOR * casadi.fabs(mean))[: drift.numel(), 0]
    return casadi.fmin(casadi.mmax(casadi.fmax(symbolic.column([0, ratios]), 0)), 1e6)


def truncation(form: ContinuousForm, mean: SX) -> Scalar:
    """The largest share of a delayed signal's variation that lies in its last two terms."""
    shares = [SX(0)]
    for terms in form.approximants:
        sizes = casadi.fabs(casadi.substitute(terms, form.uncertain, mean))
        shares.append(casadi.sum1(sizes[-2:]) / (casadi.sum1(sizes[1:]) + 1e-3 * sizes[0]))
    return casadi.mmax(casadi.fmax(symbolic.column(shares), 0))


def doubts(
    time: np.ndarray, log: Innovations, drift: np.ndarray, lost: np.ndarray
) -> Iterator[InputError]:
    """`drift` and `lost` hold the two measures above, for each hit."""
    if len(time) < 2:
        return
    if (effect := np.sqrt(np.mean(drift**2))) > _DRIFT:
        yield InputError(
            f"it holds 'u' between hits, but 'u' varies enough to move the state by {effect:.2g} "
            "standard deviations. Give an `input_period` well below the time between hits."
        )
    if np.count_nonzero(lost > _TRUNCATION) > len(lost) / 2:
        yield InputError(
            "a delayed signal in its model changes too fast for the states that stand for the "
            "delay. Raise `delay_order`."
        )
    certain = np.nonzero(log.std == 0)
    contradicts = np.abs(log.innovation[certain]) > _NOISE_FLOOR * np.abs(log.predicted[certain])
    if contradicts.any():
        yield InputError(
            f"it ignored the reading at t = {time[certain[0][contradicts][0]]:.12g}, since its "
            "model leaves no room for that value. Check for a limit between the sensors and 'y', "
            "or give a `measurement_std`."
        )
    found = log.divergence(time)
    if "diverged_at" in found:
        yield InputError(
            f"it lost track of the readings at t = {found['diverged_at']:.12g}, so its estimate "
            "and `std` are wrong there. Check its model, raise `process_std`, or use more members."
        )
    elif "biased_from" in found:
        yield InputError(
            f"from t = {found['biased_from']:.12g} on, the readings differ steadily from its "
            "predictions. Check its constants, or estimate `unknowns` or `biases`."
        )
