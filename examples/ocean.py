"""A global map of the ocean's temperature at 100 m.

    python -m examples.ocean FOLDER

FOLDER holds argo2016.csv.gz: measurements of the Argo programme, from the R package GpGp. Their longitudes run
from 20 to 380. All goes to output/ocean.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import xspatialmcmc as xsm

OUTPUT, TARGET = Path("output/ocean"), "temp100"


def main(folder):
    OUTPUT.mkdir(parents=True, exist_ok=True)
    ds = xsm.read_points(folder / "argo2016.csv.gz")
    ds[TARGET].attrs["units"] = "°C"
    fit, pacific = ds.nsgp.fit(TARGET, seed=1), xsm.make_grid((0, -70, 360, 70), 2, crs=4326)
    fit.nsgp.map(pacific).nsgp.to_geotiff(OUTPUT / "ocean.tif", overwrite=True)

    figure = Figure(figsize=(11, 8), layout="constrained")
    above, below = figure.subplots(2)
    fit.nsgp.plot.mean(pacific, above, vmin=0, vmax=30)
    fit.nsgp.plot.sd(pacific, below)
    figure.savefig(OUTPUT / "ocean.png", dpi=80)


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
