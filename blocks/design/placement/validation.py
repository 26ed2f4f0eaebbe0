"""How well a way of placing sensors does on snapshots that it has not seen."""

from dataclasses import dataclass, replace

import numpy as np

from senseloop.blocks.design.placement.layout import Layout
from senseloop.blocks.design.reduction.basis import SnapshotSet
from senseloop.blocks.grid import Floats, Indices, Mask
from senseloop.engine.errors import InputError

_BLOCKS_PER_FOLD = 5


@dataclass(frozen=True, eq=False)
class Fold:
    training: SnapshotSet
    held_out: SnapshotSet


def split(snapshots: SnapshotSet, folds: int, block: float | None = None) -> list[Fold]:
    """Deal blocks of time to the folds in turn. Neighbouring rows are too alike to part."""
    elapsed = snapshots.times - snapshots.times[0]
    turns: Indices
    if block is None:
        turns = np.arange(len(elapsed)) * folds * _BLOCKS_PER_FOLD // len(elapsed)
    else:
        turns = (elapsed // block).astype(np.intp)
    if len(np.unique(turns % folds)) < folds:
        raise InputError(
            f"{len(elapsed)} rows over a time of {elapsed[-1]:g} do not fill {folds} folds. "
            "Take shorter blocks or fewer folds."
        )

    def part(rows: Mask) -> SnapshotSet:
        return replace(snapshots, times=snapshots.times[rows], values=snapshots.values[rows])

    return [Fold(part(turns % folds != i), part(turns % folds == i)) for i in range(folds)]


def errors(layout: Layout, snapshots: SnapshotSet) -> Floats:
    """Estimate minus truth, at every place of the basis; NaN where either is unknown."""
    readings = snapshots.grid.sampler(layout.places)(snapshots.values)
    truth = snapshots.grid.sampler(layout.basis.grid)(snapshots.values)
    difference = layout.reconstruction()(readings) - truth
    # What a failed sensor costs is another question than where to put it.
    difference[np.isnan(readings).any(axis=1)] = np.nan
    return difference


def rmse(squares: Floats, known: Floats, axis: int | None = None) -> Floats:
    """From sums of squared errors and how many each holds; NaN where that is none."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt(squares.sum(axis=axis) / known.sum(axis=axis)))
