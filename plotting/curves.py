"""Curves, bands and heat maps, downsampled so that long or wide signals draw quickly."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from senseloop.engine.core import Signal

_BINS = 600
"""Bins along the time axis: about one for each pixel of a panel."""
MAX_POINTS = 3 * _BINS
_MAP_ROWS, _MAP_COLUMNS = 80, 400  # The resolution of a heat map.
_LARGEST = 1e150
"""Beyond this, the arithmetic of an axis's limits overflows."""


class Strip(NamedTuple):
    """Channels drawn along one axis: a field by position, or other channels by number."""

    name: str
    places: list[int]
    axis: np.ndarray
    label: str


def strips(signal: Signal, most_loose: int) -> Iterator[Strip]:
    """Each field, and then the other channels if there are more than `most_loose` of them."""
    for name, mesh in signal.meshes.items():
        if len(mesh) > 1:
            yield Strip(name, list(signal.groups[name]), np.array(mesh), "position")
    if len(others := scalar_channels(signal)) > most_loose:
        yield Strip("channels", others, np.arange(len(others), dtype=float), "channel")


def scalar_channels(signal: Signal) -> list[int]:
    """The indices of the channels that are not in a field of several nodes."""
    fields = (signal.groups[name] for name, mesh in signal.meshes.items() if len(mesh) > 1)
    return sorted(set(range(signal.size)).difference(*fields))


def drawable(values: np.ndarray) -> np.ndarray:
    """The values, with NaN for those that are infinite or too large for an axis."""
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def downsample(time: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Min-max downsampling: of a long series, the least and the greatest value in each bin."""
    if len(time) <= MAX_POINTS:
        return time, values
    starts = _bin_starts(len(time))
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    rising = values[starts] <= (low + high) / 2
    edges = np.append(time[starts], time[-1]).repeat(2)[1:-1]
    return edges, np.where(rising, [low, high], [high, low]).T.ravel()


def peaks(time: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Downsample to the greatest value in each of at most `count` bins."""
    if len(time) <= count:
        return time, values
    starts = _bin_starts(len(time), count)
    return time[starts], np.fmax.reduceat(values, starts)


def curve(axes: Any, time: np.ndarray, values: np.ndarray, **style: Any) -> None:
    """A line that keeps every peak of a long series. A value between two gaps is a dot."""
    time, values = downsample(time, drawable(values))
    gap = np.r_[True, np.isnan(values), True]
    if (alone := gap[:-2] & ~gap[1:-1] & gap[2:]).any():
        style = {"marker": ".", "markersize": 4, "markevery": alone} | style
    axes.plot(time, values, **({"linewidth": 1.2} | style))


def band(axes: Any, time: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> None:
    """Shade the range from `low` to `high`, without changing the limits of the axes."""
    from matplotlib.patches import Polygon

    known = ~np.isnan(drawable(low) + drawable(high))
    time, low, high = time[known], low[known], high[known]
    low, (time, high) = -peaks(time, -low, _BINS)[1], peaks(time, high, _BINS)
    if len(time):
        outline = np.column_stack([np.r_[time, time[::-1]], np.r_[low, high[::-1]]])
        axes.add_artist(Polygon(outline, alpha=0.22, linewidth=0, **style))


def cells(time: np.ndarray, axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Resample `values` for a heat map, with a row for each position and a column for each time.

    The interpolation is a zero-order hold in time, and linear between nodes.
    """
    rows = time.searchsorted(np.linspace(time[0], time[-1], _MAP_COLUMNS), side="right") - 1
    order = np.argsort(axis)
    even = np.linspace(axis.min(), axis.max(), _MAP_ROWS)
    place = np.interp(even, axis[order], np.arange(len(axis)))
    if np.array_equal(axis, np.arange(len(axis))):
        place = place.round()  # there is nothing between two channels
    below, above = (
        drawable(values[np.ix_(rows, order[side(place).astype(int)])])
        for side in (np.floor, np.ceil)
    )
    picture: np.ndarray = (below + place % 1 * (above - below)).T
    return picture


def heat_map(axes: Any, time: np.ndarray, strip: Strip, picture: np.ndarray, **style: Any) -> Any:
    """Draw the heat map that `cells` gave. Returns the image, for `colour_bar`."""
    extent = (time[0], time[-1], strip.axis.min(), strip.axis.max())
    return axes.imshow(
        picture, extent=extent, origin="lower", aspect="auto", interpolation="none", **style
    )


def colour_bar(image: Any) -> None:
    """Draw a colour bar beside the image. Matplotlib's own adds axes, which are slow to draw."""
    from matplotlib.image import BboxImage
    from matplotlib.ticker import MaxNLocator
    from matplotlib.transforms import Bbox, TransformedBbox

    low, high = image.get_clim()
    if not low < high:
        low, high = low - max(abs(low), 1) / 10, high + max(abs(high), 1) / 10
        image.set_clim(low, high)
    axes, shades = image.axes, np.linspace(0, 1, 64)[:, None]
    bar = BboxImage(
        TransformedBbox(Bbox.from_bounds(1.03, 0, 0.04, 1), axes.transAxes),
        cmap=image.get_cmap(),
        origin="lower",
        clip_on=False,
    )
    bar.set_data(shades)
    axes.add_artist(bar)
    for value in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high):
        if 0 <= (height := (value - low) / (high - low)) <= 1:
            label = f"– {value:.6g}".replace(" -", " −")
            axes.text(1.07, height, label, size=9, va="center", transform=axes.transAxes)


def extremes(*arrays: np.ndarray) -> tuple[float, float]:
    """The least and the greatest value that can be drawn; zeros if there is none."""
    values = np.concatenate([drawable(array).ravel() for array in arrays])
    known = values[~np.isnan(values)]
    return (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)


def _bin_starts(rows: int, count: int = _BINS) -> np.ndarray:
    return np.linspace(0, rows, count, endpoint=False).astype(int)
