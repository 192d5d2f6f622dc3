"""Fit and map on a Dask cluster, and ask a question of a whole area.

A LocalCluster stands in for a real one: give `Client` a scheduler's address, and nothing else changes.
"""

from pathlib import Path

import geopandas as gpd
import shapely
from distributed import Client, LocalCluster

import xspatialmcmc as xsm

from .demo import load_elevation, sample_cells

OUTPUT = Path("output/cluster")


def main():
    OUTPUT.mkdir(parents=True, exist_ok=True)
    dem = load_elevation()
    train = sample_cells(dem)[0][:600]
    valley = gpd.GeoSeries([shapely.box(-84.2, 36.48, -84.1, 36.6)], index=["valley"], crs="EPSG:4326")

    with LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1.5GB") as cluster, Client(cluster):
        fit = xsm.from_geodataframe(train).nsgp.fit("elevation", seed=1)
        every = fit["posterior"].sizes["draw"] // 16
        draws = fit.isel(draw=slice(None, None, every)).nsgp.predict(
            xsm.make_grid(train, 60, crs="EPSG:32616")
        )
        path = draws.nsgp.summarize(exceed=[600]).nsgp.to_geotiff(
            OUTPUT / "elevation.tif", cog=True, overwrite=True
        )
        height = draws.nsgp.zonal(valley).compute()

    truth = dem["elevation"].sel(x=slice(-84.2, -84.1), y=slice(36.6, 36.48)).mean()
    print(
        f"Wrote {path}. The valley's mean height is {height.mean():.0f} ± {height.std():.0f} m (true: {truth:.0f} m)."
    )


if __name__ == "__main__":  # a LocalCluster starts processes that import this file
    main()
