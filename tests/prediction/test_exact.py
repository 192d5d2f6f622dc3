import numpy as np
import pytest
from scipy import stats

import xspatialmcmc as xsm
from xspatialmcmc._numerics.random_streams import FieldSeed, Stream
from xspatialmcmc.api.graphs.conditioning import simulator_of
from xspatialmcmc.approximations.vecchia.conditioning import latent_remainder
from xspatialmcmc.prediction.exact import ExactSimulator
from xspatialmcmc.results.read_fit import read_tree

from ..helpers import as_points, change_defaults, quick_fit, repeated, unit_survey
from ..oracle import DenseDraw
from .impulses import moments_of


def awkward_points(dense):
    """New sites, some of them twice, observed sites, and the knots."""
    new = np.random.default_rng(5).random((10, dense.sites.shape[1])) * 0.5
    return np.vstack([new, new[:2], dense.sites[:3], dense.knots])


def fit_with_repeats(dimension, knots, remainder=None):
    ds = unit_survey(dimension, 40).isel(point=[*range(40), 0, 0, 1])
    ds["value"] = ds["value"] + 0.1 * np.random.default_rng(0).standard_normal(43)
    return quick_fit(ds, knots=knots, trend="linear", remainder=remainder or xsm.Taper(0.25 * dimension))


@pytest.mark.parametrize("knots", [0, 4])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_distribution_is_the_dense_conditional(dimension, knots, backend):
    fit = fit_with_repeats(dimension, knots)
    dense, fitted = DenseDraw(fit), read_tree(fit)
    points, prepared = awkward_points(dense), simulator_of(fitted)
    simulator = ExactSimulator(prepared.approximations[0], points)
    mean, covariance = moments_of(
        lambda seed: simulator.simulate(prepared.condition(fitted.samples[0, -1], seed), True)
    )
    expected_mean, expected_covariance = dense.conditional(points)
    np.testing.assert_allclose(mean + dense.terms(points) @ dense.beta, expected_mean, atol=1e-7)
    np.testing.assert_allclose(covariance, expected_covariance, atol=1e-7)


@pytest.mark.parametrize("knots", [0, 4])
@pytest.mark.parametrize(
    ("size", "neighbors", "tolerance"), [(40, 50, 1e-5), (150, 44, 0.03), (150, 20, 0.08)]
)
def test_vecchia_remainder_at_the_sites_has_the_dense_distribution(
    size, neighbors, tolerance, knots, monkeypatch
):
    """The data are noisy, so that far more sites matter than are neighbours. Large data keep 20 of those."""
    change_defaults(monkeypatch, most_rows_for_field_neighbors=0)
    fit = quick_fit(
        unit_survey(2, size),
        knots=knots,
        covariance=xsm.Matern(1, 1, 0.4),
        noise_variance=1.0,
        remainder=xsm.Vecchia(neighbors),
    )
    dense, fitted = DenseDraw(fit), read_tree(fit)
    prepared = simulator_of(fitted)
    likelihood = prepared.approximations[0]
    assert likelihood.graph.neighbors == neighbors

    def simulate(seed):
        state = prepared.condition(fitted.samples[0, -1], seed)
        return latent_remainder(likelihood.graph, state) + state.parts.features @ state.eta

    mean, covariance = moments_of(simulate)
    expected_mean, expected_covariance = dense.conditional(likelihood.data.sites)
    sd = np.sqrt(expected_covariance.diagonal())
    assert np.sqrt(np.mean(((mean + dense.beta - expected_mean) / sd) ** 2)) < tolerance
    assert np.abs((covariance - expected_covariance) / np.outer(sd, sd)).max() < 2 * tolerance


@pytest.mark.parametrize("remainder", [None, xsm.Vecchia(50)])
@pytest.mark.parametrize("component", ["process", "smooth", "observation"])
def test_predicted_draws_have_the_dense_mean_and_full_covariance(component, remainder):
    fit, count = fit_with_repeats(2, 4, remainder), 1500
    dense = DenseDraw(fit)
    points = awkward_points(dense)
    draws = repeated(fit, count).nsgp.predict(as_points(points), component=component).values[0]
    mean, covariance = dense.conditional(points, component)
    variance, errors = covariance.diagonal(), draws - mean
    assert np.abs(errors.mean(axis=0) / np.sqrt(variance / count)).max() < 4
    standard_error = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert np.abs((errors.T @ errors / count - covariance) / standard_error).max() < 4.3
    assert np.array_equal(draws[:, :2], draws[:, 10:12]) == (component != "observation")


def test_counter_based_deviates_are_independent_standard_normals():
    count = 200_000
    first = FieldSeed(1, 0, 0).normals(Stream.CELLS, count)
    assert stats.kstest(first, "norm").pvalue > 1e-3
    others = [FieldSeed(*labels).normals(Stream.CELLS, count) for labels in [(2, 0, 0), (1, 1, 0), (1, 0, 1)]]
    others += [FieldSeed(1, 0, 0).normals(Stream.NEW_NOISE, count), np.roll(first, 1), np.roll(first, 256)]
    assert np.abs(np.array(others) @ first).max() < 4 * np.sqrt(count)
