"""Blocked cross-validation: the reconstruction error on snapshots that the design did not use."""

from dataclasses import dataclass, replace

import numpy as np

from senseloop.blocks.design.placement.layout import Layout
from senseloop.blocks.design.reduction.basis import SnapshotSet
from senseloop.blocks.grid import Floats, Indices, Mask
from senseloop.engine.errors import InputError

_BLOCKS_PER_FOLD = 5  # By default, so that each fold tests on all parts of the record.


@dataclass(frozen=True, eq=False)
class Fold:
    training: SnapshotSet
    held_out: SnapshotSet


def split(snapshots: SnapshotSet, folds: int, block: float | None = None) -> list[Fold]:
    """Cut the snapshots into blocks of duration `block`, and assign these to the folds in turn.

    Neighbouring rows are correlated, so holding out single rows would understate the error.
    """
    elapsed = snapshots.times - snapshots.times[0]
    blocks: Indices
    if block is None:
        blocks = np.arange(len(elapsed)) * folds * _BLOCKS_PER_FOLD // len(elapsed)
    else:
        blocks = (elapsed // block).astype(np.intp)
    if len(np.unique(blocks % folds)) < folds:
        raise InputError(
            f"{len(elapsed)} rows over a time of {elapsed[-1]:g} do not fill {folds} folds. "
            "Take shorter blocks or fewer folds."
        )

    def part(rows: Mask) -> SnapshotSet:
        return replace(snapshots, times=snapshots.times[rows], values=snapshots.values[rows])

    return [Fold(part(blocks % folds != i), part(blocks % folds == i)) for i in range(folds)]


def reconstruction_errors(layout: Layout, snapshots: SnapshotSet) -> Floats:
    """Estimate minus truth, at every place of the basis; NaN where either is unknown."""
    readings = snapshots.grid.sampler(layout.places)(snapshots.values)
    truth = snapshots.grid.sampler(layout.basis.grid)(snapshots.values)
    difference = layout.reconstruction()(readings) - truth
    # Rows in which a sensor has no reading say nothing about the quality of its position.
    difference[np.isnan(readings).any(axis=1)] = np.nan
    return difference


def rmse(squares: Floats, counts: Floats, axis: int | None = None) -> Floats:
    """The RMSE from sums of squared errors and their numbers of terms; NaN without any terms."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt(squares.sum(axis=axis) / counts.sum(axis=axis)))
