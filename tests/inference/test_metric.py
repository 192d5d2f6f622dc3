"""Fisher's information, the mode and the ridge, which shape the Hamiltonian sampler's moves."""

import numpy as np
import pytest
from scipy.optimize import minimize

import xspatialmcmc as xsm
from xspatialmcmc.inference.metric import Metric
from xspatialmcmc.inference.mode import find_mode
from xspatialmcmc.inference.posterior import Posterior
from xspatialmcmc.inference.ridge import Ridge
from xspatialmcmc.results.read_fit import read_tree

from ..helpers import approximation_of, count_calls, quick_fit, unit_survey
from .test_model_choice import simulated


def posterior_of(ds, covariance):
    fit = quick_fit(ds, remainder="vecchia", covariance=covariance, sampler="metropolis", tune=0, draws=1)
    return Posterior(approximation_of(fit), read_tree(fit).model.family)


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
def test_the_ridge_keeps_volume_and_the_force_is_the_gradient(covariance):
    posterior = posterior_of(unit_survey(2), covariance)
    rng = np.random.default_rng(0)
    center, x = 0.3 * rng.standard_normal((2, posterior.size))
    metric = Metric.from_precision(center, np.eye(posterior.size), Ridge.around(posterior, center))
    steps = 1e-5 * np.eye(posterior.size)
    ahead, behind = ([posterior.at(metric.theta(x + sign * step)) for step in steps] for sign in (1, -1))
    pairs = list(zip(ahead, behind, strict=True))
    force = metric.force(posterior.at(metric.theta(x), with_gradient=True))
    np.testing.assert_allclose(force, [(a.log_density - b.log_density) / 2e-5 for a, b in pairs], atol=1e-4)
    assert abs(np.linalg.det([(a.theta - b.theta) / 2e-5 for a, b in pairs])) == pytest.approx(1)
    np.testing.assert_allclose(metric.position(metric.theta(x)), x, atol=1e-12)


@pytest.mark.parametrize("covariance", [xsm.Matern(stationary=True, long_range=False), xsm.Matern(basis=6)])
def test_the_mode_is_scipy_s_and_the_information_is_near_the_hessian(covariance, monkeypatch):
    posterior = posterior_of(simulated(450, (1.0, 0.1), noise=0.2), covariance)
    gradients = count_calls(monkeypatch, Posterior, "at")
    mode, metric = find_mode(posterior, posterior.at(np.zeros(posterior.size)))
    assert len(gradients) < 40

    def objective(theta):
        state = posterior.at(theta, with_gradient=True)
        return -state.log_density, -state.gradient

    best = minimize(objective, mode.theta, jac=True, method="BFGS")
    assert 0 <= -best.fun - mode.log_density < 0.5
    hessian = (
        np.array([objective(best.x + step)[1] - best.jac for step in 1e-5 * np.eye(posterior.size)]) / 1e-5
    )
    ratios = np.linalg.eigvalsh(metric.root.T @ (hessian + hessian.T) @ metric.root / 2)
    assert 0.5 < ratios[1] < ratios[-2] < 2  # all but the two directions in which it is skewed most
