"""What each command does."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.threaded
import numpy as np
import pandas as pd
import xarray as xr

from ..analysis import printout, summaries
from ..analysis.diagnostics import diagnose
from ..analysis.verdict import has_chains
from ..api import export, fit
from ..api.cross_validation import cross_validate
from ..api.loo import loo
from ..api.maps import posterior_map
from ..api.novelty import novelty
from ..api.predict import predict
from ..errors import InputError, recorded_warnings
from ..io.files import replacing
from ..report.formats import check_report_name
from ..results import storage
from ..results.read_fit import read_tree
from .covariates import open_covariates
from .inputs import Job, Options, check_outputs, data_and_settings, grid_and_mask, only_known_classes
from .wording import with_flags


@contextmanager
def scheduler(address: str | None) -> Iterator[None]:
    if address is None:
        # Unless it is given the function itself, Dask imports its distributed package to look for a client.
        with dask.config.set(scheduler=dask.config.get("scheduler", None) or dask.threaded.get):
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


def _sample(job: Job, options: Options, path: Path | None) -> xr.DataTree:
    with recorded_warnings() as warned:
        result = fit.fit(job.ds, job.target, checkpoint=options["checkpoint"], **job.settings)
    # The fit keeps its warnings for the report, whose reader needs the cures as flags.
    flagged = {str(warning): with_flags(warning) for warning in warned}
    texts = [flagged.get(text, text) for text in json.loads(result.attrs["warnings"])]
    result.attrs["warnings"] = json.dumps([*map(with_flags, job.warnings), *texts])
    if path:
        storage.save(result, path, overwrite=options["overwrite"])
    if result.attrs.get("interrupted"):
        raise KeyboardInterrupt
    return result


def _write_map(result: xr.DataTree, grid: xr.Dataset, mask: Any, options: Options) -> None:
    sizes, common = result["posterior"].sizes, {"mask": mask, "component": options["component"]}
    if options["fields"]:
        kept = np.linspace(
            0, sizes["draw"] - 1, min(-(-options["fields"] // sizes["chain"]), sizes["draw"])
        ).astype(int)
        draws = predict(result.isel(draw=kept), grid, seed=options["seed"], **common)
        doing = f"Simulating {len(kept) * sizes['chain']} fields on"
        summary = summaries.summarize(draws, options["quantile"], options["exceed"])
    else:
        doing = "Mapping"
        summary = posterior_map(
            result, grid, quantiles=options["quantile"], exceed=options["exceed"], **common
        )
    if options["novelty"]:
        summary["novelty"] = novelty(result, grid, mask=mask).chunk(summary.chunksizes).variable
    if not options["quiet"]:
        dates = f", for {grid.sizes['time']:,} dates" if "time" in grid.dims else ""
        print(f"{doing} {grid.sizes['y']:,} × {grid.sizes['x']:,} cells{dates}", file=sys.stderr)
    export.to_geotiff(
        summary,
        options["output"],
        cog=options["cog"],
        overwrite=options["overwrite"],
        progress=not options["quiet"],
    )


def _write_outputs(result: xr.DataTree, grid: xr.Dataset, mask: Any, options: Options) -> None:
    with recorded_warnings() as warned:
        _write_map(result, grid, mask, options)
    if options["report"]:  # matplotlib takes a second to import
        from ..report.view import view_of_geotiff
        from ..report.write import write_report

        view = view_of_geotiff(result, options["output"], grid, options["component"], warned)
        write_report(options["report"], result, replace(view, spell=with_flags), options["overwrite"])


def run_fit(options: Options) -> None:
    check_outputs(options, "output")
    storage.is_zarr(options["output"])
    _sample(data_and_settings(options), options, options["output"])


def run_predict(options: Options) -> None:
    check_outputs(options, "output", "report")
    if options["report"]:
        check_report_name(options["report"])
    result = storage.open_fit(options["fit"])
    rows = read_tree(result).data.rows
    if len(rows.columns.axes) != 2:
        raise InputError("A GeoTIFF needs a fit with two coordinates. Use predict in Python.")
    points = rows.as_dataset().rename(dict(zip(rows.columns.axes, "xy", strict=True)))
    rasters = open_covariates(options["covariate"])
    grid, mask = grid_and_mask(options, points, rows.columns.time, rasters, rows.columns.covariates)
    classes = {
        name: pd.to_numeric(np.array(levels, dtype=object), errors="coerce")
        for name, levels in rows.columns.levels.items()
    }
    _write_outputs(
        result, grid if rows.columns.allows_gaps else only_known_classes(grid, classes), mask, options
    )


def run_map(options: Options) -> None:
    check_outputs(options, "output", "save_fit", "report")
    if options["save_fit"]:
        storage.is_zarr(options["save_fit"])
    if options["report"]:
        check_report_name(options["report"])
    job = data_and_settings(options)
    ds, target, settings = job[:3]
    grid, mask = grid_and_mask(options, ds, settings["time"], job.rasters, settings["covariates"], job.scene)
    if options["component"] == "observation" and settings["noise_variance"] in ds:
        raise InputError(
            "With a column of noise variances, new observations have none. Leave --component out."
        )
    if target in ds and settings["categorical"] and settings["effects"] == "linear":
        names = [target, *settings["covariates"]]
        used = ds[names].to_dataframe().dropna(subset=names)
        grid = only_known_classes(grid, {name: used[name].to_numpy() for name in settings["categorical"]})
    result = _sample(job, options, options["save_fit"])
    _write_outputs(result, grid, mask, options)


def run_diagnose(options: Options) -> None:
    check_outputs(options, "loo")
    result = storage.open_fit(options["fit"])
    print(printout.spelled_summary(result, with_flags))
    if has_chains(result):
        print(f"\n{diagnose(result).round({'r_hat': 3, 'ess_bulk': 0}).to_string()}")
    if options["loo"]:
        with replacing(options["loo"], options["overwrite"]) as written:
            loo(result, options["leave_out"]).drop_vars("spatial_ref").to_dataframe().to_csv(written)


def run_validate(options: Options) -> None:
    check_outputs(options, "output")
    ds, target, settings = data_and_settings(options)[:3]
    result = cross_validate(
        ds,
        target,
        **{name: options[name] for name in ("folds", "block", "leave_out", "duration")},
        **settings,
    )
    scores = result.drop_dims("point").reset_coords(drop=True).to_dataframe()
    overall = scores.assign(rmse=scores["rmse"] ** 2).apply(np.average, weights=scores["places"])
    overall["rmse"], overall["places"] = np.sqrt(overall["rmse"]), scores["places"].sum()
    table = pd.concat([scores, overall.to_frame("all").T]).astype({"places": int}).rename_axis(columns="fold")
    print(table.to_string(float_format="{:.4g}".format))
    if options["output"]:
        with replacing(options["output"], options["overwrite"]) as written:
            result.drop_dims("fold").drop_vars("spatial_ref").to_dataframe().to_csv(written)
