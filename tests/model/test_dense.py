import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xspatialmcmc.errors import SingularKnotsError
from xspatialmcmc.model.kernel import cross_covariances
from xspatialmcmc.model.knots import PredictiveProcess

from .test_kernel import random_records


@given(st.integers(0, 23), st.integers(1, 17))
def test_loadings_match_numpy_at_every_padding(rank, count):
    records = random_records(2, "exponential", seed=rank)[-1]
    knots, sites = records[:rank], records[23 : 23 + count]
    expected = np.linalg.solve(
        np.linalg.cholesky(cross_covariances(knots, knots)), cross_covariances(knots, sites)
    )
    loadings = PredictiveProcess(knots).loadings(sites)
    np.testing.assert_allclose(loadings[:, :rank], expected.T, atol=1e-9)
    assert not loadings[:, rank:].any()


def test_coincident_knots_are_singular():
    records = random_records(2, "exponential", seed=0)[-1]
    with pytest.raises(SingularKnotsError):
        PredictiveProcess(records[[0, 1, 2, 1, 3]])
