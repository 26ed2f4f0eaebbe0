import numpy as np
import pytest

from senseloop.blocks.grid import Grid
from senseloop.engine.errors import InputError

ROD = Grid.at({"T": [0, 0.1, 0.4, 1], "C": [0, 1]})


@pytest.mark.parametrize(
    ("names", "fields", "positions"),
    [
        ("C.0,C.1,O2.0,O2.1", "C,C,O2,O2", [0, 1, 0, 1]),
        ("wtr_0.0,wtr_0.5,wtr_1.0,wtr_10.0", "wtr,wtr,wtr,wtr", [0, 0.5, 1, 10]),
        ("z0.0,z0.5,z1.0", "z,z,z", [0, 0.5, 1]),
        ("TC1,TC2,TC12", "TC,TC,TC", [1, 2, 12]),
        ("TI-101,TI-102", "TI,TI", [101, 102]),
        ("0.5 m,2 m,-1", ",,", [0.5, 2, -1]),
        ("O2 (1.5m),O2 (3m)", "O2,O2", [1.5, 3]),
        ("plant.state.T.0,plant.state.T.1", "plant.state.T,plant.state.T", [0, 1]),
        ("inlet,outlet", "inlet,outlet", [np.nan, np.nan]),
        ("T1a,T1b", "T1a,T1b", [np.nan, np.nan]),
    ],
)
def test_headings_give_fields_and_positions(names, fields, positions):
    grid = Grid.of_columns(names.split(","))
    assert grid.fields == tuple(fields.split(","))
    np.testing.assert_array_equal(grid.positions, positions)


def test_mass_is_the_trapezoidal_rule():
    values = np.array([3, 1, 4, 1, 0, 0])
    assert ROD.mass() @ values == pytest.approx(np.trapezoid(values[:4], ROD.positions[:4]))


def test_sampler_interpolates_like_numpy():
    values, spots = np.array([3.0, 1, 4, 1, 5, 9]), [0, 0.05, 0.4, 0.77, 1]
    sampler = ROD.sampler(Grid.at({"T": spots}))
    expected = np.interp(spots, ROD.positions[:4], values[:4])
    np.testing.assert_allclose(sampler(values), expected)
    np.testing.assert_allclose(sampler.matrix() @ values, expected)


@pytest.mark.parametrize(
    ("selector", "indices"), [("C", [4, 5]), ("T@0.1", [1]), ("T@0.3", [2]), ("T@0.1..0.4", [1, 2])]
)
def test_selectors(selector, indices):
    assert np.flatnonzero(ROD.select([selector])).tolist() == indices


@pytest.mark.parametrize(
    ("selector", "message"),
    [("t", "Did you mean 'T'"), ("T@7", "run from 0 to 1"), ("T@0.5..0.6", "holds no place")],
)
def test_a_selector_that_names_nothing_is_refused(selector, message):
    with pytest.raises(InputError, match=message):
        ROD.select([selector])


def test_a_position_outside_the_field_is_refused():
    with pytest.raises(InputError, match="outside 'T'"):
        ROD.sampler(Grid.at({"T": [1.01]}))
