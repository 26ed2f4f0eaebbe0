"""The innovations that a filter logs, and the consistency checks that need no true state."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from senseloop.engine.parameters import Array
from senseloop.plotting import curves
from senseloop.plotting.figures import Figure, escape_label, new_panels

Z_95 = 1.959963984540054
"""Standard deviations on each side of a normal distribution's 95 % band."""
_DIVERGED_STDS = 4.0  # An RMS error above this, in standard deviations, is far from chance.
_DIVERGED_HITS = 10  # It must last this long, so that a few outliers do not count.
_STEADY = 0.12
"""A bias varies by less than this share of its size, apart from the noise.

Over the second half of a run, an error that grows linearly varies by 0.19. A constant error
varies by 0.10 if its standard deviation shrinks as 1/√t.
"""
_MAX_REJECTIONS = 1000  # listed for each channel
_MAX_PANELS = 6


class Innovations(NamedTuple):
    """The innovation statistics of one hit or, after a run, arrays with a row for each hit."""

    log_likelihood: Array
    """Of this hit's readings, given all earlier ones."""
    nis: Array
    """The normalised innovation squared (NIS), eᵀ S⁻¹ e for an innovation e of covariance S."""
    predicted: Array
    """The predicted readings. This and the following have an entry for each channel."""
    std: Array
    innovation: Array
    """0 where there is no reading."""
    present: Array
    used: Array
    """Whether the reading was used: it is present, within the gate, and not redundant."""

    @staticmethod
    def sizes(readings: int) -> list[int]:
        return [1, 1, *[readings] * 5]

    @classmethod
    def of_log(cls, values: np.ndarray, readings: int) -> Self:
        edges = pairwise(accumulate(cls.sizes(readings), initial=0))
        likelihood, nis, *others = (values[:, first:end] for first, end in edges)
        return cls(likelihood[:, 0], nis[:, 0], *others)

    def divergence(self, time: np.ndarray) -> dict[str, float]:
        """After a run: the `divergence` of the innovations."""
        if np.count_nonzero(np.abs(self.innovation) > _DIVERGED_STDS * self.std) < _DIVERGED_HITS:
            return {}
        known = (self.present > 0) & (self.std > 0)
        return divergence(time, self.innovation / np.where(known, self.std, np.nan))


def scores(time: np.ndarray, log: Innovations, channels: Sequence[str]) -> dict[str, Any]:
    """The total log-likelihood, and the NIS per reading, which is 1 for a consistent filter."""
    count = int(log.used.sum())
    found: dict[str, Any] = {
        "log_likelihood": float(log.log_likelihood.sum()),
        "nis": float(log.nis.sum() / count) if count else None,
        "readings": count,
    }
    if rejected := int(log.present.sum()) - count:
        unused = zip(channels, (log.present > log.used).T, strict=True)
        times = {name: time[rows][:_MAX_REJECTIONS].tolist() for name, rows in unused if rows.any()}
        found |= {"rejected": rejected, "rejected_at": times}
    return found | log.divergence(time)


def divergence(time: np.ndarray, ratios: np.ndarray) -> dict[str, float]:
    """Returns `diverged_at` or `biased_from`: when the errors became too large, if they did.

    `ratios` has the errors in standard deviations, a row for each time, and NaN for none. Large
    errors count if most rows of a window have them. They are a bias if they end up steady.
    """
    rows = ~np.isnan(ratios).all(axis=1)
    time, ratios = time[rows], ratios[rows]
    if len(time) < _DIVERGED_HITS:
        return {}
    off = np.nanmean(ratios**2, axis=1) > _DIVERGED_STDS**2
    enough = np.convolve(off, np.ones(_DIVERGED_HITS), "valid") >= 0.8 * _DIVERGED_HITS
    lost = off & (np.convolve(enough, np.ones(_DIVERGED_HITS)) > 0)
    if enough[0] and not enough.all():  # the transient from a poor first guess
        lost[: enough.argmin() + _DIVERGED_HITS] = False
    if lost.sum() < _DIVERGED_HITS:
        return {}
    late = np.ma.masked_invalid(ratios[lost][lost.sum() // 2 :])
    steady = (late.std(axis=0) < _STEADY * np.abs(late.mean(axis=0)) + 2).all()
    return {"biased_from" if steady else "diverged_at": float(time[lost][0])}


def figures(time: np.ndarray, log: Innovations, channels: Sequence[str]) -> Iterator[Figure]:
    read = np.flatnonzero(log.present.any(axis=0))
    if not len(read):
        return
    shown = read[np.unique(np.linspace(0, len(read) - 1, _MAX_PANELS).round().astype(int))]
    caption = "Innovations, with the band in which the filter expects 95 % of them."
    figure, panels = new_panels(caption, len(shown), columns=3, row_height=2.1)
    for axes, channel in zip(panels, shown, strict=True):
        rows = log.present[:, channel] > 0
        at, band = time[rows], Z_95 * log.std[rows, channel]
        values, unused = log.innovation[rows, channel], log.used[rows, channel] == 0
        curves.band(axes, at, -band, band, color="C0")
        axes.plot(*curves.downsample(at, values), ".", ms=2 if len(at) > 200 else 5, c="C0")
        axes.plot(at[unused], values[unused], "x", c="C3")
        # A vague prior makes the first band wide enough to flatten all the rest.
        if limit := 1.1 * max(np.median(band), np.abs(values[len(values) > 1 :]).max()):
            axes.set_ylim(-limit, limit)
        axes.set(title=escape_label(channels[channel]), xlabel="time")
    yield figure
