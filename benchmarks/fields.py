"""Conditional fields against gstat's sequential simulation, on the demo's data. Needs R with gstat."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import xspatialmcmc as xsm

from . import common

CELL = 40  # metres, which gives 630,000 cells


def time_gstat(train, grid, fields):
    with tempfile.TemporaryDirectory() as folder:
        data, cells = Path(folder, "data.csv"), Path(folder, "grid.csv")
        train.get_coordinates().assign(value=train["elevation"]).to_csv(data, index=False)
        x, y = np.meshgrid(grid["x"], grid["y"])
        pd.DataFrame({"x": x.ravel(), "y": y.ravel()}).to_csv(cells, index=False)
        command = ["Rscript", Path(__file__).with_name("gstat_fields.R"), data, cells, str(fields)]
        return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-1])


def time_ours(fit, grid, fields):
    """From the call of predict to the values, so all set-up counts."""
    started = time.perf_counter()
    fit.isel(draw=slice(fields)).nsgp.predict(grid).compute(scheduler="synchronous")
    return time.perf_counter() - started


def main(cell):
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark compares with gstat. On Debian or Ubuntu: apt-get install r-cran-gstat")
    common.print_machine()
    train, fit = common.elevation_fit(draws=20)
    grid = xsm.make_grid(train, cell)
    cells = grid.sizes["y"] * grid.sizes["x"]
    print(f"{len(train):,} sites, {cells:,} cells, {fit['posterior']['n_knots'].mean():.0f} knots")
    time_ours(fit, xsm.make_grid(train, 400), 1)
    for fields in (1, 20):
        ours, peer = (
            1e6 * seconds / cells / fields
            for seconds in (time_ours(fit, grid, fields), time_gstat(train, grid, fields))
        )
        print(
            f"{fields:2} fields: {ours:.1f} µs a cell and field, {peer / ours:.1f} times as fast as gstat ({peer:.1f})",
            flush=True,
        )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else CELL)
