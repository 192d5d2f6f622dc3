import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import xspatialmcmc as xsm
from xspatialmcmc.analysis.variograms import variograms
from xspatialmcmc.plots import maps

from ..api.test_coordinates import globe
from ..helpers import quick_fit, survey_frame, unit_survey
from ..inference.test_model_choice import simulated

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def new_ax():
    return Figure().subplots()


def test_maps_show_their_statistic_with_units_and_true_aspect():
    ds = xsm.from_geodataframe(survey_frame().to_crs(4326)).rename(value="cost $_$")
    ds["cost $_$"].attrs["units"] = "mg/kg"
    draws = quick_fit(ds, "cost $_$").nsgp.predict(xsm.make_grid(ds, 0.001)).compute()
    summary, plot = draws.nsgp.summarize(exceed=[30]).sortby("y"), draws.nsgp.plot
    for name, draw in {
        "mean": plot.mean,
        "sd": plot.sd,
        "p_above_30": lambda ax: plot.exceedance(30, ax),
    }.items():
        ax = new_ax()
        assert draw(ax) is ax
        np.testing.assert_allclose(ax.collections[0].get_array(), summary[name])
        assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(49.65)), rel=1e-3)
        assert (
            ax.collections[0]
            .colorbar.ax.get_ylabel()
            .endswith("probability" if "above" in name else "(mg/kg)")
        )
        ax.figure.draw_without_rendering()
    panel = plot.draws(3)
    assert len({ax.collections[0].get_clim() for ax in panel.flat[:3]}) == 1


DATA = {
    "line": lambda: unit_survey(1),
    "plane": lambda: unit_survey(2),
    "volume": lambda: unit_survey(3),
    "globe": lambda: xsm.from_geodataframe(globe(60)),
}


@pytest.mark.parametrize("kind", DATA)
def test_every_plot_draws_every_kind_of_data(kind):
    ds = DATA[kind]()
    fit = quick_fit(ds, knots=3, chains=2, draws=5)
    of_fit, of_draws = fit.nsgp.plot, fit.nsgp.predict(ds).compute().nsgp.plot
    drawn = [
        of_fit.parameter(),
        of_fit.parameter("sd"),
        of_fit.knots(),
        of_fit.variogram(),
        *of_fit.trace().flat,
    ]
    drawn += [
        of_draws.mean(),
        of_draws.sd(),
        of_draws.exceedance(0),
        *of_draws.draws().flat,
        of_draws.calibration(ds["value"]),
    ]
    assert all(ax.has_data() for ax in drawn)
    for figure in {ax.figure for ax in drawn}:
        figure.draw_without_rendering()


def test_ellipses_have_the_direction_and_ratio_of_the_anisotropy():
    ax = quick_fit(unit_survey(2), covariance=xsm.Matern(range=(0.6, 0.2), angle=0.5)).nsgp.plot.parameter(
        ax=new_ax()
    )
    scales, axes = np.linalg.eigh(np.cov(ax.lines[0].get_xydata()[:-1].T))
    assert np.sqrt(scales[1] / scales[0]) == pytest.approx(3)
    assert np.arctan(axes[1, 1] / axes[0, 1]) == pytest.approx(0.5)


def test_the_true_model_s_variogram_is_the_matern_s_and_near_the_data_s():
    fit = quick_fit(
        simulated(900, (1.0, 0.05)),
        covariance=xsm.Matern(1, 1.5, 0.05),
        noise_variance=0.05**2,
        remainder="vecchia",
        tune=0,
    )
    lag, empirical, modelled = variograms(fit)
    q = np.sqrt(6) * lag / 0.05
    np.testing.assert_allclose(modelled[0], 1 - (1 + q) * np.exp(-q), atol=0.04)
    np.testing.assert_allclose(empirical[:3], modelled[0, :3], rtol=0.2)
    assert empirical[-6:].mean() == pytest.approx(fit["observed_data"]["value"].var().item(), rel=0.25)


def test_calibration_shows_intervals_that_are_too_narrow():
    rng = np.random.default_rng(0)
    draws = xr.DataArray(rng.standard_normal((199, 4000)), dims=("draw", "point"))
    truth = rng.standard_normal(4000)
    shares = [
        own.nsgp.plot.calibration(truth, new_ax()).lines[-1].get_ydata()[80] for own in (draws, draws / 2)
    ]
    np.testing.assert_allclose(shares, [0.8, 0.478], atol=4 * np.sqrt(0.25 / 4000))


def test_a_grid_too_large_to_draw_is_cut_down_and_says_so(plain_fit, ds, monkeypatch):
    monkeypatch.setattr(maps, "_MOST_SIMULATED", 5000)
    with pytest.warns(UserWarning, match="central window"):
        ax = plain_fit.nsgp.predict(xsm.make_grid(ds, 0.03), chunks=64).nsgp.plot.mean(new_ax())
    assert "central window" in ax.get_title()
    large = xr.DataArray(np.zeros((2, 3000, 10)), {"draw": [0, 1], "y": range(3000), "x": range(10)})
    assert large.nsgp.plot.mean(new_ax()).collections[0].get_array().shape == (1000, 10)


def test_a_fit_has_a_short_summary_and_works_with_arviz(fit):
    lines = fit.nsgp.summary().splitlines()
    assert len(lines) < 25
    assert any(
        line.split()[:2] == ["beta[height]", f"{fit['posterior']['beta'][..., 1].median():.3g}"]
        for line in lines
    )
    data = az.from_datatree(fit) if az.__version__ < "1" else fit
    assert float(az.summary(data, var_names=["noise_variance"], round_to=6)["mean"].iloc[0]) == pytest.approx(
        fit["posterior"]["noise_variance"].mean().item(), rel=1e-3
    )
    az.plot_trace(data, var_names=["beta", "noise_variance"])
    assert any(ax.has_data() for ax in plt.gcf().axes)
