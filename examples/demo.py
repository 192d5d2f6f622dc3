"""Map the Jacksboro elevation model from 2,000 of its cells, and score the map on cells held out.

The elevations are sample data that matplotlib ships. Run `make demo`; results go to output/demo.
"""

from pathlib import Path

import geopandas as gpd
from matplotlib import cbook
from matplotlib.figure import Figure

import xspatialmcmc as xsm

OUTPUT = Path("output/demo")


def load_elevation():
    """The elevation model, on a grid with its CRS."""
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as dem:
        heights, cell = dem["elevation"].astype(float), float(dem["dx"])
        west, north = float(dem["xmin"]), float(dem["ymin"])  # this file's ymin is its northern edge
    bounds = west, north - cell * heights.shape[0], west + cell * heights.shape[1], north
    return xsm.make_grid(bounds, cell, crs="EPSG:4326").assign(elevation=(("y", "x"), heights))


def sample_cells(dem, counts=(2000, 1000)):
    """Disjoint random sets of cells, as GeoDataFrames."""
    cells = dem["elevation"].to_dataframe().reset_index().sample(sum(counts), random_state=1)
    points = gpd.GeoDataFrame(
        cells[["elevation"]], geometry=gpd.points_from_xy(cells.x, cells.y), crs=dem.rio.crs
    )
    return points[: counts[0]], points[counts[0] :]


def draw_picture(path, dem, train, fit, mapped):
    figure = Figure(figsize=(14, 7), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    terrain = {"cmap": "gist_earth", "vmin": 100, "vmax": 1080}
    fit.nsgp.plot.parameter("sd", axes[4])
    axes[0].scatter(train.geometry.x, train.geometry.y, c=train["elevation"], s=7, **terrain)
    axes[0].set(title=f"{len(train):,} measurements", aspect=axes[4].get_aspect())
    panels = {
        1: ("Posterior mean (m)", mapped["mean"], terrain),
        2: ("The true elevation (m)", dem["elevation"], terrain),
        3: ("Posterior sd (m)", mapped["sd"], {"cmap": "magma"}),
        5: ("Probability of lying above 600 m", mapped["p_above_600"], {"cmap": "cividis"}),
    }
    for k, (title, values, style) in panels.items():
        image = axes[k].pcolormesh(mapped["x"], mapped["y"], values, **style)
        figure.colorbar(image, cax=axes[k].inset_axes((1.03, 0, 0.04, 1)))
        axes[k].set(title=title, aspect=axes[4].get_aspect())
    for ax in axes:
        ax.label_outer()
    figure.savefig(path, dpi=80)


def main():
    OUTPUT.mkdir(parents=True, exist_ok=True)
    dem = load_elevation()
    train, held_out = sample_cells(dem)

    ds = xsm.from_geodataframe(train)
    ds["elevation"].attrs["units"] = "m"
    fit = ds.nsgp.fit("elevation", seed=1)

    check, truth = fit.nsgp.map(held_out, component="observation").compute(), held_out["elevation"].values
    error, inside = check["mean"] - truth, (check["q2.5"] < truth) & (truth < check["q97.5"])
    print(f"On {len(truth):,} held-out cells the error is {float((error**2).mean()) ** 0.5:.1f} m (rms),")
    print(f"and {float(inside.mean()):.1%} lie within their 95% intervals.")

    mapped = fit.nsgp.map(dem, exceed=[600]).compute()
    mapped.nsgp.to_geotiff(OUTPUT / "elevation.tif", overwrite=True)
    draw_picture(OUTPUT / "elevation.png", dem, train, fit, mapped)
    print(f"Wrote {OUTPUT / 'elevation.tif'} and {OUTPUT / 'elevation.png'}")


if __name__ == "__main__":
    main()
