"""From the command's options to data, settings and a grid."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import geopandas as gpd
import numpy as np
import xarray as xr

from ..analysis.summaries import Bands
from ..checks import finite, missing_name, positive
from ..errors import InputError, warn
from ..geo.axis_names import matching
from ..geo.crs import as_wkt, crs_of
from ..geo.dates import parse_dates
from ..geo.forms import as_dataset
from ..geo.grids import make_grid
from ..geo.points import numeric
from ..geo.times import Timeline, Times
from ..io.files import check_target, existing
from ..io.geotiff import north_up
from ..io.rasters import open_raster, sample_rasters
from ..io.read_points import read_points
from ..io.vectors import read_vector
from ..model.families import FAMILIES, family_for
from ..options import Matern
from ..transforms import Log, Logit
from .file_options import FILE_OPTIONS

Options = dict[str, Any]

_MOST_DATES_UNASKED, _MOST_DATES = 200, 10_000
_OF_FIT = ("trend", "outliers", "remainder", "sampler", "chains", "draws", "tune", "thin", "seed")


def open_covariates(given: Sequence[str], columns: Sequence[Any] = ()) -> dict[str, xr.DataArray | None]:
    """Each is NAME=RASTER, a raster that is named after its file, or a column of the points."""
    found: dict[str, xr.DataArray | None] = {}
    for text in given:
        name, _, path = text.partition("=")
        if column := matching(text, columns):
            found[column] = None
        elif path and not Path(text).exists():
            found[name] = open_raster(path)
        elif Path(text).suffix:
            found[Path(text).stem] = open_raster(text)
        else:
            raise InputError(
                f"The covariate {text!r} is neither a column nor a raster. Give it as {text}=FILE."
            )
    return found


def _number_or_text(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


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
        return ds, _number_or_text(options["noise_variance"])
    if options["noise_variance"] != "sample":
        raise InputError("Give either --noise-sd or --noise-variance.")
    sd = numeric(ds, matching(name, ds.variables) or name, "noise sd")
    return ds.assign({f"{sd.name}²": sd * abs(sd)}), f"{sd.name}²"  # a negative one is then refused


def data_and_settings(options: Options) -> tuple[xr.Dataset, str, Options, dict[str, xr.DataArray]]:
    ds = read_points(options["points"], **{name: options[name] for name in FILE_OPTIONS})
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
        "sqrt": "sqrt",
        "logit": Logit(*options["bounds"] or ()),
    }
    ds, noise_variance = _with_noise_variance(ds, options)
    ds, censored = _with_censoring(ds, options)
    settings = {name: options[name] for name in _OF_FIT} | {
        "covariates": list(covariates | classes),
        "categorical": [*classes, *(text for text in options["categorical"] if text in covariates)],
        "transform": transforms[options["transform"]],
        "noise_variance": noise_variance,
        "family": _family(options, ds),
        "censored": censored,
        "time": options["time"] and (matching(options["time"], ds.variables) or options["time"]),
        "period": options["period"] and _number_or_text(options["period"]),
        "knots": _number_or_text(options["knots"]),
        "covariance": Matern(smoothness=options["smoothness"], stationary=options["stationary"]),
        "progress": not options["quiet"],
    }
    target = matching(options["target"], ds.variables) or options["target"]
    return sample_rasters(ds, rasters), target, settings, rasters


def _mask(path: Path | None) -> gpd.GeoDataFrame | None:
    polygons = None if path is None else read_vector(existing(path), None, "Polygon")
    if polygons is not None and not isinstance(polygons, gpd.GeoDataFrame):
        raise InputError(f"{path} has no geometry. Give a file of polygons as the mask.")
    return polygons


def _dates(given: Sequence[str], known: Times) -> np.ndarray:
    """From the option `date` and the data's times."""

    def number(text: str) -> float:
        if known.calendar:
            return float(
                Timeline(known.calendar, 0, 1, 1).numbers(
                    parse_dates(np.array([text], object), "--date"), "--date"
                )[0]
            )
        return finite("With times that are numbers, --date", _number_or_text(text))

    distinct, found = np.unique(known.values[~np.isnan(known.values)]), []
    for first, *rest in (text.split("..", 2) for text in given):
        low, high = number(first), number(rest[0] if rest else first)
        if len(rest) == 1:
            found.append(distinct[(distinct >= low) & (distinct <= high)])
        else:
            step = positive("The step of --date", _number_or_text(rest[1])) if rest else 1.0
            found.append(low + step * np.arange(min((high - low) / step + 1e-9, _MOST_DATES + 1)))
        if not len(found[-1]):
            raise InputError(
                f"There is no date from {first} to {rest[0]}. For dates that the data lack, add a step: FIRST..LAST..1."
            )
    dates = np.unique(np.concatenate(found)) if found else distinct
    if len(dates) > (_MOST_DATES if given else _MOST_DATES_UNASKED):
        raise InputError(
            f"That would map {len(dates):,} dates or more. Name fewer with --date, as in --date FIRST..LAST..STEP."
        )
    return Times(dates, known.calendar).labels()


def with_dates(grid: xr.Dataset, options: Options, ds: xr.Dataset, time: str | None) -> xr.Dataset:
    if time is None and options["date"]:
        raise InputError("--date needs a fit with --time.")
    if time is not None and time not in ds.variables:
        raise missing_name("time", time, ds.variables)
    return grid.assign_coords(time=_dates(options["date"], Times.of(ds[time], time))) if time else grid


def grid_and_mask(
    options: Options, points: xr.Dataset, rasters: dict[str, Any], needed: Sequence[str]
) -> tuple[xr.Dataset, Any]:
    """The grid with its covariates, and the mask."""
    if (options["resolution"] is None) == (options["template"] is None):
        raise InputError("Give either --resolution or --template.")
    if lacking := [name for name in needed if rasters.get(name) is None]:
        raise InputError(
            f"A map needs the covariate {lacking[0]!r} as a raster. Add --covariate {lacking[0]}=FILE."
        )
    mask = _mask(options["mask"])
    if options["template"] is not None:
        if options["grid_crs"]:
            raise InputError("A template has its own CRS. Leave --grid-crs out.")
        grid = as_dataset(open_raster(options["template"]).isel(band=0, drop=True))
    else:
        crs = as_wkt(options["grid_crs"]) or crs_of(points)
        grid = make_grid(points if mask is None else mask, options["resolution"], crs=crs)
        grid = grid.drop_vars("mask", errors="ignore")
    north_up(grid)
    Bands.checked(options["quantile"], options["exceed"])
    return sample_rasters(grid, {name: rasters[name] for name in needed}), mask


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
    taken += [
        text.partition("=")[2] or text
        for name in ("covariate", "categorical")
        for text in options.get(name, ())
    ]
    for path in filter(None, (options[name] for name in names)):
        if path.resolve() in {Path(other).resolve() for other in taken if other}:
            raise InputError(f"{path} is named twice, and would be overwritten. Choose another name.")
        check_target(path, options["overwrite"])
        taken.append(path)
