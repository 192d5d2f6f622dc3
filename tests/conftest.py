import os

import pytest
from hypothesis import settings

from xspatialmcmc._numerics.cholesky import cholmod
from xspatialmcmc.approximations.taper import pattern

from .helpers import quick_fit, survey

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def needs_cholmod():
    if cholmod() is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("CHOLMOD is not installed")


@pytest.fixture(params=["banded", "cholmod"])
def backend(request, monkeypatch):
    """Forces one Cholesky back end, whatever the size of the problem."""
    if request.param == "cholmod":
        request.getfixturevalue("needs_cholmod")
    monkeypatch.setattr(pattern, "_choose_backend", lambda size, bandwidth: request.param)
    return request.param


@pytest.fixture(scope="session")
def ds():
    return survey()


@pytest.fixture(scope="session")
def fit(ds):
    return quick_fit(ds, covariates=["height"], knots=5, remainder="taper", chains=2, draws=6)


@pytest.fixture(scope="session")
def plain_fit(ds):
    """Without covariates, so that any grid will do."""
    return quick_fit(ds, knots=5, chains=2, draws=3)


@pytest.fixture
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client
