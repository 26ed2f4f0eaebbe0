from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from placing_support import random_snapshots, snapshots_of, tubular_snapshots

from senseloop.blocks.design.reduction.basis import JOINT, fill_gaps, pod
from senseloop.blocks.grid import Grid
from senseloop.engine.errors import InputError


def test_energies_of_the_tubular_reactor():
    snapshots = tubular_snapshots()
    energies = [pod(snapshots, modes=k).energy[JOINT] for k in (1, 2, 3)]
    assert energies == pytest.approx([0.990519, 0.998805, 0.999947], abs=1e-6)
    assert pod(snapshots, energy=0.999).size == 3


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.booleans(), st.booleans(), st.booleans())
def test_modes_solve_the_eigenproblem_of_the_correlation(seed, mass, centre, scale):
    snapshots = random_snapshots(seed)
    basis = pod(snapshots, modes=4, mass=mass, centre=centre, scale=scale)
    scaled = (snapshots.values - centre * snapshots.values.mean(axis=0)) / basis.scale
    shapes = basis.modes / basis.scale[:, None]
    inner = np.diag(np.tile([0.5, 1, 1, 1, 1, 0.5], 2) if mass else np.ones(12))
    kernel = scaled.T @ scaled / len(scaled) @ inner
    np.testing.assert_allclose(kernel @ shapes, shapes * basis.variances, atol=1e-10)
    np.testing.assert_allclose(shapes.T @ inner @ shapes, np.eye(4), atol=1e-10)
    np.testing.assert_allclose(basis.variances, np.sort(np.linalg.eigvals(kernel).real)[:-5:-1])
    left_out = basis.expand(basis.project(snapshots.values)) - snapshots.values
    np.testing.assert_allclose(basis.residual, np.mean(left_out**2, axis=0))


def test_scaling_makes_the_units_of_a_field_irrelevant():
    snapshots, units = random_snapshots(1), np.repeat([1, 1e4], 6)
    plain = pod(snapshots, modes=3, scale=True)
    converted = pod(replace(snapshots, values=snapshots.values * units), modes=3, scale=True)
    np.testing.assert_allclose(np.abs(converted.modes), np.abs(plain.modes) * units[:, None])


def test_a_basis_for_each_field_is_that_field_s_own():
    snapshots = random_snapshots(2)
    basis = pod(snapshots, modes={"C": 2, "T": 3})
    alone = pod(snapshots_of(snapshots.values[:, 6:]), modes=3)
    assert basis.owners == ("C", "C", "T", "T", "T")
    np.testing.assert_allclose(basis.modes[6:, 2:], alone.modes)
    assert not basis.modes[:6, 2:].any()
    assert pod(snapshots, modes={"T": 3}).grid.names == alone.grid.names


def test_a_basis_from_a_few_places_extends_to_the_mesh():
    z, t = np.linspace(0, 1, 41), np.linspace(0, 6, 50)[:, None]
    values = np.sin(t) * np.exp(z) + np.cos(t) * z**2
    coarse = Grid.at({"T": [0.01, 0.5, 0.93]})
    basis = pod(replace(snapshots_of(values, Grid.at({"T": z})), places=coarse), modes=2)
    rows = basis.modes_at(coarse)
    np.testing.assert_allclose(rows.T @ rows, np.eye(2), atol=1e-12)
    np.testing.assert_allclose(basis.expand(basis.project(values)), values, atol=1e-12)


@pytest.mark.parametrize("shape", [(410, 430), (430, 410)])
def test_large_sets_agree_with_the_svd(shape):
    values = np.random.default_rng(0).normal(size=shape) * 0.9 ** np.arange(shape[1])
    right = np.linalg.svd(values, full_matrices=False)[2][:5]
    overlap = right @ pod(snapshots_of(values), modes=5).modes
    np.testing.assert_allclose(np.abs(overlap), np.eye(5), atol=1e-8)


def test_gaps_in_a_table_of_low_rank_are_recovered():
    random = np.random.default_rng(0)
    truth = 5 + random.normal(size=(80, 2)) @ random.normal(size=(2, 15))
    gappy = np.where(random.random(truth.shape) < 0.2, np.nan, truth)
    np.testing.assert_allclose(fill_gaps(gappy, 2), truth, atol=0.01)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.outer(range(5), range(4)), {"modes": 2}, "hold 1 independent modes"),
        (np.full((7, 4), 0.1), {"modes": 1, "centre": True}, "do not vary"),
        (np.full((5, 4), np.nan), {"modes": 1}, "without gaps"),
        (np.eye(4), {}, "either"),
        (np.eye(4), {"energy": 99.9}, "at most 1"),
        (np.eye(4), {"modes": {"t": 1}}, "Did you mean 'T'"),
    ],
)
def test_refusals(values, options, message):
    with pytest.raises(InputError, match=message):
        pod(snapshots_of(values), **options)
