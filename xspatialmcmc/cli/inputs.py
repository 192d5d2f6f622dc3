"""From the command's options to data, settings and a grid."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import geopandas as gpd
import numpy as np
import xarray as xr

from ..analysis.summaries import Bands
from ..errors import InputError, recorded_warnings, warn
from ..geo.axis_names import matching
from ..geo.crs import as_wkt, crs_of
from ..geo.forms import as_dataset
from ..geo.frame import Frame
from ..geo.grids import make_grid
from ..geo.locations import as_locations
from ..geo.points import numeric
from ..io.files import check_target, existing
from ..io.geotiff import north_up
from ..io.rasters import open_raster, sample_rasters
from ..io.vectors import read_vector
from ..model.families import FAMILIES, family_for
from ..options import Matern
from ..transforms import Log, Logit
from .covariates import common_grid, covariate_paths, open_covariates
from .dates import number_or_text, with_dates
from .observations import read_observations

Options = dict[str, Any]

_OF_FIT = ("effects", "trend", "outliers", "remainder", "sampler", "chains", "draws", "tune", "thin", "seed")


def _family(options: Options, ds: xr.Dataset) -> Any:
    given = {
        name: options[name] for name in ("exposure", "trials", "df", "power") if options[name] is not None
    }
    option = family_for(options["family"])[1]
    for name, value in given.items():
        if not hasattr(option, name):
            takers = (other for other in FAMILIES if hasattr(family_for(other)[1], name))
            raise InputError(f"--{name} needs --family {' or '.join(takers)}.")
        given[name] = matching(value, ds.variables) or value if isinstance(value, str) else value
    return replace(option, **given) if given else options["family"]


def _with_censoring(ds: xr.Dataset, options: Options) -> tuple[xr.Dataset, str | None]:
    if options["censored"] and options["non_detect"]:
        raise InputError("Give either --censored or --non-detect.")
    name = options["censored"] or options["non_detect"]
    name = name and (matching(name, ds.variables) or name)
    return (
        ds.assign({name: -abs(1.0 * numeric(ds, name, "mark of censoring"))}) if options["non_detect"] else ds
    ), name


def _with_noise_variance(ds: xr.Dataset, options: Options) -> tuple[xr.Dataset, Any]:
    if (name := options["noise_sd"]) is None:
        return ds, number_or_text(options["noise_variance"])
    if options["noise_variance"] != "sample":
        raise InputError("Give either --noise-sd or --noise-variance.")
    sd = numeric(ds, matching(name, ds.variables) or name, "noise sd")
    return ds.assign({f"{sd.name}²": sd * abs(sd)}), f"{sd.name}²"  # a negative one is then refused


class Job(NamedTuple):
    ds: xr.Dataset
    target: str
    settings: Options  # the arguments of `fit`
    rasters: dict[str, xr.DataArray]  # of the covariates
    scene: xr.Dataset | None  # the raster of observations, if they came as one
    warnings: list[Warning]  # those of reading


def data_and_settings(options: Options) -> Job:
    with recorded_warnings() as warned:
        ds, scene = read_observations(options)
    covariates = open_covariates(options["covariate"], list(ds.variables))
    classes = open_covariates(
        [text for text in options["categorical"] if text not in covariates], list(ds.variables)
    )
    rasters = {name: raster for name, raster in (covariates | classes).items() if raster is not None}
    if options["shift"] and options["transform"] != "log":
        raise InputError("--shift needs --transform log.")
    if options["bounds"] and options["transform"] != "logit":
        raise InputError("--bounds needs --transform logit.")
    transforms = {
        "none": None,
        "log": Log(options["shift"]),
        "auto": "auto",
        "sqrt": "sqrt",
        "logit": Logit(*options["bounds"] or ()),
    }
    ds, noise_variance = _with_noise_variance(ds, options)
    ds, censored = _with_censoring(ds, options)
    settings: Options = {name: options[name] for name in _OF_FIT} | {
        "covariates": list(covariates | classes),
        "categorical": [*classes, *(text for text in options["categorical"] if text in covariates)],
        "transform": transforms[options["transform"]],
        "noise_variance": noise_variance,
        "family": _family(options, ds),
        "censored": censored,
        "time": options["time"] and (matching(options["time"], ds.variables) or options["time"]),
        "group": options["group"] and (matching(options["group"], ds.variables) or options["group"]),
        "period": options["period"] and number_or_text(options["period"]),
        "knots": number_or_text(options["knots"]),
        "covariance": Matern(smoothness=options["smoothness"], stationary=options["stationary"]),
        "progress": not options["quiet"],
    }
    target = matching(options["target"], ds.variables) or options["target"]
    ds = sample_rasters(ds, rasters, time=settings["time"])
    if scene is not None:
        rasters |= {
            name: scene[name] for name in settings["covariates"] if name in scene and name not in rasters
        }
    return Job(ds, target, settings, rasters, scene, warned)


def _mask(path: Path | None) -> gpd.GeoDataFrame | None:
    polygons = None if path is None else read_vector(existing(path), None, "Polygon")
    if polygons is not None and not isinstance(polygons, gpd.GeoDataFrame):
        raise InputError(f"{path} has no geometry. Give a file of polygons as the mask.")
    return polygons


def grid_and_mask(
    options: Options,
    points: xr.Dataset,
    time: str | None,
    rasters: dict[str, Any],
    needed: Sequence[str],
    scene: xr.Dataset | None = None,
) -> tuple[xr.Dataset, Any]:
    """The grid with its dates and covariates, and the mask. Rasters of values or covariates are a template."""
    given = [name for name in ("resolution", "template") if options[name] is not None]
    if not given and scene is None:
        scene = common_grid([rasters[name] for name in needed if rasters.get(name) is not None])
    if len(given) > 1 or (not given and (scene is None or options["grid_crs"])):
        raise InputError("Give either --resolution or --template.")
    if lacking := [name for name in needed if rasters.get(name) is None]:
        raise InputError(
            f"A map needs the covariate {lacking[0]!r} as a raster. Add --covariate {lacking[0]}=FILE."
        )
    if options["novelty"] and not needed:
        raise InputError(
            "--novelty is that of the covariates, and there are none. Add --covariate, or leave it out."
        )
    mask = _mask(options["mask"])
    if options["template"] is not None:
        if options["grid_crs"]:
            raise InputError("A template has its own CRS. Leave --grid-crs out.")
        template = open_raster(options["template"])
        grid = as_dataset(template.isel(dict.fromkeys(template.dims[:-2], 0), drop=True))
    elif scene is not None and not given:
        grid = scene.drop_dims(set(scene.dims) - {"x", "y"}).coords.to_dataset()
        grid = grid.drop_vars([name for name in grid.coords if not grid[name].ndim and name != "spatial_ref"])
    else:
        crs = as_wkt(options["grid_crs"]) or crs_of(points)
        grid = make_grid(points if mask is None else mask, options["resolution"], crs=crs)
        grid = grid.drop_vars("mask", errors="ignore")
    north_up(grid)
    Bands.checked(options["quantile"], options["exceed"])
    if mask is not None:
        as_locations(grid, "xy", Frame(crs_of(grid))).within(mask)  # fails now, if it is to fail
    grid = with_dates(grid, options, points, time)
    grid = sample_rasters(grid, {name: rasters[name] for name in needed})
    if time is None and (dated := [name for name in needed if grid[name].ndim > 2]):
        raise InputError(
            f"The raster {dated[0]!r} varies in time, which needs a fit with --time. Give one date's."
        )
    return grid, mask


def only_known_classes(grid: xr.Dataset, classes: dict[str, np.ndarray]) -> xr.Dataset:
    """A raster often has a class in which no point fell. The model knows nothing of it."""
    for name, known in classes.items():
        if np.isnan(known).all():
            raise InputError(
                f"The data have no numbered classes of {name!r}, as a raster has. Fit with the raster."
            )
        found = da.unique(da.asarray(grid[name].fillna(np.nanmin(known)).data)).compute()
        if len(unseen := np.setdiff1d(found, known)):
            listed = ", ".join(f"{value:g}" for value in unseen[:9])
            warn(f"No point lies in the class {listed} of {name!r}, so the map is empty there.")
            grid = grid.assign({name: grid[name].where(grid[name].isin(np.unique(known)))})
    return grid


def check_outputs(options: Options, *names: str) -> None:
    """Before any work, and so that no output takes the place of an input or of another."""
    taken = [options.get(name) for name in ("points", "fit", "template", "mask", "checkpoint")]
    taken += covariate_paths([*options.get("covariate", ()), *options.get("categorical", ())])
    for path in filter(None, (options[name] for name in names)):
        if path.resolve() in {Path(other).resolve() for other in taken if other}:
            raise InputError(f"{path} is named twice, and would be overwritten. Choose another name.")
        check_target(path, options["overwrite"])
        taken.append(path)
