"""Geweke's (2004) test: alternating fresh data and a sampler's step must leave the prior unchanged."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import poisson

import xspatialmcmc as xsm
from xspatialmcmc.approximations.taper.likelihood import TaperApproximation
from xspatialmcmc.approximations.vecchia.likelihood import VecchiaApproximation
from xspatialmcmc.approximations.vecchia.neighborhoods import Neighborhoods
from xspatialmcmc.inference.mcmc.hamiltonian import Hamiltonian
from xspatialmcmc.inference.mcmc.metropolis import Metropolis
from xspatialmcmc.inference.mcmc.random_walk import RandomWalk
from xspatialmcmc.inference.metric import Metric
from xspatialmcmc.inference.posterior import Posterior
from xspatialmcmc.model.domain import Domain
from xspatialmcmc.model.families.base import LogNormal
from xspatialmcmc.model.families.gaussian import Gaussian
from xspatialmcmc.neighbors.search import Neighbors

from .. import oracle
from ..calibration.faults import planted
from ..helpers import assert_mean_within_error, covariance_at, site_data

SITES, TAPER = 7, 0.5


def metropolis(posterior):
    return Metropolis(posterior, tune=0), RandomWalk.starting(np.full(posterior.size, 0.8), tune=0), 12_000


def hamiltonian(posterior):
    sampler = Hamiltonian(posterior, tune=0)
    tuning = sampler.start(np.random.default_rng(1))[1]
    lopsided = np.eye(posterior.size) + 0.3  # any metric must do
    tuning.metric = Metric.from_precision(np.full(posterior.size, 0.2), lopsided, tuning.metric.ridge)
    return sampler, tuning, 2000


def delayed_hamiltonian(posterior):
    """The surrogate is corrected, and keeps other data. They say little, so that its tails are wide enough."""
    exact = posterior.approximation
    data = replace(exact.data.subset(np.arange(3)), columns=np.c_[np.ones(3), [0.0, 0.1, 0.2]])
    surrogate = VecchiaApproximation(
        data, exact.covariance, Neighborhoods.build(Neighbors(data.sites), 2), TAPER
    )
    sampler, tuning, iterations = hamiltonian(posterior)
    tuning.corrections.append(np.full(posterior.size, 0.3))
    return (
        replace(sampler, surrogate=Posterior(surrogate, posterior.family, posterior.knots)),
        tuning,
        iterations // 2,
    )


def fresh_data(point, model, sites, rng):
    every = np.vstack([sites, point.knots])
    parent = oracle.main_term(model, point.weights, every)
    low_rank = parent[:SITES, SITES:] @ np.linalg.solve(parent[SITES:, SITES:], parent[SITES:, :SITES])
    covariance = low_rank + oracle.kanter(cdist(sites, sites) / TAPER) * (parent[:SITES, :SITES] - low_rank)
    return np.linalg.cholesky(
        covariance + point.parameters["noise_variance"] * np.eye(SITES)
    ) @ rng.standard_normal(SITES)


def check_joint_distribution(make_sampler, share=1.0):
    rng = np.random.default_rng(0)
    sites = rng.random((SITES, 2))
    model = covariance_at(sites, xsm.Matern(xsm.Prior(1.0), range=xsm.Prior(0.7), stationary=True))
    data = site_data(sites, np.c_[np.ones(SITES), rng.standard_normal(SITES)], np.ones(SITES))
    likelihood = TaperApproximation(data, model, TAPER)
    posterior = Posterior(
        likelihood, Gaussian({"noise_variance": LogNormal(0.2, 0.7)}), Domain(np.zeros(2), np.ones(2))
    )
    sampler, tuning, iterations = make_sampler(posterior)
    point, thetas, counts, places = posterior.initial_state(rng), [], [], []
    for iteration in range(int(share * iterations)):
        likelihood.data.columns[:, -1] = fresh_data(point, model, likelihood.data.sites, rng)
        point = sampler.step(posterior.at(point.theta, point.knots), tuning, iteration + 1, rng)[0]
        thetas.append(point.theta)
        counts.append(len(point.knots))
        places.append(np.r_[point.knots.sum(axis=0), (point.knots**2).sum(axis=0)])
    assert_mean_within_error(np.c_[thetas, np.abs(thetas) - np.sqrt(2 / np.pi)], 0.0)
    assert_mean_within_error(np.equal.outer(counts, range(4)), poisson.pmf(range(4), 1))
    assert_mean_within_error(places, [1 / 2, 1 / 2, 1 / 3, 1 / 3])


@pytest.mark.slow
@pytest.mark.parametrize("make_sampler", [metropolis, hamiltonian, delayed_hamiltonian])
def test_prior_is_invariant(make_sampler):
    check_joint_distribution(make_sampler)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["birth_ratio", "log_determinant"])
def test_planted_faults_are_caught(fault):
    with planted(fault), pytest.raises(AssertionError):
        check_joint_distribution(metropolis, share=0.4)
