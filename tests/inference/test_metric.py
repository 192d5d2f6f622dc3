"""The curvature and the ridge, which shape the Hamiltonian sampler's moves."""

import numpy as np
import pytest

import xspatialmcmc as xsm
from xspatialmcmc.inference import curvature
from xspatialmcmc.inference.mode import Metric, approximate, maximize_unscaled
from xspatialmcmc.inference.posterior import Posterior
from xspatialmcmc.inference.ridge import Ridge
from xspatialmcmc.results.read_fit import read_tree

from ..helpers import approximation_of, count_calls, quick_fit, unit_survey
from .test_model_choice import simulated


def posterior_of(ds, covariance):
    fit = quick_fit(ds, remainder="vecchia", covariance=covariance, sampler="metropolis", tune=0, draws=1)
    return Posterior(approximation_of(fit), read_tree(fit).model.family, np.empty((0, 2)))


def test_warm_up_corrects_a_wrong_metric():
    rng = np.random.default_rng(0)
    covariance = np.array([[9.0, 1.2], [1.2, 0.25]])
    thetas = rng.multivariate_normal([1, 2], covariance, 4000)
    wrong = Metric.from_precision(np.zeros(2), np.diag([1.0, 3.0]))
    metric = wrong.refined(
        thetas @ wrong.inverse_root.T, -(thetas - [1, 2]) @ np.linalg.inv(covariance) @ wrong.root
    )
    np.testing.assert_allclose(metric.root @ metric.root.T, covariance, rtol=0.02)
    np.testing.assert_allclose(metric.root @ metric.inverse_root, np.eye(2), atol=1e-12)


@pytest.mark.parametrize(
    "covariance", [xsm.Matern(basis=3), xsm.Matern(range=xsm.Prior(0.3), basis=3), xsm.Matern(sd=1.0)]
)
def test_the_bend_keeps_volume_and_the_force_is_the_gradient(covariance):
    posterior = posterior_of(unit_survey(2), covariance)
    rng = np.random.default_rng(0)
    center, x = 0.3 * rng.standard_normal((2, posterior.size))
    metric = Metric.from_precision(center, np.eye(posterior.size), Ridge.around(posterior, center))
    steps = 1e-5 * np.eye(posterior.size)
    ahead, behind = (
        [posterior.at(metric.theta(x + sign * step), posterior.knots) for step in steps] for sign in (1, -1)
    )
    pairs = list(zip(ahead, behind, strict=True))
    force = metric.force(posterior.at(metric.theta(x), posterior.knots, with_gradient=True))
    np.testing.assert_allclose(force, [(a.log_density - b.log_density) / 2e-5 for a, b in pairs], atol=1e-4)
    assert abs(np.linalg.det([(a.theta - b.theta) / 2e-5 for a, b in pairs])) == pytest.approx(1)
    np.testing.assert_allclose(metric.position(metric.theta(x)), x, atol=1e-12)


def test_shared_perturbations_give_nearly_the_curvature_from_far_fewer_gradients(monkeypatch):
    posterior = posterior_of(
        simulated(1500, (1.0, 0.04)), xsm.Matern(xsm.Prior(1.0), 1.5, xsm.Prior(0.04), 0.0, basis=64)
    )
    mode = approximate(
        posterior, maximize_unscaled(posterior, posterior.at(np.zeros(posterior.size), posterior.knots), 30)
    )[0]
    gradients = count_calls(monkeypatch, Posterior, "at")
    shared = curvature.curvature(posterior, mode)
    assert len(gradients) < posterior.size / 4
    monkeypatch.setattr(curvature, "_FEW_FUNCTIONS", 99)
    ratios = np.linalg.eigvals(np.linalg.solve(curvature.curvature(posterior, mode), shared)).real
    assert 0.7 < ratios.min() < ratios.max() < 1.4
