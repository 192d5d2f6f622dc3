"""What each form of effects learns, and how it goes with the other features."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy.special import expit

import xspatialmcmc as xsm
from xspatialmcmc.api import fit as fit_module

from ..helpers import never_compute
from .surveys import COVARIATES, LEVELS, curve, default_fit, error, fitted, simulate

both_forms = pytest.mark.parametrize("form", ["smooth", "forest"])


def grid_for(side=24):
    grid = xsm.make_grid((0, 0, 1, 1), 1 / side)
    rng = np.random.default_rng(0)
    layers = {name: rng.random((side, side)) for name in ("wet", "useless")}
    layers["soil"] = rng.choice(list(LEVELS), (side, side))
    return grid.assign({name: (("y", "x"), layer) for name, layer in layers.items()})


@both_forms
def test_a_curve_is_recovered_and_a_useless_covariate_comes_last(form):
    ds, new = simulate()
    effects = default_fit(form).nsgp.effects()
    assert effects["covariate"].values.tolist()[-1] == "useless"
    wet = effects.sel(covariate="wet").dropna("step", subset=["mean"])
    truth = curve(wet["value"]) - curve(ds["wet"]).mean()
    # Trees flatten a curve at its ends, and the more so the fewer the rows.
    assert np.sqrt(((wet["mean"] - truth) ** 2).mean()) < {"smooth": 0.3, "forest": 0.45}[form] * truth.std()
    soil = effects.sel(covariate="soil").isel(step=slice(3))
    assert soil["label"].values[np.argsort(soil["mean"].values)].tolist() == ["sand", "clay", "peat"]
    assert error(default_fit(form), new) < 0.9 * error(default_fit("linear"), new)


def test_auto_takes_the_form_with_the_best_score_and_says_what_each_scored():
    fit = default_fit("auto")
    scores = json.loads(fit.attrs["model"])["effects"]["scores"]
    assert fit.attrs["effects"] == min(scores, key=scores.get) == "smooth"
    assert all(form in str(fit.nsgp.summary()) for form in ("none", "linear", "smooth", "forest"))


def test_auto_finds_an_interaction():
    ds, new = (
        part.assign(
            truth=(truth := 3.0 * ((part["wet"] > 0.5) ^ (part["useless"] > 0.5))), value=truth + noise
        )
        for part in simulate()
        for noise in [0.3 * (part["value"] - part["truth"])]
    )
    fit = fitted(ds, "auto")
    assert fit.attrs["effects"] == "forest"
    assert error(fit, new) < 0.6 * new["truth"].std()


@both_forms
def test_more_covariates_than_rows_with_copies_and_constants_cost_little(form):
    rng = np.random.default_rng(0)

    def crowded(ds):
        noise = {f"noise{k}": ("point", rng.standard_normal(ds.sizes["point"])) for k in range(160)}
        return ds.assign(noise).assign(copy=2 * ds["wet"], constant=0 * ds["wet"])

    ds, new = map(crowded, simulate(150))
    names = [name for name in ds if name not in ("value", "truth")]
    assert error(fitted(ds, form, covariates=names), new) < 1.3 * error(fitted(ds, form), new)


@both_forms
def test_gaps_and_unseen_classes_are_mapped(form):
    ds, new = simulate()
    ds["wet"] = ds["wet"].where(np.arange(300) % 10 > 0)
    fit = fitted(ds, form)
    assert fit["observed_data"].sizes["point"] == 300
    assert error(fit, new) < 1.25 * error(default_fit(form), new)
    new["wet"] = new["wet"].where(np.arange(200) > 50)
    new["soil"] = new["soil"].where(np.arange(200) < 150, "rock")
    with pytest.warns(UserWarning, match="rock"):
        assert fit.nsgp.map(new)["mean"].notnull().all()


@both_forms
@pytest.mark.slow
def test_hundreds_of_classes_are_shrunken(form):
    rng = np.random.default_rng(0)
    levels = rng.standard_normal(200)

    def with_farms(ds):
        farm = rng.integers(200, size=ds.sizes["point"])
        return ds.assign(
            farm=("point", farm), value=ds["value"] + levels[farm], truth=ds["truth"] + levels[farm]
        )

    ds, new = map(with_farms, simulate(1000))
    new = new.isel(point=np.isin(new["farm"], ds["farm"]))
    assert error(fitted(ds, form, categorical=["farm"]), new) < 0.8 * error(fitted(ds, form), new)


@both_forms
def test_an_effect_stays_flat_beyond_the_data_where_novelty_is_high(form):
    fit, new = default_fit(form), simulate()[1]
    far, farther = (new.assign(wet=new["wet"] + shift) for shift in (1.5, 2.0))
    xr.testing.assert_allclose(fit.nsgp.map(far)["mean"], fit.nsgp.map(farther)["mean"])
    assert (fit.nsgp.novelty(far) > 1).all()
    assert (fit.nsgp.novelty(new) > 1).mean() < 0.15
    assert (fit.nsgp.novelty(new.assign(useless=new["useless"] + 1)) > 1).mean() < 0.5


@both_forms
@pytest.mark.parametrize("kind", ["poisson", "binomial", "censored", "time"])
def test_other_kinds_of_data_gain_from_the_curve(form, kind):
    ds, new = simulate()
    rng, truth = np.random.default_rng(0), ds["truth"].values
    options = {"family": kind}
    if kind == "poisson":
        ds["value"] = "point", rng.poisson(np.exp(truth))
    elif kind == "binomial":
        ds = ds.assign(value=("point", rng.binomial(10, expit(truth))), trials=10 + 0 * ds["wet"])
        options = {"family": xsm.Binomial("trials")}
    elif kind == "censored":
        ds = ds.assign(value=ds["value"].clip(0.3), below=ds["value"] < 0.3)
        options = {"censored": "below"}
    else:
        ds, new = (part.assign(day=("point", np.arange(part.sizes["point"]) % 5)) for part in (ds, new))
        options = {"time": "day"}
    scale = {"component": "link"} if "family" in options else {}
    mapped = fitted(ds, form, **options).nsgp.map(new, quantiles=(), **scale).compute()
    assert np.sqrt(((mapped["mean"] - new["truth"]) ** 2).mean()) < 0.55 * new["truth"].std()


@both_forms
def test_maps_and_fields_are_lazy_and_the_same_under_any_chunking(form):
    fit, grid = default_fit(form).isel(draw=slice(2)), grid_for()
    for method in (fit.nsgp.map, fit.nsgp.predict, fit.nsgp.novelty):
        with never_compute():
            chunked = method(grid.assign(wet=grid["wet"].chunk(7)), chunks={"x": 7, "y": 10})
        xr.testing.assert_allclose(chunked, method(grid), rtol=1e-9)


@pytest.mark.slow
def test_a_cluster_gives_the_same_map(client):
    fit, grid = default_fit("forest"), grid_for()
    mapped = fit.nsgp.map(grid, chunks=12)
    xr.testing.assert_allclose(
        client.compute(mapped).result(), mapped.compute(scheduler="threads"), rtol=1e-9
    )


def test_stored_fits_map_the_same_in_a_new_process(tmp_path):
    simulate()[1].to_netcdf(tmp_path / "new.nc")
    for form in ("smooth", "forest"):
        default_fit(form).nsgp.save(tmp_path / f"{form}.nc")
    script = (
        "import xarray as xr, xspatialmcmc as xsm\n"
        "for form in ('smooth', 'forest'):\n"
        "    xsm.open_fit(form + '.nc').nsgp.map(xr.load_dataset('new.nc')).to_netcdf(form + '_map.nc')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    for form in ("smooth", "forest"):
        expected = default_fit(form).nsgp.map(simulate()[1])
        np.testing.assert_array_equal(xr.load_dataset(tmp_path / f"{form}_map.nc")["mean"], expected["mean"])
        stored = xr.load_dataset(tmp_path / f"{form}.nc", group="effects")
        assert {variable.dtype.kind for variable in stored.values()} <= set("bfiu")


@both_forms
def test_a_checkpoint_keeps_the_effects(form, tmp_path, monkeypatch):
    ds, new = simulate()
    first = fitted(ds, form, checkpoint=tmp_path / "run")
    monkeypatch.delattr(fit_module, "with_effects")
    xr.testing.assert_identical(
        fitted(ds, form, checkpoint=tmp_path / "run").nsgp.map(new), first.nsgp.map(new)
    )


@both_forms
def test_the_report_shows_the_effects(form, tmp_path):
    default_fit(form).nsgp.report(tmp_path / "report.html", grid_for())
    page = (tmp_path / "report.html").read_text()
    assert "What the covariates do" in page
    assert all(name in page for name in COVARIATES)


def test_bad_requests_name_the_cure():
    ds = simulate()[0]
    with pytest.raises(xsm.InputError, match="needs covariates"):
        fitted(ds, "forest", covariates=[])
    with pytest.raises(xsm.InputError, match="smooth"):
        fitted(ds, "spline")
    with pytest.raises(xsm.InputError, match="no covariates"):
        fitted(ds, "auto", covariates=[]).nsgp.effects()
