import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from senseloop.plotting import curves as plotting


@given(st.integers(0, 19_999))
def test_thinning_keeps_a_single_spike_near_its_time(row):
    time, values = np.arange(20_000.0), np.zeros(20_000)
    values[row] = -7
    kept_time, kept = plotting.downsample(time, values)
    assert len(kept) <= plotting.MAX_POINTS
    assert (kept.min(), kept_time[0], kept_time[-1]) == (-7, 0, 19_999)
    assert abs(kept_time[kept.argmin()] - row) < 40


def test_a_map_puts_uneven_times_and_nodes_where_they_belong():
    time, mesh = np.array([0, 0.1, 0.9, 1]), np.array([0, 0.2, 2])
    picture = plotting.cells(time, mesh, 10 * time[:, None] + mesh)
    positions = np.linspace(0, 2, len(picture))
    assert picture[:, 0] == pytest.approx(positions)
    assert picture[:, picture.shape[1] // 2] == pytest.approx(1 + positions)
    assert picture[:, -1] == pytest.approx(10 + positions)
