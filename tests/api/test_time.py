"""Space and time: against a dense oracle, and through all that a fit can do."""

import warnings

import cftime
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.special import gamma, kv

import xspatialmcmc as xsm
from xspatialmcmc.cli.main import main
from xspatialmcmc.inference.posterior import Posterior
from xspatialmcmc.results.read_fit import read_tree

from ..helpers import approximation_of, as_points, change_defaults
from ..oracle import marginal_log_likelihood, parent_covariance

START = np.datetime64("2021-03-01", "us")
QUICK = {"seed": 1, "progress": False, "sampler": "laplace"}
DAY = np.timedelta64(1, "D")


def stations(count=30, days=24, seed=0):
    """A lasting level, a common series and weather that passes, as (station, time)."""
    rng = np.random.default_rng(seed)
    places, times = rng.random((count, 2)), np.arange(days)
    rows = np.column_stack([places.repeat(days, axis=0) / 0.4, np.tile(times, count) / 2])
    weather = (np.linalg.cholesky(np.exp(-cdist(rows, rows))) @ rng.standard_normal(len(rows))).reshape(
        count, days
    )
    field = weather + rng.normal(0, 1.5, (count, 1)) + rng.normal(0, 3, days)
    variables = {"value": field + rng.normal(0, 0.2, field.shape), "field": field}
    coords = {"x": ("station", places[:, 0]), "y": ("station", places[:, 1]), "time": START + times * DAY}
    return xr.Dataset({name: (("station", "time"), values) for name, values in variables.items()}, coords)


def as_table(ds):
    return ds.stack(point=list(ds["value"].dims)).reset_index("point")


@pytest.fixture(scope="module")
def ds():
    return stations()


@pytest.fixture(scope="module")
def fit(ds):
    gaps = (ds["station"] < 6) & (abs(ds["time"] - (START + 12 * DAY)) <= 2 * DAY)
    return ds.assign(value=ds["value"].where(~gaps)).nsgp.fit("value", time="time", seed=1, progress=False)


def dense_covariance(fit, points, days):
    """Under the fit's one draw, from the parameters that it reports."""
    found = fit.nsgp.parameters(as_points(points)).compute()
    local, lags, total = (
        {name: value.values[0, 0] for name, value in found.items()},
        np.abs(days[:, None] - days),
        0,
    )
    for part in (name.removesuffix("sd") for name in local if name.endswith("sd")):
        sd, nu = local[f"{part}sd"], local[f"{part}smoothness"]
        if part == "static_":
            total += parent_covariance(points, sd, nu, local["static_range"], local["static_angle"])
            continue
        squared, scale = (2 * np.sqrt(nu[0]) * lags / local[f"{part}time_range"][0]) ** 2, np.outer(sd, sd)
        if part != "series_":
            turn = local[f"{part}angle"]
            axes = np.stack([np.c_[np.cos(turn), -np.sin(turn)], np.c_[np.sin(turn), np.cos(turn)]], axis=1)
            shape = (axes * local[f"{part}range"][:, None] ** 2) @ axes.transpose(0, 2, 1) / (4 * nu[0])
            mean, lag, size = (
                (shape[:, None] + shape) / 2,
                points[:, None] - points,
                np.linalg.det(shape) ** 0.25,
            )
            squared = squared + (lag * np.linalg.solve(mean, lag[..., None])[..., 0]).sum(axis=-1)
            scale = scale * np.outer(size, size) / np.sqrt(np.linalg.det(mean))
        q = np.sqrt(squared).clip(1e-100)
        total += scale * np.where(
            squared == 0, 1, 2 ** (1 - nu[0]) / gamma(nu[0]) * q ** nu[0] * kv(nu[0], q)
        )
    return total


def dense_posterior(one, where):
    """The rows' covariance, and the mean and covariance at `where` with β integrated out."""
    rows = one["constant_data"]
    points = np.vstack([np.c_[part["x"], part["y"]] for part in (rows, where)])
    matrix = dense_covariance(one, points, (np.r_[rows["time"], where["time"]] - START) / DAY)
    count, values = rows["x"].size, one["observed_data"]["value"].values
    data = matrix[:count, :count] + one["posterior"]["noise_variance"].item() * np.eye(count)
    weights = np.linalg.solve(data + 1e5, matrix[:count, count:] + 1e5).T
    return data, weights @ values, matrix[count:, count:] + 1e5 - weights @ (matrix[:count, count:] + 1e5)


@pytest.fixture(scope="module")
def exact():
    options = {
        "remainder": xsm.Vecchia(200),
        "covariance": xsm.Matern(smoothness=0.8, long_range=True),
        "chains": 1,
        "draws": 1,
    }
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        change_defaults(patch, min_gain_of_term=-np.inf)
        return stations(12, 8).nsgp.fit("value", time="time", **QUICK, **options)


def test_with_all_rows_as_neighbours_the_likelihood_and_its_gradient_are_the_dense_ones(exact):
    values, fitted = exact["observed_data"]["value"].values, read_tree(exact)
    assert {"static_sd", "series_time_range", "long_time_range"} < set(
        exact.nsgp.parameters(as_points([[0.5, 0.5]]))
    )

    def dense(one):
        return marginal_log_likelihood(
            dense_posterior(one, one["constant_data"].to_dataset().isel(point=[0]))[0],
            np.ones((96, 1)),
            values,
        )

    posterior, draw = (Posterior(approximation_of(exact), fitted.model.family), fitted.samples[0, 0])
    theta = posterior.layout.theta(posterior.layout.surfaces.by_name(draw.weights), draw.parameters)
    state = posterior.at(theta, draw.knots, with_gradient=True)
    assert state.evaluation.log_likelihood == pytest.approx(dense(exact), abs=1e-4)
    for k, name in enumerate(exact["posterior"]["field"].values):
        moved = [exact.copy(deep=True) for _ in "+-"]
        for copy, step in zip(moved, (1e-3, -1e-3), strict=True):
            copy["posterior"]["covariance_level"].values[..., k] += step
        slope = (state.gradient + theta)[k] / posterior.layout.prior_sd[k]
        assert slope == pytest.approx((dense(moved[0]) - dense(moved[1])) / 2e-3, abs=2e-3), name


def test_with_all_rows_as_neighbours_maps_and_the_joint_law_are_the_dense_ones(exact):
    grid = xsm.make_grid((0, 0, 1, 1), 0.5, time=START + np.array([0, 3, 4, 11]) * DAY)
    _, mean, covariance = dense_posterior(
        exact, as_table(grid.assign(value=grid["time"].dt.day + grid["y"] + grid["x"]))
    )
    mapped, sd = exact.nsgp.map(grid).compute(), np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(
        [mapped["mean"].values.ravel(), mapped["sd"].values.ravel()], [mean, sd], atol=1e-4
    )

    # With β drawn too, as a fit does.
    count, fitted = 1500, read_tree(exact)
    many = exact.isel(draw=[0] * count).map_over_datasets(
        lambda ds: ds.assign_coords(draw=range(count)) if "draw" in ds.dims else ds
    )
    draw, approximation, rng = fitted.samples[0, 0], approximation_of(exact), np.random.default_rng(0)
    evaluation = fitted.model.factorize(approximation, draw).evaluation
    many["posterior"]["beta"].values[0] = fitted.data.model_rows.gaussian.least_squares.to_user(
        np.array([evaluation.beta(rng) for _ in range(count)])
    )
    whitened = np.linalg.solve(
        np.linalg.cholesky(covariance), (many.nsgp.predict(grid).values.reshape(count, -1) - mean).T
    )
    assert np.abs(whitened.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert np.abs(np.cov(whitened) - np.eye(16)).max() < 5.5 / np.sqrt(count)


def test_with_the_default_neighbours_the_map_is_near_the_dense_one(fit):
    one = fit.isel(chain=[0], draw=[0])
    grid = xsm.make_grid((0, 0, 1, 1), 0.2, time=START + np.array([0, 7, 12, 23, 26]) * DAY)
    _, mean, covariance = dense_posterior(
        one, as_table(grid.assign(value=grid["time"].dt.day + grid["y"] + grid["x"]))
    )
    mapped, sd = one.nsgp.map(grid).compute(), np.sqrt(covariance.diagonal())
    errors = (
        np.sqrt(np.mean(((mapped["mean"].values.ravel() - mean) / sd) ** 2)),
        np.abs(mapped["sd"].values.ravel() / sd - 1).max(),
    )
    print("mean off by {:.3f} sd (rms), sd by {:.1%} at most".format(*errors))
    assert errors[0] < 0.05
    assert errors[1] < 0.03


def test_gaps_are_filled_with_the_stations_own_level_and_forecasts_widen(ds, fit):
    assert "lasting level" in fit.nsgp.summary()
    assert "rise and fall together" in fit.nsgp.summary()
    gaps = ds.isel(station=slice(6), time=slice(10, 15))
    mapped = fit.nsgp.map(gaps).compute()
    errors = mapped["mean"].values.T - gaps["field"].values
    assert errors.std() < 0.8
    assert 0.6 < (errors / mapped["sd"].values.T).std() < 1.4
    ahead = fit.nsgp.map(
        ds[["x", "y"]].isel(station=[9]).assign_coords(time=START + np.array([23, 24, 26, 400, 900]) * DAY)
    )["sd"].values[:, 0]
    assert (np.diff(ahead[:4]) > 0).all()
    assert ahead[4] == pytest.approx(ahead[3], rel=0.02)


@pytest.mark.parametrize("form", ["shifted", "hours", "text", "cftime"])
def test_neither_the_form_nor_the_origin_nor_the_unit_of_time_changes_a_map(form):
    table, dates = as_table(stations(14, 9)), START + np.array([2, 5]) * DAY
    change = {
        "shifted": lambda times: times + np.timedelta64(12345678, "m"),
        "hours": lambda times: (times - START) / np.timedelta64(1, "h") + 7,
        "text": lambda times: pd.DatetimeIndex(times).strftime("%d %b %Y").to_numpy(object),
        "cftime": lambda times: cftime.num2date((times - START) / DAY, "days since 2001-02-25", "360_day"),
    }[form]
    other = table.assign_coords(time=("point", change(table["time"].values)))
    with warnings.catch_warnings(action="ignore"):
        maps = [
            data.nsgp.fit("value", time="time", draws=5, **QUICK)
            .nsgp.map(xsm.make_grid((0, 0, 1, 1), 0.5, time=times))
            .to_dataarray()
            .values
            for data, times in ((table, dates), (other, change(dates)))
        ]
    np.testing.assert_allclose(*maps, atol=1e-6)


@pytest.mark.parametrize("method", ["map", "predict"])
def test_chunks_over_space_and_time_change_nothing(fit, method):
    grid, few = (
        xsm.make_grid((0, 0, 1, 1), 0.1, time=START + np.array([1, 2, 3, 7, 8, 30]) * DAY),
        fit.isel(draw=[0, 1]),
    )
    whole, cut = (
        getattr(few.nsgp, method)(grid, chunks=chunks).compute()
        for chunks in ("auto", {"time": 2, "x": 4, "y": 7})
    )
    xr.testing.assert_equal(whole, cut)
    if method == "predict":
        assert whole.dims == ("chain", "draw", "time", "y", "x")
        series = whole.nsgp.zonal([shapely.box(0, 0, 1, 1)])
        np.testing.assert_allclose(series[..., 0], whole.mean(("y", "x")))
        assert series.indexes["time"].equals(grid.indexes["time"])


@pytest.mark.slow
def test_tiled_fields_have_the_dense_spread_of_changes_and_of_means_over_time(fit):
    count, grid = 150, xsm.make_grid((0, 0, 1, 1), 0.125, time=START + np.arange(8, 16) * DAY)
    one = fit.isel(chain=[0], draw=[0])
    many = one.isel(draw=[0] * count).map_over_datasets(
        lambda ds: ds.assign_coords(draw=range(count)) if "draw" in ds.dims else ds
    )
    covariance = dense_posterior(
        one, as_table(grid.assign(value=grid["time"].dt.day + grid["y"] + grid["x"]))
    )[2]
    fields = many.nsgp.predict(grid, method="tiles").values.reshape(count, -1)
    for over_time in (np.ones(8), np.eye(8)[3] - np.eye(8)[4], np.eye(8)[0] - np.eye(8)[7]):
        contrast = np.kron(over_time, np.eye(64))
        ratio = (fields @ contrast.T).var(axis=0, ddof=1) / (contrast @ covariance @ contrast.T).diagonal()
        print(f"sd of a contrast over time: {np.sqrt(ratio.mean()):.3f} of the dense one")
        assert np.sqrt(ratio.mean()) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.parametrize("calendar", [None, "noleap"])
def test_a_stored_fit_keeps_its_dates(suffix, calendar, tmp_path):
    ds = stations(8, 6).convert_calendar(calendar) if calendar else stations(8, 6)
    with warnings.catch_warnings(action="ignore"):
        fit = ds.nsgp.fit("value", time="time", draws=2, **QUICK)
    opened, grid = (
        xsm.open_fit(fit.nsgp.save(tmp_path / f"fit.{suffix}")),
        xsm.make_grid((0, 0, 1, 1), 0.5, time=["2021-03-02"]),
    )
    assert (opened["constant_data"]["time"].values == np.tile(ds["time"], 8)).all()
    xr.testing.assert_identical(opened.nsgp.predict(grid).compute(), fit.nsgp.predict(grid).compute())


@pytest.mark.slow
def test_a_cube_with_holes_a_season_and_a_covariate_in_time_on_the_sphere():
    rng = np.random.default_rng(0)
    cube = xsm.make_grid((-180, -90, 180, 90), 30, crs=4326, time=START + np.arange(0, 730, 61) * DAY)
    season, shape = np.sin(2 * np.pi * cube["time"].dt.dayofyear / 365.25), (12, 6, 12)
    cube["cloud"] = ("time", "y", "x"), rng.normal(size=shape)
    cube["field"] = (
        5 * season + 2 * cube["cloud"] + 3 * np.cos(np.radians(cube["y"])) * np.cos(np.radians(cube["x"]))
    )
    cube["value"] = (cube["field"] + rng.normal(0, 0.2, shape)).where(rng.random(shape) > 0.3)
    with warnings.catch_warnings(action="ignore"):
        fit = cube.nsgp.fit("value", time="time", period="year", covariates=["cloud"], draws=20, **QUICK)
    later = cube.assign_coords(time=cube["time"] + 1461 * DAY)
    for where in (cube, later):
        assert np.abs(fit.nsgp.map(where)["mean"].values - cube["field"].values).mean() < 0.25
    assert np.abs(fit.isel(draw=[0]).nsgp.predict(cube).values - cube["field"].values).mean() < 0.3


@pytest.mark.parametrize(
    "case",
    ["poisson", *(pytest.param(case, marks=pytest.mark.slow) for case in ("censored", "known errors"))],
)
def test_families_censoring_and_known_errors_work_with_time(ds, case):
    rng, field = np.random.default_rng(0), ds["field"] / 3
    errors = xr.DataArray(rng.uniform(0.05, 0.4, field.shape), dims=field.dims)
    noisy = field + errors * rng.standard_normal(field.shape)
    variables, options = {
        "poisson": ({"value": field.copy(data=rng.poisson(np.exp(field + 2)))}, {"family": "poisson"}),
        "censored": ({"value": noisy.clip(-0.5), "value_censored": noisy < -0.5}, {}),
        "known errors": ({"value": noisy, "error": errors**2}, {"noise_variance": "error"}),
    }[case]
    mapped = (
        ds.assign(variables)
        .nsgp.fit("value", time="time", draws=20, **QUICK, **options)
        .nsgp.map(ds, component="link")
        .compute()
    )
    misses = (mapped["mean"].values.T - field.values - 2 * (case == "poisson")) / mapped["sd"].values.T
    assert 0.75 < np.sqrt(np.mean(misses**2)) < 1.3
    assert float(mapped["sd"].mean()) < 0.35


@pytest.mark.parametrize(
    ("leave_out", "together"), [("sites", ["x"]), ("periods", ["time"]), ("both", ["x", "pair"])]
)
def test_cross_validation_leaves_out_stations_periods_or_both(leave_out, together, monkeypatch):
    monkeypatch.setattr("xspatialmcmc.api.cross_validation.cores_to_use", lambda: 1)
    with warnings.catch_warnings(action="ignore"):
        result = stations(12, 20).nsgp.cross_validate(
            "value", time="time", folds=2, leave_out=leave_out, duration=2, draws=5, **QUICK
        )
    table = result.drop_dims("fold").to_dataframe().assign(pair=lambda table: (table["time"].dt.day - 1) // 2)
    assert (table.groupby(together)["held_out_in"].nunique() == 1).all()
    assert (table.groupby("x")["held_out_in"].nunique().max() > 1) == (leave_out != "sites")
    assert float(result["coverage"].mean()) > 0.8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds, fit: fit.nsgp.map(xsm.make_grid(ds, 0.5)), "make_grid the dates with time="),
        (
            lambda ds, fit: fit.nsgp.map(xsm.make_grid(ds, 0.5, time=[1, 2])),
            "plain numbers, but the fit's times are dates",
        ),
        (lambda ds, fit: fit.nsgp.map(ds, component="smooth"), "no component='smooth'"),
        (lambda ds, fit: fit.nsgp.plot.mean(), "Use plot.dates"),
        (lambda ds, fit: ds.nsgp.fit("value"), "dimension of dates with time="),
        (lambda ds, fit: ds.nsgp.fit("value", time="time", remainder="taper"), "no knots and no taper"),
        (lambda ds, fit: ds.nsgp.fit("value", time="time", period="year"), "too little of a period"),
        (lambda ds, fit: ds.isel(time=0).nsgp.fit("value", period="year"), "needs the rows' dates"),
        (lambda ds, fit: as_table(ds.isel(time=[0])).nsgp.fit("value", time="time"), "same 'time'"),
        (lambda ds, fit: ds.nsgp.fit("value", time="date"), "time 'date' is missing"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cure(ds, fit, call, message):
    with pytest.raises(xsm.InputError, match=message):
        call(ds, fit)


def test_a_table_with_dates_that_is_fitted_without_them_is_told(ds):
    table = (
        as_table(ds)
        .drop_vars("time")
        .assign(visit=("point", np.tile([f"{day} March 2021" for day in range(1, 25)], 30).astype(object)))
    )
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="use time='visit'"):
        table.nsgp.fit("value")


def test_the_pictures_of_dates_and_of_a_series(ds, fit):
    plt.switch_backend("agg")
    axes = fit.nsgp.plot.dates(["2021-03-02", "2021-03-09"], xsm.make_grid(ds, 0.2))
    assert [ax.get_title() for ax in axes.flat] == ["2021-03-02", "2021-03-09"]
    mean, data = fit.nsgp.plot.series((float(ds["x"][0]), float(ds["y"][0]))).lines
    assert (len(mean.get_xdata()), len(data.get_xdata())) == (24, 19)


@pytest.mark.slow
def test_the_command_writes_a_band_for_each_date(ds, tmp_path, capsys):
    table = as_table(ds).to_dataframe()[["x", "y", "time", "value"]]
    table.assign(time=table["time"].dt.strftime("%d/%m/%Y")).to_csv(tmp_path / "a.csv", index=False)
    common = ["--resolution", "0.25", "-o", str(tmp_path / "a.tif"), "--overwrite", "-q", "--quantile", "0.5"]
    runs = (
        (
            ["map", str(tmp_path / "a.csv"), "value", "--time", "time", "--save-fit", str(tmp_path / "a.nc")],
            24,
            "2021-03-24",
        ),
        (
            [
                "predict",
                str(tmp_path / "a.nc"),
                "--date",
                "2021-03-05..2021-03-07",
                "--date",
                "2021-04-01..2021-04-09..4",
            ],
            6,
            "2021-04-09",
        ),
    )
    for arguments, count, last in runs:
        with pytest.raises(SystemExit, match="^0$"):
            main([*arguments, *common])
        with rasterio.open(tmp_path / "a.tif") as raster:
            assert (raster.count, raster.descriptions[count - 1]) == (3 * count, f"mean {last}")
    table[table["time"].dt.day < 9].pipe(
        lambda rows: rows.assign(time=rows["time"].dt.strftime("%d/%m/%Y"))
    ).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(SystemExit, match="^1$"):
        main([*runs[0][0], *common])
    assert "--date-order dmy" in capsys.readouterr().err
