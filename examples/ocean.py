"""A global map of the ocean's temperature at 100 m, scored on held-out rows beside GPBoost's.

    python -m examples.ocean FOLDER

FOLDER holds argo2016.csv.gz: measurements of the Argo programme, from the R package GpGp. Their longitudes run
from 20 to 380. All goes to output/ocean. GPBoost is left out if it is not installed.
"""

import importlib.util
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import xspatialmcmc as xsm

from .peer import gpboost_scores

OUTPUT, TARGET = Path("output/ocean"), "temp100"


def chordal(ds):
    lon, lat = np.radians(ds["x"].values), np.radians(ds["y"].values)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def show(method, scores):
    print(
        method,
        *(f"{name} {float(scores[name]):.3f}" for name in ("rmse", "crps", "interval_score", "coverage")),
        flush=True,
    )


def main(folder):
    OUTPUT.mkdir(parents=True, exist_ok=True)
    ds = xsm.read_points(folder / "argo2016.csv.gz")
    ds[TARGET].attrs["units"] = "°C"
    held = np.random.default_rng(0).random(ds.sizes["point"]) < 0.1
    train, test = ds.isel(point=~held), ds.isel(point=held)

    # Short chains, to be quick: expect a warning that they should run longer.
    fit = train.nsgp.fit(TARGET, tune=10, draws=40, seed=1, checkpoint=OUTPUT / "checkpoint")
    show("xspatialmcmc", fit.nsgp.predict(test, component="observation").nsgp.score(test[TARGET]))
    if importlib.util.find_spec("gpboost"):
        show(
            "GPBoost",
            gpboost_scores(chordal(train), train[TARGET].values, chordal(test), test[TARGET].values),
        )

    draws = (
        fit.isel(draw=slice(None, None, 5))
        .nsgp.predict(xsm.make_grid((-180, -70, 180, 70), 2, crs=4326))
        .compute()
    )
    draws.nsgp.summarize().nsgp.to_geotiff(OUTPUT / "ocean.tif", overwrite=True)
    steps = (draws - draws.roll(x=1)).std(("chain", "draw")).mean("y").values
    print(
        f"The sd of a step across 180° is {steps[0]:.3f}, and of those beside it {steps[[-2, -1, 1, 2]].mean():.3f}"
    )

    figure = Figure(figsize=(11, 8), layout="constrained")
    pacific = draws.assign_coords(x=draws["x"] % 360)
    above, below = figure.subplots(2)
    pacific.nsgp.plot.mean(above, vmin=0, vmax=30)
    pacific.nsgp.plot.sd(below)
    figure.savefig(OUTPUT / "ocean.png", dpi=80)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
