"""What a filter logs at each hit, and what that says of it without any truth."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from senseloop.engine.parameters import Array
from senseloop.plotting import curves
from senseloop.plotting.figures import new_panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Z_95 = 1.959963984540054
"""Standard deviations on each side of a normal distribution's 95 % band."""
_LOST = 10.0
_LOST_HITS = 10
_PLOTTED = 6


class Innovations(NamedTuple):
    """Of one hit in a trace. After a run, arrays with a row for each hit."""

    log_likelihood: Array
    """Of this hit's readings, given all earlier ones."""
    nis: Array
    """The innovation, squared and normalised by its covariance."""
    predicted: Array
    """The readings that the filter expected, as is each of the following by channel."""
    std: Array
    innovation: Array
    """0 where there is no reading."""
    present: Array
    used: Array
    """Whether the reading was taken in: present, no outlier, and not known beforehand."""

    @staticmethod
    def sizes(readings: int) -> list[int]:
        return [1, 1, *[readings] * 5]

    @classmethod
    def of_log(cls, values: np.ndarray, readings: int) -> Self:
        likelihood, nis, *others = np.hsplit(values, np.cumsum(cls.sizes(readings)))[:-1]
        return cls(likelihood[:, 0], nis[:, 0], *others)


def scores(time: np.ndarray, log: Innovations) -> dict[str, Any]:
    """`nis` is per reading, so 1 for a filter whose noise levels are right."""
    count = int(log.used.sum())
    found = {
        "log_likelihood": float(log.log_likelihood.sum()),
        "nis": float(log.nis.sum() / count) if count else None,
        "readings": count,
    }
    if rejected := int(log.present.sum()) - count:
        found["rejected"] = rejected
    std = np.where((log.present > 0) & (log.std > 0), log.std, np.nan)
    return found | divergence(time, log.innovation / std)


def divergence(time: np.ndarray, ratios: np.ndarray) -> dict[str, float]:
    """`diverged_at`, if from then to the end errors lie over 10 standard deviations off.

    `ratios` has the errors in standard deviations, a row for each time, and NaN for none.
    """
    known = ~np.isnan(ratios)
    rows = known.any(axis=1)
    off = (np.where(known, ratios**2, 0).sum(axis=1) > _LOST**2 * known.sum(axis=1))[rows]
    first = len(off) - int(np.argmin(np.r_[off[::-1], False]))
    return {"diverged_at": float(time[rows][first])} if len(off) - first >= _LOST_HITS else {}


def figures(time: np.ndarray, log: Innovations, channels: Sequence[str]) -> Iterator["Figure"]:
    read = np.flatnonzero(log.present.any(axis=0))
    if not len(read):
        return
    shown = read[np.unique(np.linspace(0, len(read) - 1, _PLOTTED).round().astype(int))]
    caption = "Innovations, with the band in which the filter expects 95 % of them."
    figure, panels = new_panels(caption, len(shown), columns=3, row_height=2.1)
    for axes, channel in zip(panels, shown, strict=True):
        rows = log.present[:, channel] > 0
        at, band = time[rows], Z_95 * log.std[rows, channel]
        values, unused = log.innovation[rows, channel], log.used[rows, channel] == 0
        curves.band(axes, at, -band, band, color="C0")
        axes.plot(*curves.thinned(at, values), ".", ms=2 if len(at) > 200 else 5, c="C0")
        axes.plot(at[unused], values[unused], "x", c="C3")
        # A vague prior makes the first band wide enough to flatten all the rest.
        if reach := 1.1 * max(np.median(band), np.abs(values[len(values) > 1 :]).max()):
            axes.set_ylim(-reach, reach)
        axes.set(title=plain(channels[channel]), xlabel="time")
    yield figure
