"""Zinc on the Meuse flood plain, from a spreadsheet export to a GeoTIFF by one command.

    python -m examples.meuse FOLDER

FOLDER holds meuse.csv.gz and meuse_grid.csv.gz: the data of Rikken and van Rijn (1993), from the R package sp.
They are first turned into the files that an analyst would bring. All goes to output/meuse.
"""

import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pandas as pd
import rioxarray  # noqa: F401 (registers .rio)

OUTPUT, CRS = Path("output/meuse"), "EPSG:28992"
COMMAND = f"""
map samples.csv zinc --crs {CRS} --transform log
    --covariate dist=distance.tif --categorical soil=soil.tif --mask plain.gpkg --resolution 40 --exceed 500
    --output zinc.tif --report zinc.png --save-fit zinc.nc --seed 1 --overwrite
"""


def write_inputs(folder):
    samples, cells = (pd.read_csv(folder / f"{name}.csv.gz") for name in ("meuse", "meuse_grid"))
    samples[["x", "y", "zinc", "elev"]].to_csv(OUTPUT / "samples.csv", sep=";", decimal=",", index=False)
    grid = cells.set_index(["y", "x"]).to_xarray().sortby("y", ascending=False).rio.write_crs(CRS)
    grid["dist"].rio.to_raster(OUTPUT / "distance.tif")
    grid["soil"].fillna(0).astype("uint8").rio.write_nodata(0).rio.to_raster(OUTPUT / "soil.tif")
    squares = gpd.GeoSeries.from_xy(cells["x"], cells["y"], crs=CRS).buffer(20, cap_style="square")
    gpd.GeoSeries([squares.union_all()], crs=CRS).to_crs(4326).to_file(OUTPUT / "plain.gpkg")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    OUTPUT.mkdir(parents=True, exist_ok=True)
    write_inputs(Path(sys.argv[1]))
    print("xspatialmcmc", *COMMAND.split(), flush=True)
    sys.exit(subprocess.run([sys.executable, "-m", "xspatialmcmc", *COMMAND.split()], cwd=OUTPUT).returncode)
