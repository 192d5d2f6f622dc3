"""A large grid on a Dask cluster

Two thousand spot heights become a GeoTIFF of half a million cells. Once there is a `Client`, the fit and the map
run on its workers, and the file is written chunk by chunk, so the grid need not fit in memory. A `LocalCluster`
stands in for yours: give `Client` your scheduler's address, and [nothing else changes](../../docs/large-grids.md).
This needs `pip install ".[cluster]"`.

Picture: The mapped elevation of ridges and valleys, and a close view of its sd, which dips at each spot height
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from distributed import Client, LocalCluster
from matplotlib import cbook

import xspatialmcmc as xsm


# %% The data: cells of the elevation model that matplotlib ships
def write_spot_heights():
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as dem:
        heights, cell, west, north = (dem[key] for key in ("elevation", "dx", "xmin", "ymin"))
    cells = np.random.default_rng(9).choice(heights.size, 2000, replace=False)
    row, column = np.unravel_index(cells, heights.shape)
    table = {"lon": west + cell * column, "lat": north - cell * row, "height": heights[row, column]}
    pd.DataFrame(table).to_csv("heights.csv", index=False)


# %% The analysis
def map_on_a_cluster():
    ds = xsm.read_points("heights.csv")
    grid = xsm.make_grid(ds, resolution=44, crs=32616)

    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster):
        fit = ds.nsgp.fit("height", seed=1)
        mapped = fit.nsgp.map(grid, quantiles=(), chunks=256)  # lazy: nothing is computed yet
        mapped.nsgp.to_geotiff("height.tif", cog=True, overwrite=True)
    print(f"Wrote {mapped['mean'].shape} cells, in {mapped['mean'].data.npartitions} chunks.")


# %% The picture, read back from the file
def draw():
    bands = xr.open_dataarray("height.tif")
    mean, sd = bands.assign_coords(x=bands["x"] / 1000, y=bands["y"] / 1000)
    window = sd.sel(x=slice(744, 749), y=slice(4055, 4050))
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    mean.plot.imshow(ax=axes[0], cmap="gist_earth", vmin=100, cbar_kwargs={"label": "elevation (m)"})
    axes[0].add_patch(plt.Rectangle((744, 4050), 5, 5, fill=False, color="red"))
    window.plot.imshow(ax=axes[1], cmap="magma", cbar_kwargs={"label": "sd (m)"})
    for ax, title in zip(axes, ["The whole map", "Uncertainty in the red square"], strict=True):
        ax.set(title=title, aspect=1, xlabel="easting (km)", ylabel="northing (km)")
    figure.savefig("dask_cluster.png", bbox_inches="tight")


if __name__ == "__main__":  # the workers are processes that import this file
    write_spot_heights()
    map_on_a_cluster()
    draw()
