import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xspatialmcmc.covariance.kernel import cross_covariances
from xspatialmcmc.covariance.predictive_process import PredictiveProcess
from xspatialmcmc.errors import SingularKnotsError

from .. import oracle
from .test_kernel import on_a_line, random_records


@given(st.integers(0, 23), st.integers(1, 17))
def test_features_match_numpy_at_every_padding(rank, count):
    records = random_records(2, "exponential", seed=rank)[-1]
    knots, sites = records.at(slice(rank)), records.at(slice(23, 23 + count))
    expected = np.linalg.solve(
        np.linalg.cholesky(cross_covariances(knots, knots)), cross_covariances(knots, sites)
    )
    features = PredictiveProcess(knots).features(sites)
    np.testing.assert_allclose(features[:, :rank], expected.T, atol=1e-9)
    assert not features[:, rank:].any()


def test_coincident_knots_are_singular():
    records = random_records(2, "exponential", seed=0)[-1]
    with pytest.raises(SingularKnotsError):
        PredictiveProcess(records._replace(values=records.values[:, [0, 1, 2, 1, 3]].copy()))


@given(st.floats(1.0, 2.0), st.floats(-2.0, 0.0), st.integers(0, 1000))
@settings(max_examples=100)
def test_remainder_stays_definite_beside_crowded_knots(smoothness, log_gap, seed):
    covariance = on_a_line(smoothness, np.exp(4.0))
    weights = covariance.surfaces.prior_mean
    knots = 50 + 10**log_gap * np.random.default_rng(seed).standard_normal((3, 1))
    try:
        process = covariance.predictive_process(knots, weights)
    except SingularKnotsError:  # then one knot must really be explained by the others
        matrix = oracle.main_term(covariance, weights, knots)
        assert np.linalg.eigvalsh(matrix)[0] < 2e-9
        return
    records = covariance.records_at(np.linspace(0, 100, 60)[:, None], weights)
    features = process.features(records)
    assert np.linalg.eigvalsh(cross_covariances(records, records) - features @ features.T)[0] > -1e-7
