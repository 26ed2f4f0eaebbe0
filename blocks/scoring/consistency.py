"""Filter consistency: whether an estimator's errors agree with its standard deviations."""

import numpy as np

from senseloop.blocks.estimators.filters.filter import Filter
from senseloop.blocks.estimators.filters.innovations import Z_95, divergence
from senseloop.blocks.estimators.filters.smoothing import whitened
from senseloop.blocks.scoring.comparison import Comparison, is_new_sample, matching_places, rows_at
from senseloop.engine.core import Recording


def std_indices(recording: Recording) -> list[int] | None:
    """Each truth channel's index in the estimator's `std` output, or None if there is none."""
    given, source = recording.inputs["estimate"], recording.sources.get("estimate")
    if source is None or not {"estimate", "std"} <= source.outputs.keys():
        return None
    estimate, std = source.outputs["estimate"], source.outputs["std"]
    groups = estimate.signal.groups
    places = [groups[name][0] for name in given.signal.channels if name in groups]
    wired = np.array_equal(estimate.values[:, places], given.values, equal_nan=True)
    if not wired or std.signal.size != estimate.signal.size:
        return None
    return list(np.array(places)[matching_places(recording.inputs["truth"].signal, given.signal)])


def reported_std(recording: Recording, scored: Comparison) -> np.ndarray | None:
    """The estimator's standard deviation for each entry of the error, if it reports one."""
    if (places := std_indices(recording)) is None:
        return None
    reported = recording.sources["estimate"].outputs["std"]
    rows, _ = rows_at(scored.time + reported.signal.lag, reported.time)
    return np.asarray(reported.values[rows][:, places])


def consistency(recording: Recording, scored: Comparison) -> dict[str, float]:
    """The normalised estimation error squared (NEES) and the coverage of the 95 % band.

    `nees` is the mean of eᵀ P⁻¹ e per channel; if P was not logged, its diagonal is used. Only new
    estimates count. A consistent estimator has a `nees` of 1 and a `coverage` of 0.95.
    """
    if (places := std_indices(recording)) is None:
        return {}
    source = recording.sources["estimate"]
    reported = source.outputs["std"]
    time = scored.time + reported.signal.lag
    rows, recorded = rows_at(time, reported.time)
    std, error = reported.values[rows][:, places], scored.error
    new = is_new_sample(reported.signal.pick(places), time) & recorded[:, None]
    counted = new & np.isfinite(error) & (std > 0)
    if not counted.any():
        return {}
    ratios = error / np.where(counted, std, np.nan)
    sizes = np.abs(ratios[counted])
    found = {"nees": float(np.mean(sizes**2)), "coverage": float(np.mean(sizes <= Z_95))}
    whole = (new & np.isfinite(error)).all(axis=1)
    if isinstance(source.block, Filter) and len(places) > 1 and whole.any():
        factors = source.block.covariance_factors(source)
        if factors is not None:
            hits = rows_at(time[whole], source.log.time)[0]
            found["nees"] = _joint_nees(error[whole], factors[hits][:, places]) or found["nees"]
    return found | divergence(scored.time, ratios)


def _joint_nees(errors: np.ndarray, factors: np.ndarray) -> float:
    standard, ranks = whitened(factors, errors[..., None])
    return float((standard**2).sum() / max(ranks.sum(), 1))
