"""Counts, presence, zeros and censored rows, through all that a fit can do."""

import warnings

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from scipy import stats
from scipy.special import expit

import xspatialmcmc as xsm
from xspatialmcmc.cli.main import main
from xspatialmcmc.inference import propagation

from ..helpers import as_points, count_calls, quick_fit
from ..inference.test_propagation import simulated

pytestmark = pytest.mark.filterwarnings("error::xspatialmcmc.errors.DataWarning")
GRID = xsm.make_grid((0, 0, 1, 1), 0.125)


def truth(x, y):
    return 1.5 * np.sin(5 * x) * np.cos(4 * y)


def dataset(case, size=600):
    rng = np.random.default_rng(0)
    sites = rng.random((size, 2))
    sites[-30:] = sites[:30]
    options, variables = simulated(case, truth(*sites.T), rng)
    return as_points(sites, **variables), options | {"seed": 1, "progress": False}


@pytest.fixture(scope="module", params=["cases", "overdispersed", "zeros", "outliers", "limits"])
def fitted(request):
    ds, options = dataset(request.param)
    return ds, ds.nsgp.fit("value", **options)


def test_the_default_fit_finds_the_field_and_its_residuals_are_normal(fitted):
    link = fitted[1].nsgp.map(GRID, component="link").compute()
    errors = link["mean"] - truth(link["x"], link["y"])
    assert float(errors.std()) < 0.3
    assert float((abs(errors) < 2.5 * link["sd"]).mean()) > 0.9
    assert stats.kstest(fitted[1].nsgp.loo()["residual"], "norm").pvalue > 0.001


@pytest.mark.parametrize("component", [pytest.param("process", marks=pytest.mark.slow), "observation"])
def test_the_map_is_the_summary_of_the_fields_under_any_chunking(fitted, component):
    where, fit = GRID.isel(x=slice(4), y=slice(4)).assign(effort=7), fitted[1]
    options = {"quantiles": [0.8], "exceed": [0.7], "component": component}
    mapped, draws = (
        fit.nsgp.map(where, **options).compute(),
        fit.nsgp.predict(where, component=component).compute(),
    )
    xr.testing.assert_equal(mapped, fit.nsgp.map(where, chunks=3, **options).compute())
    error = 4.5 / np.sqrt(400)
    assert (abs(draws.mean(("chain", "draw")) - mapped["mean"]) < (0.1 + error) * mapped["sd"]).all()
    assert (abs((draws > 0.7).mean(("chain", "draw")) - mapped["p_above_0.7"]) < 0.03 + error / 2).all()
    assert ((draws <= mapped["q80"]).mean(("chain", "draw")) > 0.78 - 0.4 * error).all()
    assert ((draws < mapped["q80"]).mean(("chain", "draw")) < 0.82 + 0.4 * error).all()


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_stored_fit_gives_the_same_map(fitted, suffix, tmp_path):
    opened = xsm.open_fit(fitted[1].nsgp.save(tmp_path / f"fit.{suffix}"))
    xr.testing.assert_identical(
        *(fit.nsgp.map(GRID, component="observation").compute() for fit in (opened, fitted[1]))
    )
    assert f"family         {opened.attrs['family']}" in opened.nsgp.summary()


def test_the_process_is_a_rate_and_an_observation_has_the_exposure_of_its_place():
    ds, options = dataset("few counts")
    fit = ds.nsgp.fit("value", **options)
    rate, one, many = (
        fit.nsgp.map(where, component=component, quantiles=())["mean"].values
        for where, component in (
            (GRID.assign(effort=9), "process"),
            (GRID, "observation"),
            (GRID.assign(effort=9), "observation"),
        )
    )
    np.testing.assert_allclose([one, many], [rate, 9 * rate], rtol=1e-9)
    fields = fit.isel(draw=slice(3)).nsgp.predict(GRID).compute()
    total = fields.nsgp.zonal([shapely.box(0, 0, 0.5, 1)], total=True)[..., 0]
    np.testing.assert_allclose(total, fields.sel(x=slice(0, 0.5)).sum(("y", "x")) / 64)


@pytest.mark.slow
def test_a_run_that_is_stopped_amid_the_sweeps_resumes_to_the_same_draws(tmp_path, monkeypatch):
    (ds, options), path = dataset("zeros"), tmp_path / "run"
    calls, sweep = count_calls(monkeypatch, propagation.Propagation, "sweep"), propagation.Propagation.sweep
    whole, needed = ds.nsgp.fit("value", **options), len(calls)

    def stopping(*arguments, **named):
        if len(calls) == 2 * needed - 2:
            raise KeyboardInterrupt
        return sweep(*arguments, **named)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(propagation.Propagation, "sweep", stopping)
        ds.nsgp.fit("value", checkpoint=path, **options)
    for _ in ("resumed", "read"):
        xr.testing.assert_identical(ds.nsgp.fit("value", checkpoint=path, **options), whole)
    assert len(calls) < 2 * needed + 5
    with pytest.raises(xsm.InputError, match="other family"):
        ds.nsgp.fit("value", checkpoint=path, seed=1, family=xsm.Tweedie(1.5))


@pytest.mark.slow
def test_the_papers_model_and_the_sphere_take_a_family():
    ds, options = dataset("cases", 150)
    globe = ds.assign_coords(x=340 * ds["x"] - 170, y=140 * ds["y"] - 70).rio.write_crs(4326)
    for data, more in ((ds, {"remainder": "taper"}), (globe, {})):
        chances = quick_fit(data, **options, **more, tune=20, draws=20).nsgp.map(data)["mean"]
        assert float(abs(chances - expit(truth(ds["x"], ds["y"])).values).mean()) < 0.08


@pytest.mark.parametrize("case", ["rare presence", "limits"])
def test_cross_validation_has_a_log_score_and_uniform_ranks(case, monkeypatch):
    monkeypatch.setattr("xspatialmcmc.api.cross_validation.cores_to_use", lambda: 1)
    ds, options = dataset(case)
    result = ds.nsgp.cross_validate("value", folds=2, sampler="laplace", draws=20, **options)
    assert stats.kstest(result["pit"], "uniform").pvalue > 0.001
    if case == "rare presence":
        loss = -np.log(np.where(result["observed"], result["mean"], 1 - result["mean"])).mean()
        assert float(result["log_score"].mean()) == pytest.approx(loss, rel=0.002)
    else:
        assert float(result["coverage"].mean()) > 0.92


@pytest.mark.parametrize(
    ("family", "name", "value", "message"),
    [
        (xsm.Poisson("effort"), "value", -1, "row 7, 'value' is -1.*cannot be negative"),
        ("negative_binomial", "value", 1.5, "row 7.*whole number"),
        (xsm.Poisson("effort"), "effort", 0, "row 7.*'effort' is 0.*exposure must be above zero"),
        (xsm.Binomial("effort"), "value", 99, "row 7.*more cases than trials"),
        (xsm.Binomial("effort"), "effort", 20.5, "row 7.*Trials must be a whole"),
        ("tweedie", "value", -0.1, "row 7.*cannot be negative"),
    ],
)
def test_a_bad_row_is_named(family, name, value, message):
    ds = dataset("cases", 60)[0].astype(float)
    ds[name][7] = value
    with pytest.raises(xsm.InputError, match=message):
        ds.nsgp.fit("value", family=family)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"value": 0}, {"family": "poisson"}, "constant .0 everywhere"),
        ({"value_censored": -1}, {}, "Every value of 'value' is censored"),
        ({"value_censored": -1}, {"family": "poisson"}, "'poisson' cannot take"),
        ({"flag": 2}, {"censored": "flag"}, "'flag' must be -1"),
        ({}, {"censored": "flag"}, "'flag' is missing"),
        ({}, {"family": "poisson", "transform": "sqrt"}, "link of its own"),
        ({}, {"family": "poisson", "noise_variance": 1}, "no noise"),
        ({}, {"family": "poisson", "outliers": "drop"}, "Outliers cannot"),
        ({}, {"family": xsm.Poisson("hours")}, "exposure 'hours' is missing"),
        ({}, {"family": "gamma"}, "family must be"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(variables, options, message):
    ds = dataset("cases", 60)[0]
    with pytest.raises(xsm.InputError, match=message):
        ds.assign({name: 0 * ds["effort"] + value for name, value in variables.items()}).nsgp.fit(
            "value", **options
        )


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("covariates", [(), ("x",), ("kind",)])
def test_zeros_that_a_place_a_covariate_or_a_class_sets_apart_give_a_sane_map(family, covariates):
    ds = dataset("cases")[0]
    ds["value"] = 1.0 * (ds["x"] > 0.5)
    ds["kind"] = "point", np.select([ds["x"] < 0.2, ds["y"] < 0.5], ["bare", "low"], "high").astype(object)
    with warnings.catch_warnings(action="ignore"):
        mean = (
            ds.nsgp.fit("value", family=family, covariates=covariates, seed=1, progress=False)
            .nsgp.map(ds)["mean"]
            .values
        )
    assert np.abs(mean - ds["value"].values)[abs(ds["x"] - 0.5) > 0.2].mean() < 0.15
    assert mean.max() < 2.5


@pytest.mark.parametrize(
    ("case", "advice"),
    [
        ("rare presence", "binomial"),
        ("overdispersed", "negative_binomial"),
        ("zeros", "tweedie"),
        ("outliers", "student"),
    ],
)
def test_advice_names_the_family(case, advice):
    with pytest.raises(UserWarning, match=f"family='{advice}'"):
        dataset(case)[0].nsgp.fit("value")


def test_a_flag_of_one_on_the_low_rows_is_questioned():
    ds = dataset("limits", 60)[0]
    with pytest.raises(UserWarning, match="mark them with -1"):
        ds.assign(flag=1 * (ds["value_censored"] < 0)).nsgp.fit("value", censored="flag")


@pytest.mark.slow
def test_the_command_maps_a_lab_sheet_and_cases(tmp_path, capsys):
    ds = dataset("cases")[0]
    level = np.exp(truth(ds["x"], ds["y"]) + np.random.default_rng(0).normal(0, 0.2, 600)).values
    table = ds.to_dataframe().assign(lead=[f"{value:.3f}" if value > 1 else "<1" for value in level])
    table.to_csv(tmp_path / "lab.csv", index=False)
    runs = (
        (["lead", "--transform", "log"], np.exp),
        (["value", "--family", "binomial", "--trials", "effort"], expit),
    )
    for arguments, inverse in runs:
        with pytest.raises(SystemExit, match="^0$"), warnings.catch_warnings(action="ignore"):
            main(
                [
                    "map",
                    str(tmp_path / "lab.csv"),
                    *arguments,
                    "--resolution",
                    "0.125",
                    "-o",
                    str(tmp_path / "map.tif"),
                    "--overwrite",
                    "--report",
                    str(tmp_path / "sheet.png"),
                ]
            )
        with rasterio.open(tmp_path / "map.tif") as raster:
            assert np.abs(np.log(raster.read(1) / inverse(truth(GRID["x"], GRID["y"]).values.T))).mean() < 0.2
    assert "rows lie below their limits, as lead_censored says" in capsys.readouterr().err
