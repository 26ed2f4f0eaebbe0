"""Measures of error on arrays with a row for each time. An entry whose error is NaN is left out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

_WINDOWS = 50
"""A run is this many times as long as a window of `settling_time`."""
_NOISE_STDS = 3.0
"""A window's RMS error of up to this many standard deviations may be noise."""


@dataclass(frozen=True)
class Totals:
    """Sums and extremes for each channel, from which the measures of any set of them follow."""

    count: np.ndarray
    squared_error: np.ndarray
    squared_truth: np.ndarray
    largest: np.ndarray
    final: np.ndarray
    """|error / truth| at the channel's last scored time."""

    @classmethod
    def of(cls, error: np.ndarray, truth: np.ndarray) -> Self:
        scored = ~np.isnan(error)
        final = np.full(error.shape[1], np.nan)
        with np.errstate(all="ignore"):
            if len(error):
                last = len(error) - 1 - scored[::-1].argmax(axis=0), np.arange(error.shape[1])
                final = np.abs(error[last] / truth[last])
            return cls(
                scored.sum(axis=0),
                np.square(error).sum(axis=0, where=scored),
                np.square(truth).sum(axis=0, where=scored),
                np.fmax.reduce(np.abs(error), axis=0, initial=np.nan),
                final,
            )

    def pooled(self, groups: Iterable[Sequence[int]]) -> "Totals":
        """The totals of each group of channels."""
        places = [list(group) for group in groups]
        sums = (self.count, self.squared_error, self.squared_truth)
        return Totals(
            *(np.array([part[group].sum() for group in places]) for part in sums),
            *(
                np.array([np.fmax.reduce(part[group], initial=np.nan) for group in places])
                for part in (self.largest, self.final)
            ),
        )

    def measures(self) -> list[dict[str, float]]:
        """For each channel. A measure that has no value, such as 0 / 0, is NaN."""
        with np.errstate(all="ignore"):
            columns = {
                "rmse": np.sqrt(self.squared_error / self.count),
                "relative_rmse": np.sqrt(self.squared_error / self.squared_truth),
                "max_error": self.largest,
                "final_relative_error": self.final,
            }
        rows = np.column_stack(list(columns.values())).tolist()
        return [dict(zip(columns, row, strict=True)) for row in rows]


def root_mean_square(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """The RMS of the entries that are not NaN."""
    present = ~np.isnan(values)
    with np.errstate(all="ignore"):
        squares = np.square(values).sum(axis=axis, where=present)
        return np.asarray(np.sqrt(squares / present.sum(axis=axis)))


def relative_errors(
    error: np.ndarray, truth: np.ndarray, fields: Iterable[Sequence[int]]
) -> np.ndarray:
    """The error at each time, divided by the truth's RMS in the whole run.

    It has a column for each field (the RMS over its nodes), then one for each other channel.
    """
    places = [list(field) for field in fields]
    others = np.ones(error.shape[1], bool)
    for field in places:
        others[field] = False
    with np.errstate(all="ignore"):
        return np.column_stack(
            [
                *(root_mean_square(error[:, f], 1) / root_mean_square(truth[:, f]) for f in places),
                np.abs(error[:, others]) / root_mean_square(truth[:, others], 0),
            ]
        )


def settling_time(
    time: np.ndarray, errors: np.ndarray, tolerance: float, stds: np.ndarray | None = None
) -> float:
    """The first time from which all columns stay within `tolerance`; NaN if there is none.

    Noise crosses any tolerance now and then, so staying is judged by the RMS over short windows.
    `stds` are the standard deviations that the estimator reports, on the scale of the errors.
    """
    stds = np.zeros_like(errors) if stds is None else stds
    times = [
        _settled_in_noise(time[known], error[known] / tolerance, std[known] / tolerance)
        for error, std, known in zip(errors.T, stds.T, ~np.isnan(errors.T), strict=True)
        if known.any()
    ]
    return float(np.max(times)) if times else np.nan


def _settled_in_noise(time: np.ndarray, error: np.ndarray, std: np.ndarray) -> float:
    """Where std ≤ 1, noise of that size is excused, provided that the error's RMS stays ≤ 1."""
    allowed = np.where(std <= 1, np.maximum(_NOISE_STDS * std, 1), 1)
    row = _settled_row(error, allowed)
    if row is not None and root_mean_square(error[row:]) > 1:
        row = _settled_row(error, 1.0)
    return np.nan if row is None else float(time[row])


def _settled_row(error: np.ndarray, allowed: np.ndarray | float) -> int | None:
    """The first row with error ≤ 1 after the start of the last window whose RMS is not allowed."""
    width = max(len(error) // _WINDOWS, 1)
    # A value of `width` + 1 already fails its windows. Capping there keeps the sums accurate.
    sums = np.cumsum(np.r_[0, np.minimum(error / allowed, width + 1) ** 2 - 1])
    beyond = np.flatnonzero(sums[width:] > sums[:-width])
    first = beyond[-1] + 1 if len(beyond) else 0
    within = np.flatnonzero(error[first:] <= 1)
    return int(first + within[0]) if first <= len(error) - width and len(within) else None
