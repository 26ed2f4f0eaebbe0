"""The triangular factor, for any rank and scale."""

import casadi
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from senseloop.blocks.estimators.filters.matrices import triangular

_WIDE = casadi.SX.sym("a", 4, 7)
_FACTOR = casadi.Function("factor", [_WIDE], [triangular(_WIDE)])


@settings(derandomize=True, max_examples=100)
@given(
    st.integers(0, 10**6), st.integers(0, 4), st.lists(st.integers(-12, 12), min_size=4, max_size=4)
)
def test_the_factor_gives_the_same_covariance(seed, rank, exponents):
    random, scales = np.random.default_rng(seed), 10.0 ** np.array(exponents)[:, None]
    wide = random.standard_normal((4, rank)) @ random.standard_normal((rank, 7))
    factor = _FACTOR(scales * wide).full() / scales
    assert not np.triu(factor, 1).any()
    np.testing.assert_allclose(factor @ factor.T, wide @ wide.T, atol=1e-11)
