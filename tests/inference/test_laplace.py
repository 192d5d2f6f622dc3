"""Laplace's approximation against HMC, its own check, and the fits of a mixture."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.inference import search

from ..helpers import change_defaults, count_calls, unit_survey
from ..oracle import DenseDraw, marginal_log_likelihood
from ..results.test_checkpoint import assert_same_draws
from .test_model_choice import default_fit, simulated

GRID = xsm.make_grid((0, 0, 1, 1), 0.05)


@pytest.fixture(scope="module")
def uneven():
    return simulated(600, (1.0, 0.1), scale=lambda sites: np.exp(np.sin(5 * sites[:, 0]) / 2), noise=0.2)


@pytest.fixture
def mixed(monkeypatch):
    """Whatever the data say, all candidates are fitted, and three that differ in every way are mixed."""
    change_defaults(monkeypatch, least_sites_for_compact_basis=0)
    monkeypatch.setattr(
        "xspatialmcmc.inference.model_choice._worth_fitting", lambda piloted, footprint: piloted
    )
    monkeypatch.setattr(
        "xspatialmcmc.inference.validation.stacking_weights", lambda *_: np.array([0.3, 0, 0.2, 0, 0.5, 0])
    )


def test_its_map_is_that_of_a_long_chain(uneven):
    quick, exact = (
        default_fit(uneven, draws=200),
        default_fit(uneven, sampler="hmc", chains=1, tune=15, draws=120),
    )
    assert (quick.attrs["sampler"], quick.attrs["candidates"]) == ("laplace", exact.attrs["candidates"])
    assert "Laplace's approximation holds" in quick.nsgp.summary()
    first, second = (fit.nsgp.map(GRID).compute() for fit in (quick, exact))
    assert np.sqrt((((first["mean"] - second["mean"]) / second["sd"]) ** 2).mean()) < 0.1
    assert np.sqrt(((first["sd"] / second["sd"] - 1) ** 2).mean()) < 0.05


def test_with_one_parameter_its_draws_follow_the_posterior_by_quadrature():
    ds = simulated(400, (1.0, 0.2), noise=0.3)
    options = {
        "covariance": xsm.Matern(1, 1.5, 0.2),
        "noise_variance": xsm.Prior(0.1, 1.0),
        "remainder": xsm.Vecchia(30),
    }
    fit = default_fit(ds, sampler="laplace", chains=1, draws=400, **options)
    dense, logs = DenseDraw(fit), np.linspace(-2.9, -1.9, 21)
    field, terms = sum(dense.parts(dense.sites)), dense.terms(dense.sites)
    density = np.array(
        [marginal_log_likelihood(field + np.exp(x) * np.eye(400), terms, dense.values) for x in logs]
    )
    weights = np.exp(density - density.max() - (logs - np.log(0.1)) ** 2 / 2)
    mean = np.average(logs, weights=weights)
    sd, draws = (
        np.sqrt(np.average((logs - mean) ** 2, weights=weights)),
        np.log(fit["posterior"]["noise_variance"].values),
    )
    assert abs(draws.mean() - mean) < 4 * sd / np.sqrt(400) + 0.1 * sd  # a mode is not quite a mean
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(800))


def test_its_check_fires_where_few_sites_leave_a_wide_prior_curved():
    wide = xsm.Matern(xsm.Prior(1.0, 3.0, 2.0), range=xsm.Prior(0.3, 4.0, 2.0), basis=4)
    with pytest.warns(UserWarning, match="approximation is poor.*sampler='hmc'"):
        fit = default_fit(unit_survey(2, 15), sampler="laplace", covariance=wide)
    assert fit.attrs["laplace_misfit"] == fit.nsgp.diagnose().attrs["laplace_misfit"] > 0.05


@pytest.mark.parametrize(
    ("options", "message"), [({"knots": "random"}, "random knots"), ({"draws": 10**9}, "limit is 1,000,000")]
)
def test_what_it_cannot_do_is_refused(ds, options, message):
    with pytest.raises(xsm.InputError, match=message):
        default_fit(ds, sampler="laplace", **options)


@pytest.mark.parametrize("options", [{}, {"tune": 1, "draws": 8, "chains": 1}])
def test_each_draw_of_a_mixture_is_its_candidate_s_and_survives_storage(uneven, mixed, options, tmp_path):
    fit = default_fit(uneven, **options)
    assert fit.attrs["candidates"] == "varying Matérn; isotropic exponential; two scales"
    candidate, local = fit["posterior"]["candidate"], fit.nsgp.parameters(GRID).compute()
    assert set(candidate.values.ravel()) == {0, 1, 2}
    np.testing.assert_array_equal(local["sd"].std(("y", "x")) > 1e-9, candidate == 0)
    np.testing.assert_array_equal(np.isclose(local["smoothness"], 0.5).all(axis=(2, 3)), candidate == 1)
    np.testing.assert_array_equal(local["long_sd"].max(("y", "x")) > 1e-6, candidate == 2)
    reopened = xsm.open_fit(fit.nsgp.save(tmp_path / "fit.nc"))
    xr.testing.assert_identical(reopened.nsgp.map(GRID).compute(), fit.nsgp.map(GRID).compute())
    assert "varying Matérn (50%)" in reopened.nsgp.summary()
    assert reopened.nsgp.diagnose().loc["noise_variance"].notna().all()


@pytest.mark.slow
def test_fields_of_a_mixture_agree_with_its_map_and_ignore_chunks(uneven, mixed):
    fit = default_fit(uneven, draws=50)
    fields, mapped = fit.nsgp.predict(GRID).compute(), fit.nsgp.map(GRID).compute()
    xr.testing.assert_allclose(fit.isel(draw=slice(3)).nsgp.predict(GRID, chunks=7), fields[:, :3])
    summary = fields.nsgp.summarize()
    assert np.sqrt((((summary["mean"] - mapped["mean"]) / mapped["sd"]) ** 2).mean()) < 1.4 / np.sqrt(100)
    assert float((summary["sd"] / mapped["sd"]).mean()) == pytest.approx(1, abs=0.03)


def test_a_stopped_search_resumes_without_repeating_its_rounds(uneven, mixed, tmp_path, monkeypatch):
    rounds = count_calls(monkeypatch, search, "one_round")
    expected, count, counted = default_fit(uneven), len(rounds), search.one_round

    def stop(*arguments):
        if len(rounds) > 1.7 * count:
            raise KeyboardInterrupt
        return counted(*arguments)

    with mock.patch.object(search, "one_round", stop), pytest.raises(KeyboardInterrupt):
        default_fit(uneven, checkpoint=tmp_path / "run")
    default_fit(uneven, checkpoint=tmp_path / "run", draws=7)
    assert_same_draws(default_fit(uneven, checkpoint=tmp_path / "run"), expected)
    assert len(rounds) == 2 * count


def test_the_number_of_threads_changes_no_draw(uneven, mixed, monkeypatch):
    fits = []
    for cores in (1, 3):
        monkeypatch.setattr("dask.system.CPU_COUNT", cores)
        fits.append(default_fit(uneven, draws=5))
    xr.testing.assert_identical(*fits)
