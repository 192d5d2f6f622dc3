import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import gamma, kv

import xspatialmcmc as xsm
from xspatialmcmc.covariance.kernel import HALF_NU, SHAPE, cross_covariances, pair_covariances
from xspatialmcmc.covariance.taper import taper_weights

from .. import oracle
from ..helpers import covariance_at

FORMS = {"exponential": xsm.Matern(basis=5), "paper": xsm.Matern(range=xsm.Prior(0.4), basis=5)}


def on_a_line(smoothness, range_=1.0):
    return covariance_at(np.c_[[0.0, 1.0]], xsm.Matern(1.0, smoothness, range_))


def correlation(smoothness, distances):
    covariance = on_a_line(smoothness)
    records = covariance.records_at(np.r_[0.0, distances][:, None], covariance.surfaces.prior_mean)
    return cross_covariances(records.at(slice(1)), records.at(slice(1, None)))[0]


def random_records(dimension, form, seed, size=40, tau=0.5):
    rng = np.random.default_rng(seed)
    sites = rng.random((size, dimension))
    covariance = covariance_at(sites, FORMS[form], 1.5, 0.4)
    weights = covariance.surfaces.prior_mean + tau * rng.standard_normal(covariance.surfaces.prior_mean.shape)
    return sites, covariance, weights, covariance.records_at(sites, weights)


def test_matches_scipy_at_all_smoothness_and_distances():
    distances = np.geomspace(1e-30, 1e4, 4000)
    for nu in np.r_[np.geomspace(1e-6, 0.02, 12), np.linspace(0.02, 2, 199), 0.95 + 1e-9, 1 - 1e-9]:
        q = 2 * np.sqrt(nu) * distances
        expected = q**nu * kv(nu, q) * 2 ** (1 - nu) / gamma(nu)
        np.testing.assert_allclose(correlation(nu, distances), expected, rtol=0, atol=1e-9, err_msg=f"ν={nu}")


def test_closed_forms():
    h = np.linspace(0, 5, 101)
    np.testing.assert_allclose(correlation(0.5, h), np.exp(-np.sqrt(2) * h), atol=1e-9)
    np.testing.assert_allclose(correlation(1.5, h), (1 + np.sqrt(6) * h) * np.exp(-np.sqrt(6) * h), atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_nonstationary_covariance_matches_dense_formula(dimension, form):
    sites, covariance, weights, records = random_records(dimension, form, seed=dimension)
    expected = oracle.main_term(covariance, weights, sites)
    np.testing.assert_allclose(cross_covariances(records, records), expected, atol=1e-8 * expected.max())


def test_sparse_pairs_equal_the_dense_matrix():
    records = random_records(2, "exponential", seed=0)[-1]
    kept = np.random.default_rng(0).random((40, 40)) < 0.3
    kept[[0, 7, 8, 39]] = False
    indptr, indices = np.r_[0, kept.sum(axis=1).cumsum()], np.nonzero(kept)[1]
    pairs = pair_covariances(records, indptr.astype(np.int32), indices.astype(np.int32))
    np.testing.assert_array_equal(pairs, cross_covariances(records, records)[kept])


@given(st.integers(1, 3), st.sampled_from(list(FORMS)), st.integers(0, 10**6), st.floats(-6, 8))
def test_positive_definite_under_wide_priors(dimension, form, seed, log_scale):
    sites, covariance, weights, _ = random_records(dimension, form, seed, size=150, tau=1.0)
    weights[2 + np.array(covariance.terms[0].anisotropy.sizes)] += log_scale
    records = covariance.records_at(sites, weights)
    matrix = cross_covariances(records, records)
    sd = np.sqrt(matrix.diagonal())
    assert np.linalg.eigvalsh(matrix / np.outer(sd, sd)).min() > -1e-8


@pytest.mark.parametrize("dimension", [2, 3])
def test_exponential_form_is_the_matrix_exponential(dimension):
    sites, covariance, weights, records = random_records(dimension, "exponential", seed=3, tau=1.5)
    for links, record in zip(covariance.predictors(sites, weights)[:-1].T, records.values[0], strict=True):
        size, stretch, xy, flat, xz, yz = np.r_[links[2:], 0, 0, 0][:6]
        flat /= np.sqrt(3)
        logarithm = size * np.eye(3) + [
            [stretch + flat, xy, xz],
            [xy, flat - stretch, yz],
            [xz, yz, -2 * flat],
        ]
        expected = expm(logarithm[:dimension, :dimension])[np.triu_indices(dimension)]
        np.testing.assert_allclose(
            record[SHAPE:] * 16 * record[HALF_NU], expected, atol=1e-11 * expected.max()
        )


@pytest.mark.parametrize("link", [np.nan, np.inf, -np.inf, 1e4, -1e4])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_wild_weights_never_leave_the_table(link):
    sites, covariance, weights, _ = random_records(2, "exponential", seed=0)
    weights[covariance.surfaces.is_level] = link
    records = covariance.records_at(sites, weights)
    assert not np.isfinite(cross_covariances(records, records)).any()


def test_taper_is_kanters_function():
    x = np.linspace(0, 1.5, 3001)
    np.testing.assert_allclose(taper_weights(7 * x, 7.0), oracle.kanter(x), atol=1e-13)
