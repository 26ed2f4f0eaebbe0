"""Snapshots and bases for the tests of reduction and placement."""

import numpy as np
import pytest
from support import DATA

from senseloop.blocks.design.reduction.basis import SnapshotSet, pod
from senseloop.blocks.grid import Grid


def shared_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"../shared/data/{name} is not here")
    return DATA / name


def snapshots_of(values, grid=None):
    grid = grid or Grid.of_columns([f"T.{i}" for i in range(values.shape[1])])
    return SnapshotSet(grid, np.arange(len(values), dtype=float), values, grid)


def two_fields(nodes):
    return Grid.of_columns([f"{field}.{i}" for field in "CT" for i in range(nodes)])


def random_snapshots(seed, nodes=6, rows=40):
    random = np.random.default_rng(seed)
    mixing = random.normal(size=(2 * nodes, 2 * nodes)) * 0.7 ** np.arange(2 * nodes)[:, None]
    return snapshots_of(random.normal(size=(rows, 2 * nodes)) @ mixing, two_fields(nodes))


def random_basis(seed, modes=3, nodes=6, **options):
    return pod(random_snapshots(seed, nodes), modes=modes, **options)


def tubular_snapshots():
    values = np.loadtxt(shared_file("tubular-snapshots.csv"), delimiter=",", skiprows=1)
    return snapshots_of(values[:, 1:], two_fields(16))
