"""Map the Jacksboro elevation model from 2,000 of its cells, and score the map on cells held out.

The elevations are sample data that matplotlib ships. Run `make demo`; results go to output/demo.
"""

from pathlib import Path

import geopandas as gpd
import numpy as np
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


def draw_picture(path, train, summary, one_draw, local_sd):
    figure = Figure(figsize=(13, 7), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    terrain = {"cmap": "terrain", "vmin": 100, "vmax": 1080}
    dots = axes[0].scatter(train.geometry.x, train.geometry.y, c=train["elevation"], s=7, **terrain)
    figure.colorbar(dots, label="m")
    axes[0].set_title(f"{len(train):,} measurements")
    panels = {
        "Posterior mean": (summary["mean"], terrain, "m"),
        "One joint draw": (one_draw, terrain, "m"),
        "Posterior sd": (summary["sd"], {"cmap": "magma"}, "m"),
        "Local sd of the field (a parameter)": (local_sd, {"cmap": "magma"}, "m"),
        "Probability of lying above 600 m": (summary["p_above_600"], {"cmap": "Blues"}, ""),
    }
    for ax, (title, (values, style, unit)) in zip(axes[1:], panels.items(), strict=True):
        values.plot.imshow(ax=ax, cbar_kwargs={"label": unit}, **style)
        ax.set(title=title, xlabel="", ylabel="")
    for ax in axes:
        ax.set_aspect(1 / np.cos(np.radians(float(summary["y"].mean()))))
        ax.locator_params(nbins=4)
    figure.savefig(path, dpi=90)


def main():
    OUTPUT.mkdir(parents=True, exist_ok=True)
    dem = load_elevation()
    train, held_out = sample_cells(dem)

    fit = xsm.from_geodataframe(train).nsgp.fit(
        "elevation",
        covariance=xsm.Matern(basis=16),
        remainder=xsm.Taper(length=4500),  # metres, as the data are in lon/lat
        tune=40,
        draws=150,  # few, to be quick: expect a warning that the chains should run longer
        seed=1,
    )

    scores = (
        fit.isel(draw=slice(None, None, 2))
        .nsgp.predict(held_out, component="observation")
        .nsgp.score(held_out["elevation"])
    )
    print(f"Scores on {len(held_out):,} held-out cells")
    for name, value in scores.items():
        print(f"  {name:<15}{value.item():.3f}")

    draws = fit.isel(draw=slice(None, None, 10)).nsgp.predict(dem)
    summary = draws.nsgp.summarize(exceed=[600]).compute()
    summary.nsgp.to_geotiff(OUTPUT / "elevation.tif", overwrite=True)
    local_sd = fit.isel(draw=slice(None, None, 20)).nsgp.parameters(dem)["sd"].mean(("chain", "draw"))
    draw_picture(OUTPUT / "elevation.png", train, summary, draws[0, 0], local_sd)
    print(f"Wrote {OUTPUT / 'elevation.tif'} and {OUTPUT / 'elevation.png'}")


if __name__ == "__main__":
    main()
