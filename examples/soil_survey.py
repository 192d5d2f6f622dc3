"""The soil analysis of Katzfuss (2013), section 4.2, for any file of points.

A shifted logarithm with a linear trend is fitted without the points of one rectangle: with random and with
fixed knots, under the nonstationary and the stationary parent. It prints the scores of the paper's Table 5
and draws the four maps of its second figure. Finished models are kept, so a stopped run goes on.

    python -m examples.soil_survey cleveland_soil.csv.gz resistivity
"""

import argparse
import hashlib
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import xspatialmcmc as xsm

from .resumable import run_cases

MODELS = [(knots, parent) for knots in ("random", 64, 144) for parent in ("NPC", "SPC")]


def central_rectangle(ds):
    """About the paper's share of the area, a little over 1%, around the most central point."""
    points = np.column_stack([ds["x"], ds["y"]])
    center = points[np.nanargmin(np.linalg.norm(points - np.nanmedian(points, axis=0), axis=1))]
    half = 0.06 * (np.nanmax(points, axis=0) - np.nanmin(points, axis=0))
    return np.r_[center - half, center + half]


def split(ds, rectangle):
    west, south, east, north = rectangle
    inside = ((ds["x"] >= west) & (ds["x"] <= east) & (ds["y"] >= south) & (ds["y"] <= north)).values
    if not inside.any():
        raise xsm.InputError("The held-out rectangle holds no points. Give it in the data's coordinates.")
    return ds.isel(point=~inside), ds.isel(point=inside)


def fit_and_score(options, train, held_out, knots, parent):
    started = time.process_time()
    fit = train.nsgp.fit(
        options.target,
        transform=xsm.Log(options.shift),
        trend="linear",
        noise_variance=options.noise_variance or "sample",
        covariance=xsm.Matern(basis=25, stationary=parent == "SPC"),
        knots=knots,
        remainder=xsm.Taper(options.taper),
        sampler=options.sampler,
        chains=1,
        tune=options.tune,
        draws=options.draws,
        thin=options.thin,
        seed=1,
        progress=False,
    )
    minutes = (time.process_time() - started) / 60
    if (knots, parent) == MODELS[0]:
        fit.to_netcdf(options.output / "fit.nc")
    # As in the paper, new measurements are scored on the log scale.
    draws = np.log(fit.nsgp.predict(held_out, component="observation") + options.shift)
    scores = draws.compute(scheduler="synchronous").nsgp.score(
        np.log(held_out[options.target] + options.shift)
    )
    return {
        "Minutes": minutes,
        "ASD × 100": 100 * scores["rmse"].item() ** 2,
        "IS × 100": 100 * scores["interval_score"].item(),
        "Worst R-hat": fit.nsgp.diagnose().filter(like="probe", axis=0)["r_hat"].max(),
        "Mean number of knots": fit["posterior"]["n_knots"].mean().item(),
    }


def draw_maps(path, fit, train, target, rectangle):
    fit = fit.isel(draw=slice(None, None, -(-fit["posterior"].sizes["draw"] // 100)))
    grid = xsm.make_grid(train, max(np.ptp(train[axis].dropna("point").values) for axis in "xy") / 150)
    summary = fit.nsgp.predict(grid).nsgp.summarize().compute()
    smooth = fit.nsgp.predict(grid, component="smooth").mean(("chain", "draw"))
    scale = dict(zip(("vmin", "vmax"), train[target].quantile([0.01, 0.99]).values, strict=True))

    figure = Figure(figsize=(9, 8), layout="compressed")
    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    figure.colorbar(axes[0].scatter(train["x"], train["y"], c=train[target], s=2, **scale), extend="both")
    summary["mean"].plot.imshow(ax=axes[1], cbar_kwargs={"label": ""}, **scale)
    summary["sd"].plot.imshow(ax=axes[2], cbar_kwargs={"label": ""}, cmap="magma", robust=True)
    smooth.plot.imshow(ax=axes[3], cbar_kwargs={"label": ""}, **scale)
    titles = f"Measured {target}", "Posterior mean", "Posterior sd", "Posterior mean without the remainder"
    for ax, title in zip(axes, titles, strict=True):
        ax.add_patch(Rectangle(rectangle[:2], *(rectangle[2:] - rectangle[:2]), fill=False, color="hotpink"))
        ax.set(title=title, xlabel="", ylabel="", aspect="equal")
    figure.savefig(path, dpi=90)


def parse_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path, help="any file that read_points reads")
    parser.add_argument("target", help="the measured column")
    parser.add_argument("--x", help="a table's first coordinate, if its name is unusual")
    parser.add_argument("--y", help="its second coordinate")
    parser.add_argument("--crs", help="its CRS")
    parser.add_argument(
        "--shift", type=float, default=0.0, help="added before the logarithm (the paper: 160)"
    )
    parser.add_argument("--noise-variance", type=float, help="on the log scale; sampled if not given")
    parser.add_argument("--taper", type=float, help="the taper length")
    parser.add_argument("--holdout", type=float, nargs=4, metavar=("XMIN", "YMIN", "XMAX", "YMAX"))
    parser.add_argument("--sampler", default="auto")
    parser.add_argument("--tune", type=int)
    parser.add_argument("--draws", type=int)
    parser.add_argument("--thin", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output/soil_survey"))
    options = parser.parse_args()
    # Other data or settings get a folder of their own.
    options.output /= hashlib.sha256(options.file.read_bytes() + repr(options).encode()).hexdigest()[:8]
    return options


def main():
    options = parse_options()
    ds = xsm.read_points(options.file, x=options.x, y=options.y, crs=options.crs)
    rectangle = central_rectangle(ds) if options.holdout is None else np.array(options.holdout)
    train, held_out = split(ds, rectangle)
    cases = [{"knots": knots, "parent": parent} for knots, parent in MODELS]
    results = run_cases(lambda **case: fit_and_score(options, train, held_out, **case), cases, options.output)
    print(f"{train.sizes['point']:,} points fitted, {held_out.sizes['point']:,} held out")
    print(pd.DataFrame(results).set_index(["knots", "parent"]).T.round(2).to_string())
    with xr.open_datatree(options.output / "fit.nc") as fit:
        draw_maps(options.output / "maps.png", fit, train, options.target, rectangle)
    print(f"The maps are in {options.output / 'maps.png'}")


if __name__ == "__main__":
    main()
