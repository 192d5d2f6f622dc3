"""Small datasets and fits, and ways to look at them."""

from unittest import mock

import dask
import geopandas as gpd
import numpy as np
import rasterio
import xarray as xr

import xspatialmcmc as xsm
from xspatialmcmc.covariance.bases import Linear
from xspatialmcmc.covariance.inputs import Inputs
from xspatialmcmc.covariance.surfaces import Block, Surface
from xspatialmcmc.defaults import DEFAULTS
from xspatialmcmc.geo.frame import Frame
from xspatialmcmc.model.data_summary import DataSummary
from xspatialmcmc.model.gaussian_rows import GaussianRows
from xspatialmcmc.model.priors import covariance_for
from xspatialmcmc.model.trend import LeastSquares
from xspatialmcmc.results.read_fit import read_tree

UTM = "EPSG:32633"
ORIGIN = np.array([500_000.0, 5_500_000.0])


def survey_frame(size=80, seed=0):
    """Points in a 1,000 m by 600 m field."""
    rng = np.random.default_rng(seed)
    local = rng.random((size, 2)) * [1000, 600]
    height = rng.normal(50, 5, size)
    value = (
        20
        + 3 * np.sin(local[:, 0] / 150) * np.cos(local[:, 1] / 120)
        + 0.2 * height
        + rng.normal(0, 0.3, size)
    )
    geometry = gpd.points_from_xy(*(local + ORIGIN).T)
    return gpd.GeoDataFrame({"value": value, "height": height}, geometry=geometry, crs=UTM)


def survey(size=80, seed=0):
    return xsm.from_geodataframe(survey_frame(size, seed))


def write_raster(path, values, transform, crs=UTM, nodata=None, scale=1.0, offset=0.0):
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], 1, crs, transform, values.dtype, nodata
    ) as raster:
        raster.write(values, 1)
        raster.scales, raster.offsets = [scale], [offset]
    return path


def as_points(locations, **variables):
    """A Dataset without a CRS."""
    coords = {name: ("point", column) for name, column in zip("xyz", np.transpose(locations), strict=False)}
    return xr.Dataset({name: ("point", values) for name, values in variables.items()}, coords)


def unit_survey(dimension, size=60, seed=0):
    rng = np.random.default_rng(seed)
    sites = rng.random((size, dimension))
    return as_points(sites, value=np.sin(5 * sites).sum(axis=1) + 0.2 * rng.standard_normal(size))


def quick_fit(ds, target="value", **options):
    settings = {"chains": 1, "draws": 4, "seed": 1, "progress": False}
    settings["tune"] = {"metropolis": 60, "laplace": None}.get(options.get("sampler"), 2)
    if "z" in ds.coords:
        settings["coords"] = ("x", "y", "z")
    return ds.nsgp.fit(target, **(settings | options))


def change_defaults(monkeypatch, **values):
    for name, value in values.items():
        assert hasattr(DEFAULTS, name)
        monkeypatch.setitem(vars(DEFAULTS), name, value)


def crude_surrogate():
    """A surrogate even for a small fit, and so bad that a second stage which failed to correct it would show."""
    return mock.patch.multiple(
        "xspatialmcmc.approximations.taper.likelihood", _PAIRS_WORTH_A_SURROGATE=0, _SURROGATE_NEIGHBORS=1
    )


def repeated(fit, count):
    """The last draw of the first chain under `count` labels, so that fields differ but parameters do not."""
    copies = fit.isel(chain=[0], draw=[-1] * count)
    return copies.map_over_datasets(
        lambda ds: ds.assign_coords(draw=range(count)) if "draw" in ds.dims else ds
    )


def never_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("computed too early")

    return dask.config.set(scheduler=refuse)


def count_calls(monkeypatch, owner, name):
    """Returns a list that gains the arguments of each call."""
    calls, original = [], getattr(owner, name)

    def counted(*args, **kwargs):
        calls.append(args)
        return original(*args, **kwargs)

    monkeypatch.setattr(owner, name, counted)
    return calls


def assert_mean_within_error(series, expected, errors=4.0):
    """Judge the mean of a Markov chain in standard errors from 40 batch means."""
    series = np.asarray(series, dtype=float)
    batches = series[: len(series) // 40 * 40].reshape(40, -1, *series.shape[1:]).mean(axis=1)
    z = (batches.mean(axis=0) - expected) / (batches.std(axis=0, ddof=1) / np.sqrt(40))
    assert np.abs(z).max() < errors, z


def site_data(points, columns, variances=1.0):
    """Site means of the last column, with the others as the trend's terms."""
    names = tuple(map(str, range(columns.shape[1] - 1)))
    trend = Surface("trend", (Block(Linear(names, names), np.inf),))
    least_squares = LeastSquares.of(trend, Inputs(names, columns[:, :-1]), columns[:, -1])
    return GaussianRows(points, columns[:, -1], least_squares, np.ones(len(points)) / variances).site_means()


def covariance_at(sites, matern, sd=1.0, range_=0.4):
    """The paper's priors for these sites, centred on the given sd and range."""
    frame = Frame(None)
    return covariance_for(
        matern, DataSummary(frame, frame.axes(sites.shape[1]), sites, len(sites), sd, range_, 6 * sd, True)
    )


def approximation_of(fit):
    fitted = read_tree(fit)
    data = fitted.data.model_rows.gaussian.site_means()
    return fitted.model.remainder.approximation(data, fitted.model.candidates[0].covariance)


def taus(fit):
    """The greatest in any candidate, by the name of the surface. One that does not vary has zero."""
    found = {}
    for candidate in read_tree(fit).model.candidates:
        for surface in candidate.covariance.surfaces.members:
            tau = sum(block.tau for block in surface.blocks if block.basis.name == "radial")
            found[surface.name] = max(found.get(surface.name, 0.0), tau)
    return found
