import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from xspatialmcmc.covariance.placement import spread
from xspatialmcmc.covariance.taper import length_for_entries
from xspatialmcmc.model.variogram import correlation_range, nugget


@pytest.mark.parametrize("noise", [0.05, 0.5])
def test_variogram_recovers_noise_and_range(noise):
    rng = np.random.default_rng(0)
    sites = rng.random((1500, 2))
    root = np.linalg.cholesky(np.exp(-np.sqrt(2) * cdist(sites, sites) / 0.2))
    fields = [root @ rng.standard_normal(1500) + np.sqrt(noise) * rng.standard_normal(1500) for _ in range(8)]
    assert np.mean([nugget(sites, field) for field in fields]) == pytest.approx(noise, rel=0.1, abs=0.02)
    assert np.median([correlation_range(sites, field) for field in fields]) == pytest.approx(0.2, rel=0.4)


def test_taper_length_gives_the_entries_asked_for():
    sites = np.random.default_rng(0).random((3000, 2)) ** 2
    length = length_for_entries(cKDTree(sites), 40)
    assert (cdist(sites, sites) <= length).sum(axis=1).mean() == pytest.approx(40, rel=0.03)


def test_spread_follows_area_and_not_density():
    rng = np.random.default_rng(0)
    sites = np.vstack([rng.random((300, 2)), 0.05 * rng.random((5000, 2))])
    centers = spread(sites, 16)
    assert (centers.max(axis=1) < 0.25).sum() <= 2
    assert cdist(sites, centers).min(axis=1).max() < 0.25
