from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import xspatialmcmc as xsm
from xspatialmcmc.approximations.taper.likelihood import TaperApproximation
from xspatialmcmc.approximations.taper.pattern import TaperPattern
from xspatialmcmc.approximations.vecchia.likelihood import VecchiaApproximation
from xspatialmcmc.approximations.vecchia.neighborhoods import Neighborhoods
from xspatialmcmc.covariance.bases import CompactBasis, RadialBasis
from xspatialmcmc.covariance.surfaces import Block
from xspatialmcmc.neighbors.search import Neighbors

from ..covariance.test_kernel import FORMS
from ..helpers import covariance_at, site_data


def tapered(data, covariance):
    return TaperApproximation(data, covariance, 0.17 * covariance.axes.dimension)


def vecchia(data, covariance, length=np.inf):
    return VecchiaApproximation(data, covariance, Neighborhoods.build(Neighbors(data.sites), 7), length)


def tapered_vecchia(data, covariance):
    return vecchia(data, covariance, 0.17 * covariance.axes.dimension)


def assert_gradient_matches(
    sites, matern, rank, spread=0.3, build=tapered, change=lambda covariance: covariance
):
    rng, (count, dimension) = np.random.default_rng(0), sites.shape
    columns = np.column_stack([np.ones(count), rng.standard_normal((count, 2))])
    data = site_data(sites, columns, rng.uniform(0.5, 2, count))
    covariance = change(covariance_at(data.sites, matern))
    likelihood, knots, mean = (
        build(data, covariance),
        rng.random((rank, dimension)),
        covariance.surfaces.prior_mean,
    )
    start = np.r_[mean + spread * rng.standard_normal(mean.size), np.log(0.3)]

    def arguments(x):
        return likelihood.parent(x[:-1]), np.exp(x[-1]), knots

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
def test_with_a_compact_basis(rank):
    sites = np.random.default_rng(1).random((300, 2))
    basis = CompactBasis(("x", "y"), sites[:5], 0.4)
    design = basis.design(covariance_at(sites, xsm.Matern()).axes.named(sites)).toarray()
    np.testing.assert_allclose(design, (1 - cdist(sites, sites[:5]) ** 2 / 0.16).clip(0) ** 3, atol=1e-14)

    def change(covariance):
        (main,) = covariance.terms
        return covariance.with_terms([replace(main, loading=main.loading.with_block(Block(basis, 0.3)))])

    assert_gradient_matches(sites, FORMS["exponential"], rank, build=vecchia, change=change)


@pytest.mark.parametrize("repeats", [1, 12])
@pytest.mark.parametrize("build", [tapered, vecchia])
def test_with_noise_that_varies(build, repeats):
    sites = np.random.default_rng(1).random((60, 2))
    block = Block(RadialBasis(("x", "y"), sites[:4], 0.5), 0.5)
    assert_gradient_matches(
        np.vstack([sites, *[sites[:9]] * repeats]),
        xsm.Matern(stationary=True),
        2,
        build=build,
        change=lambda covariance: replace(covariance, noise=covariance.noise.with_block(block)),
    )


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
