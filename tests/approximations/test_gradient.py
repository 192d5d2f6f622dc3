from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from xspatialmcmc.approximations.taper.likelihood import TaperApproximation
from xspatialmcmc.approximations.taper.pattern import TaperPattern
from xspatialmcmc.approximations.vecchia.likelihood import VecchiaApproximation
from xspatialmcmc.approximations.vecchia.neighborhoods import Neighborhoods
from xspatialmcmc.covariance.fine_basis import FineBasis
from xspatialmcmc.geo.frame import Frame
from xspatialmcmc.model.priors import surface_priors

from ..covariance.test_kernel import FORMS
from ..helpers import site_data


def tapered(data, surfaces):
    return TaperApproximation(data, surfaces, 0.17 * surfaces.dimension)


def vecchia(data, surfaces, length=np.inf):
    return VecchiaApproximation(data, surfaces, Neighborhoods.build(data.sites, 7), length)


def tapered_vecchia(data, surfaces):
    return vecchia(data, surfaces, 0.17 * surfaces.dimension)


def assert_gradient_matches(sites, covariance, rank, spread=0.3, build=tapered, fine=None):
    rng, (count, dimension) = np.random.default_rng(0), sites.shape
    columns = np.column_stack([np.ones(count), rng.standard_normal((count, 2))])
    data = site_data(sites, columns, rng.uniform(0.5, 2, count))
    surfaces = replace(surface_priors(covariance, data.sites, Frame(None), 1.0, 0.4), fine=fine)
    likelihood, knots = build(data, surfaces), rng.random((rank, dimension))
    start = np.r_[
        surfaces.prior_mean.ravel() + spread * rng.standard_normal(surfaces.prior_mean.size), np.log(0.3)
    ]

    def arguments(x):
        return likelihood.parent(x[:-1].reshape(surfaces.prior_mean.shape)), knots, np.exp(x[-1])

    def value(x):
        return likelihood.evaluate(*arguments(x)).log_likelihood

    evaluation, gradient = likelihood.differentiate(*arguments(start))
    differences = [(value(start + step) - value(start - step)) / 2e-4 for step in 1e-4 * np.eye(len(start))]
    assert evaluation.log_likelihood == value(start)
    np.testing.assert_allclose(np.r_[gradient[0].ravel(), gradient[1]], differences, rtol=1e-5, atol=2e-5)


@pytest.mark.parametrize("rank", [0, 5])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_matches_finite_differences(dimension, form, rank, backend):
    sites = np.random.default_rng(1).random((150, dimension))
    assert_gradient_matches(np.vstack([sites, sites[:9]]), FORMS[form], rank)


@pytest.mark.parametrize("rank", [0, 5])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_vecchia_matches_finite_differences(dimension, form, rank):
    sites = np.random.default_rng(1).random((150, dimension))
    assert_gradient_matches(np.vstack([sites, sites[:9]]), FORMS[form], rank, build=vecchia)


@pytest.mark.parametrize("build", [tapered, vecchia, tapered_vecchia])
@pytest.mark.parametrize("form", FORMS)
def test_with_a_long_range_component(form, build):
    sites = np.random.default_rng(1).random((90, 2))
    assert_gradient_matches(sites, replace(FORMS[form], long_range=True), 3, build=build)


@pytest.mark.parametrize("dimension", [2, 3])
def test_at_isotropy(dimension):
    assert_gradient_matches(
        np.random.default_rng(1).random((60, dimension)), FORMS["exponential"], 3, spread=0
    )


@pytest.mark.parametrize("rank", [0, 3])
def test_with_a_fine_basis(rank):
    sites = np.random.default_rng(1).random((300, 2))
    fine = FineBasis(sites[:5], 0.4, 0.3)
    np.testing.assert_allclose(
        fine.design(sites).toarray(), (1 - cdist(sites, sites[:5]) ** 2 / 0.16).clip(0) ** 3, atol=1e-14
    )
    assert_gradient_matches(sites, FORMS["exponential"], rank, build=vecchia, fine=fine)


def test_at_a_smoothness_near_zero():
    covariance = xsm.Matern(smoothness=xsm.Prior(1e-9), stationary=True)
    assert_gradient_matches(np.random.default_rng(1).random((20, 1)), covariance, 0)


def test_rough_field_at_sites_that_all_but_coincide():
    sites = np.random.default_rng(1).random((40, 2))
    assert_gradient_matches(
        np.vstack([sites, sites + 1e-9]), xsm.Matern(smoothness=xsm.Prior(0.1), basis=2), 2
    )


@pytest.mark.parametrize(("size", "length"), [(1, 1.0), (300, 0.02), (700, 0.12), (200, 2.0)])
def test_selected_inverse_matches_numpy(size, length, backend):
    taper = TaperPattern.build(np.random.default_rng(0).random((size, 2)), length)
    values = taper.add_diagonal(taper.weights, 0.1, np.ones(size))
    factor = taper.new_factor()
    entries = (taper.indices, np.repeat(np.arange(size), np.diff(taper.indptr)))
    dense = np.zeros((size, size))
    dense[entries] = dense[entries[::-1]] = values
    factor.factorize(values)
    np.testing.assert_allclose(factor.inverse_on_pattern(), np.linalg.inv(dense)[entries], atol=1e-10)
