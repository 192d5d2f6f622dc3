"""The work of the command `xspatialmcmc`. Its options are in a module of their own, so that help is quick."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask.array as da
import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from .checks import positive
from .errors import InputError
from .files import check_target, existing, replacing
from .geo.axis_names import matching
from .geo.crs import as_wkt, crs_of
from .geo.forms import as_dataset
from .geo.frame import Frame
from .geo.geotiff import north_up
from .geo.grids import make_grid
from .geo.places import as_places
from .geo.rasters import open_raster, sample_rasters
from .geo.reading import read_points
from .geo.vectors import read_vector
from .options import Matern
from .plots.page import check_page_name, write_page
from .transforms import Log
from .workflow import diagnose, export, fit, report, storage, summaries, validation
from .workflow.predict import predict
from .workflow.tree import read_tree

Options = dict[str, Any]

_OF_FILE = ("x", "y", "crs", "layer", "missing", "decimal", "encoding")
_OF_FIT = ("trend", "remainder", "sampler", "chains", "draws", "tune", "thin", "seed")
_PICTURE_CELLS = 1000


@contextmanager
def scheduler(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client

        client = Client(address, timeout=10)
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask's distributed package: pip install 'dask[distributed]'."
        ) from error
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, as in tcp://host:8786."
        ) from error
    with client:
        yield


def _covariates(given: Sequence[str], columns: Sequence[Any] = ()) -> dict[str, xr.DataArray | None]:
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


def _data_and_settings(options: Options) -> tuple[xr.Dataset, str, Options, dict[str, xr.DataArray]]:
    ds = read_points(options["points"], **{name: options[name] for name in _OF_FILE})
    covariates = _covariates(options["covariate"], list(ds.variables))
    classes = _covariates(
        [text for text in options["categorical"] if text not in covariates], list(ds.variables)
    )
    rasters = {name: raster for name, raster in (covariates | classes).items() if raster is not None}
    if options["shift"] and options["transform"] != "log":
        raise InputError("--shift needs --transform log.")
    settings = {name: options[name] for name in _OF_FIT} | {
        "covariates": list(covariates | classes),
        "categorical": [*classes, *(text for text in options["categorical"] if text in covariates)],
        "transform": Log(options["shift"]) if options["transform"] == "log" else None,
        "noise_variance": _number_or_text(options["noise_variance"]),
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


def _grid(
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
        grid = make_grid(
            points if mask is None else mask, positive("--resolution", options["resolution"]), crs=crs
        )
        grid = grid.drop_vars("mask", errors="ignore")
    north_up(grid)
    summaries.summarize(
        xr.DataArray([0.0, 1.0], dims="draw"), options["quantile"], options["exceed"]
    )  # checks them
    return sample_rasters(grid, {name: rasters[name] for name in needed}), mask


def _only_known_classes(grid: xr.Dataset, classes: dict[str, np.ndarray]) -> xr.Dataset:
    """A raster often has a class in which no point fell. The model knows nothing of it."""
    for name, known in classes.items():
        if np.isnan(known).all():
            raise InputError(
                f"The data have no numbered classes of {name!r}, as a raster has. Fit with the raster."
            )
        found = da.unique(da.asarray(grid[name].fillna(np.nanmin(known)).data)).compute()
        if len(unseen := np.setdiff1d(found, known)):
            listed = ", ".join(f"{value:g}" for value in unseen[:9])
            warnings.warn(
                f"No point lies in the class {listed} of {name!r}, so the map is empty there.", stacklevel=1
            )
            grid = grid.assign({name: grid[name].where(grid[name].isin(np.unique(known)))})
    return grid


def _check_outputs(options: Options, *names: str) -> None:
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


def _sample(
    ds: xr.Dataset, target: str, settings: Options, options: Options, path: Path | None
) -> xr.DataTree:
    result = fit.fit(ds, target, checkpoint=options["checkpoint"], **settings)
    if path:
        storage.save(result, path, overwrite=options["overwrite"])
    if result.attrs.get("interrupted"):
        raise KeyboardInterrupt
    return result


def _write_map(result: xr.DataTree, grid: xr.Dataset, mask: Any, options: Options) -> None:
    sizes = result["posterior"].sizes
    kept = np.linspace(
        0, sizes["draw"] - 1, min(-(-options["fields"] // sizes["chain"]), sizes["draw"])
    ).astype(int)
    if not options["quiet"]:
        print(
            f"Simulating {len(kept) * sizes['chain']} fields on {grid.sizes['y']:,} × {grid.sizes['x']:,} cells",
            file=sys.stderr,
        )
    draws = predict(
        result.isel(draw=kept), grid, mask=mask, component=options["component"], seed=options["seed"]
    )
    summary = summaries.summarize(draws, options["quantile"], options["exceed"])
    export.to_geotiff(
        summary,
        options["output"],
        cog=options["cog"],
        overwrite=options["overwrite"],
        progress=not options["quiet"],
    )


def run_fit(options: Options) -> None:
    _check_outputs(options, "output")
    storage.is_zarr(options["output"])
    _sample(*_data_and_settings(options)[:3], options, options["output"])


def run_predict(options: Options) -> None:
    _check_outputs(options, "output")
    result = storage.open_fit(options["fit"])
    rows = read_tree(result).model.data.rows
    if len(rows.columns.axes) != 2:
        raise InputError("A GeoTIFF needs a fit with two coordinates. Use predict in Python.")
    points = rows.as_dataset().rename(dict(zip(rows.columns.axes, "xy", strict=True)))
    grid, mask = _grid(options, points, _covariates(options["covariate"]), rows.columns.covariates)
    classes = {
        name: pd.to_numeric(np.array(levels, dtype=object), errors="coerce")
        for name, levels in rows.columns.levels.items()
    }
    _write_map(result, _only_known_classes(grid, classes), mask, options)


def run_map(options: Options) -> None:
    _check_outputs(options, "output", "save_fit", "report")
    if options["save_fit"]:
        storage.is_zarr(options["save_fit"])
    if options["report"]:
        check_page_name(options["report"])
    ds, target, settings, rasters = _data_and_settings(options)
    grid, mask = _grid(options, ds, rasters, settings["covariates"])
    if mask is not None:
        as_places(grid, "xy", Frame(crs_of(grid))).within(mask)  # fails now, if it is to fail
    if options["component"] == "observation" and settings["noise_variance"] in ds:
        raise InputError(
            "With a column of noise variances, new observations have none. Leave --component out."
        )
    if target in ds and settings["categorical"]:
        used = ds[[target, *settings["covariates"]]].dropna("point")
        grid = _only_known_classes(grid, {name: used[name].values for name in settings["categorical"]})
    result = _sample(ds, target, settings, options, options["save_fit"])
    _write_map(result, grid, mask, options)
    if options["report"]:
        with open_raster(options["output"]) as bands:
            step = max(bands.shape[1:]) // _PICTURE_CELLS + 1
            rows = [bands[:2, k, ::step].load() for k in range(0, bands.shape[1], step)]
        picture = xr.concat(rows, "y", coords="different", compat="equals").transpose("band", ...)
        write_page(options["report"], result, picture[0], picture[1], options["overwrite"])


def run_diagnose(options: Options) -> None:
    result = storage.open_fit(options["fit"])
    print(
        f"{report.summary(result)}\n\n{diagnose.diagnose(result).round({'r_hat': 3, 'ess_bulk': 0}).to_string()}"
    )


def run_validate(options: Options) -> None:
    _check_outputs(options, "output")
    ds, target, settings, _ = _data_and_settings(options)
    result = validation.cross_validate(ds, target, folds=options["folds"], block=options["block"], **settings)
    scores = result.drop_dims("point").reset_coords(drop=True).to_dataframe()
    overall = scores.assign(rmse=scores["rmse"] ** 2).apply(np.average, weights=scores["places"])
    overall["rmse"], overall["places"] = np.sqrt(overall["rmse"]), scores["places"].sum()
    table = pd.concat([scores, overall.to_frame("all").T]).astype({"places": int}).rename_axis(columns="fold")
    print(table.to_string(float_format="{:.4g}".format))
    if options["output"]:
        with replacing(options["output"], options["overwrite"]) as written:
            result.drop_dims("fold").drop_vars("spatial_ref").to_dataframe().to_csv(written)
