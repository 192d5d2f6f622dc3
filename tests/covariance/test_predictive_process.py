import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xspatialmcmc.covariance.kernel import cross_covariances
from xspatialmcmc.covariance.predictive_process import PredictiveProcess
from xspatialmcmc.covariance.surfaces import SurfacePrior, Surfaces
from xspatialmcmc.errors import SingularKnotsError

from .. import oracle
from .test_kernel import random_records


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
    constants = (
        SurfacePrior("sd"),
        SurfacePrior("smoothness", offset=smoothness),
        SurfacePrior("scale", 8.0),
    )
    surfaces = Surfaces(constants, np.empty((0, 1)), 1.0)
    knots = 50 + 10**log_gap * np.random.default_rng(seed).standard_normal((3, 1))
    try:
        process = PredictiveProcess(surfaces.records(knots, surfaces.prior_mean))
    except SingularKnotsError:  # then one knot must really be explained by the others
        matrix = oracle.parent_covariance(knots, **surfaces.natural(knots, surfaces.prior_mean))
        assert np.linalg.eigvalsh(matrix)[0] < 2e-9
        return
    records = surfaces.records(np.linspace(0, 100, 60)[:, None], surfaces.prior_mean)
    features = process.features(records)
    assert np.linalg.eigvalsh(cross_covariances(records, records) - features @ features.T)[0] > -1e-7
