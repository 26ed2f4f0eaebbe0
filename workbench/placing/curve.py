"""The error curve: the cross-validated reconstruction error against the number of sensors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from senseloop.blocks.design.placement.cross_validation import Fold, reconstruction_errors, rmse
from senseloop.blocks.design.placement.layout import Layout
from senseloop.blocks.design.placement.placement import Placement
from senseloop.blocks.design.reduction.figures import axis_label, profiles
from senseloop.blocks.design.reduction.pod import POD
from senseloop.blocks.design.reduction.snapshots import Snapshots
from senseloop.blocks.grid import Floats
from senseloop.engine import progress
from senseloop.engine.errors import InputError
from senseloop.plotting.figures import Figure, escape_label, new_panels

_FACTORS = (0.2, 0.35, 0.5, 0.65, 0.8, 1, 1.2, 1.35, 1.5, 2)  # Of the requested count or budget.


@dataclass(frozen=True)
class Point:
    budget: float | None
    sensors: float
    """The mean over the folds: a budget may buy more in one than in another."""
    rmse: float
    folds: list[float | None]
    """The RMSE on each fold's held-out blocks; None if no row there has all readings."""


@dataclass(frozen=True, eq=False)
class Curve:
    points: list[Point]
    asked: Point
    by_channel: Floats
    """The held-out RMSE of each channel, at the count or budget that was asked for."""

    def table(self) -> tuple[list[str], list[list[Any]]]:
        header = ["budget"] * (self.asked.budget is not None) + ["sensors", "rmse"]
        return header, [[getattr(point, name) for name in header] for point in self.points]

    def figures(self, layout: Layout) -> Iterator[Figure]:
        figure, (axes,) = new_panels("Error on held-out blocks of time", 1)
        size = self.table()[0][0]
        counts = [getattr(point, size) for point in self.points]
        folds = np.array([point.folds for point in self.points], dtype=float)
        axes.plot(counts, folds, ".", c="0.6")[0].set_label("each fold")
        axes.plot(counts, [point.rmse for point in self.points], "o-", label="all folds")
        asked = getattr(self.asked, size), self.asked.rmse
        axes.plot(*asked, "o", ms=13, mfc="none", label="asked for")
        axes.set(xlabel=size, ylabel="RMSE", ylim=(0, None))
        axes.legend()
        yield figure

        grid, fit = layout.basis.grid, layout.reconstruction()
        figure, panels = new_panels(
            "Held-out error at each place, each fold with its own layout", len(profiles(grid))
        )
        for axes, (field, (members, axis)) in zip(panels, profiles(grid).items(), strict=True):
            axes.plot(axis, self.by_channel[members], ".-", label="held-out RMSE")
            if fit.prior.any():
                std = fit.std(np.ones(len(layout.places), dtype=bool))
                axes.plot(axis, std[members], "--", label="the estimate's error bar")
            axes.set(title=escape_label(field), xlabel=axis_label(grid), ylim=(0, None))
        panels[0].legend()
        yield figure


def error_curve(folds: list[Fold], source: Snapshots, pod: POD, placement: Placement) -> Curve:
    """Cross-validate each size of layout. Each fold gets its own basis and a quick search."""
    sizes = _sizes(placement)
    seconds = placement.time_limit / (len(folds) * len(sizes))
    scored: list[list[tuple[int, Floats, Floats]]] = [[] for _ in sizes]
    for done, fold in enumerate(folds):
        try:
            basis = pod.model_copy(update={"snapshots": source.completed(fold.training)}).design()
        except InputError as error:
            raise InputError(f"without the blocks of fold {done + 1}, {error}") from None
        for index, size in enumerate(sizes):
            progress.report("Validating", (done + index / len(sizes)) / len(folds))
            if layout := placement.quick_design(basis=basis, time_limit=seconds, **size):
                difference = reconstruction_errors(layout, fold.held_out)
                known = np.sum(~np.isnan(difference), axis=0)
                scored[index].append((len(layout.sensors), np.nansum(difference**2, axis=0), known))
    progress.report("Validating", 1.0)

    points, asked = [], None
    for size, results in zip(sizes, scored, strict=True):
        if len(results) < len(folds) or not any(known.any() for *_, known in results):
            continue
        counts, squares, known = map(np.array, zip(*results, strict=True))
        each = [None if np.isnan(e) else float(e) for e in rmse(squares, known, axis=1)]
        points.append(
            Point(size["budget"], float(counts.mean()), float(rmse(squares, known)), each)
        )
        if all(getattr(placement, name) == value for name, value in size.items()):
            asked = points[-1], rmse(squares, known, axis=0)
    if asked is None:
        raise InputError("some fold allows no such layout, or none can be scored. Use more rows.")
    return Curve(points, *asked)


def _sizes(placement: Placement) -> list[Mapping[str, Any]]:
    """The count and budget of each point of the curve: the request times each of `_FACTORS`."""
    count, budget = placement.count, placement.budget
    sizes: list[Mapping[str, Any]] = []
    for factor in _FACTORS:
        size: dict[str, Any] = {"budget": budget and budget * factor}
        if isinstance(count, dict):
            size["count"] = {field: round(number * factor) for field, number in count.items()}
        elif count is not None:
            size["count"] = round(count * factor)
        if count is not None and size["count"] == count:
            size["budget"] = budget
        if count is None or all(size["count"] != other["count"] for other in sizes):
            sizes.append(size)
    return sizes
