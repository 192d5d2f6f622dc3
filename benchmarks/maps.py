"""The cost of `map` against GPBoost's prediction, and of the command from a CSV to a GeoTIFF.

python -m benchmarks.maps [cells] [command]
"""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import rasterio

import xspatialmcmc as xsm

from . import common
from .simulated import matern_field


def cells():
    """10,000 points, 250,000 cells. GPBoost takes a tenth of them, with its default number of neighbours."""
    import gpboost

    ds = common.survey(10_000)[0]
    fit, sites = ds.nsgp.fit("value", seed=1, progress=False), np.c_[ds["x"], ds["y"]]
    grid = xsm.make_grid((0, 0, *sites.max(axis=0)), sites.max(axis=0) / 500)
    ours = common.best_time(lambda: fit.nsgp.map(grid, quantiles=()).compute(), 1) / 500**2
    model = gpboost.GPModel(
        gp_coords=sites, cov_function="matern", cov_fct_shape=0.5, gp_approx="vecchia", num_neighbors=20
    )
    model.fit(y=ds["value"].values, X=np.ones((len(sites), 1)))
    some = np.stack(np.meshgrid(grid["x"], grid["y"][::10]), axis=-1).reshape(-1, 2)
    peer = common.best_time(
        lambda: model.predict(gp_coords_pred=some, X_pred=np.ones((len(some), 1)), predict_var=True), 1
    )
    print(
        f"{1e6 * ours:.0f} µs a cell, {ours * len(some) / peer:.2f} of GPBoost's {1e6 * peer / len(some):.0f}",
        flush=True,
    )


def run_command(size, folder):
    """As many cells as points. New values at the centres of some cells are held out."""
    rng, side = np.random.default_rng(size), round(math.sqrt(size))
    sites = np.vstack([rng.random((size, 2)) * side, rng.integers(side, size=(5000, 2)) + 0.5])
    pieces = np.array_split(sites, len(sites) // 20_000)
    field = np.concatenate([matern_field(piece, 1, 12, np.random.default_rng(0), 300) for piece in pieces])
    values = field * np.exp(np.sin(5 * sites[:, 0] / side) / 2) + 0.3 * rng.standard_normal(len(sites))
    sites += [5e5, 5e6]
    pd.DataFrame({"x": sites[:size, 0], "y": sites[:size, 1], "value": values[:size]}).round(4).to_csv(
        folder / "points.csv", index=False
    )
    line = "map points.csv value --crs 32633 --resolution 1 --component observation --seed 1 -o map.tif --overwrite"
    with common.memory_watch() as peak:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "xspatialmcmc", *line.split()], cwd=folder, check=True)
        seconds = time.perf_counter() - started
    with rasterio.open(folder / "map.tif") as raster:
        low, high = raster.read()[2:, *rasterio.transform.rowcol(raster.transform, *sites[size:].T)]
    covered = np.mean((low < values[size:]) & (values[size:] < high))
    megabytes = peak() - psutil.Process().memory_info().rss / 2**20
    print(
        f"{size:,} points and cells: {seconds:.0f} s, peak {megabytes:.0f} MB, coverage {covered:.3f}",
        flush=True,
    )
    return seconds


def command():
    with tempfile.TemporaryDirectory() as folder:
        small, large = (run_command(size, Path(folder)) for size in (100_000, 1_000_000))
    print(f"Ten times the size takes {large / small:.1f} times as long")


if __name__ == "__main__":
    common.print_machine()
    for name in sys.argv[1:] or ["cells", "command"]:
        {"cells": cells, "command": command}[name]()
